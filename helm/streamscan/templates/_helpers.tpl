{{/* Short enough for the suffixes of pods, their revision labels and the other resources. */}}
{{- define "streamscan.name" -}}
{{- $name := ternary .Release.Name (printf "%s-streamscan" .Release.Name) (contains "streamscan" .Release.Name) -}}
{{- $name | trunc 52 | trimSuffix "-" -}}
{{- end -}}

{{- define "streamscan.selector" -}}
app.kubernetes.io/name: streamscan
app.kubernetes.io/instance: {{ .Release.Name | quote }}
{{- end -}}

{{- define "streamscan.labels" -}}
{{ include "streamscan.selector" . }}
app.kubernetes.io/version: {{ .Chart.AppVersion | quote }}
app.kubernetes.io/managed-by: {{ .Release.Service }}
helm.sh/chart: {{ printf "%s-%s" .Chart.Name .Chart.Version | replace "+" "_" }}
{{- end -}}

{{/* Takes `root`, and optionally a `suffix` and more `labels`. */}}
{{- define "streamscan.metadata" -}}
metadata:
  name: {{ include "streamscan.name" .root }}{{ .suffix }}
  namespace: {{ .root.Release.Namespace | quote }}
  labels:
    {{- merge (include "streamscan.labels" .root | fromYaml) (.labels | default dict) | toYaml | nindent 4 }}
{{- end -}}

{{/* Prometheus's job label, which keeps the rules of two releases apart. */}}
{{- define "streamscan.job" -}}
{{ .Release.Namespace }}/{{ include "streamscan.name" . }}
{{- end -}}

{{/* Each variable that names a mounted secret, with the Secret and its key. */}}
{{- define "streamscan.secretFiles" -}}
{{- range $variable, $source := .Values.secrets }}
{{ $variable }}_FILE: {{ toJson $source }}
{{- end }}
{{- with .Values.kafka.sasl }}
{{- if eq .mechanism "OAUTHBEARER" }}
STREAMSCAN_KAFKA__OAUTH_CLIENT_SECRET_FILE: {{ dict "name" .existingSecret "key" .oauth.clientSecretKey | toJson }}
{{- if .oauth.caSecret }}
STREAMSCAN_KAFKA__OAUTH_CA_FILE: {{ dict "name" .oauth.caSecret "key" .oauth.caKey | toJson }}
{{- end }}
{{- else if eq .mechanism "GSSAPI" }}
STREAMSCAN_KAFKA__KERBEROS_KEYTAB_FILE: {{ dict "name" .existingSecret "key" .kerberos.keytabKey | toJson }}
{{- else if .existingSecret }}
STREAMSCAN_KAFKA__PASSWORD_FILE: {{ dict "name" .existingSecret "key" .passwordKey | toJson }}
{{- end }}
{{- end }}
{{- $tls := .Values.kafka.tls }}
{{- range $part, $key := dict "CA" $tls.caKey "CERT" $tls.certKey "KEY" $tls.keyKey }}
{{- if and $tls.existingSecret $key }}
STREAMSCAN_KAFKA__{{ $part }}_FILE: {{ dict "name" $tls.existingSecret "key" $key | toJson }}
{{- end }}
{{- end }}
{{- with .Values.web }}{{ if .existingSecret }}
STREAMSCAN_WEB__TOKEN_FILE: {{ dict "name" .existingSecret "key" .tokenKey | toJson }}
{{- end }}{{ end }}
{{- end -}}

{{/* The worker's variables. Empty ones are left out, so that the file's own settings hold. */}}
{{- define "streamscan.env" -}}
STREAMSCAN_CONFIG: /etc/streamscan/streamscan.toml
STREAMSCAN_STATE_DIR: /var/lib/streamscan
STREAMSCAN_WEB__HOST: 0.0.0.0
STREAMSCAN_WEB__PORT: "8080"
STREAMSCAN_WEB__URL: {{ .Values.web.url | quote }}
STREAMSCAN_WEB__BEHIND_PROXY: {{ .Values.web.behindProxy }}
STREAMSCAN_KAFKA__BOOTSTRAP: {{ .Values.kafka.bootstrap | quote }}
{{- $decides := "(?im)^[^#\\n]*(\\bshards\\s*[=:]|_shards:|(\\b|_)(per|patient_scope)\\W+(household|global)\\b)" }}
{{- $isDecided := regexMatch $decides (printf "%s\n%s" .Values.config (toYaml .Values.env)) }}
STREAMSCAN_KAFKA__SHARDS: {{ .Values.kafka.shards | default (ternary 0 12 $isDecided) }}
STREAMSCAN_KAFKA__TLS: {{ .Values.kafka.tls.enabled }}
STREAMSCAN_KAFKA__SASL: {{ .Values.kafka.sasl.mechanism | quote }}
STREAMSCAN_KAFKA__USERNAME: {{ .Values.kafka.sasl.username | quote }}
{{- with .Values.kafka.sasl }}
{{- if eq .mechanism "OAUTHBEARER" }}
{{- $extensions := list }}
{{- range $name, $value := .oauth.extensions }}
{{- $extensions = append $extensions (printf "%s=%s" $name $value) }}
{{- end }}
STREAMSCAN_KAFKA__OAUTH_TOKEN_URL: {{ .oauth.tokenUrl | quote }}
STREAMSCAN_KAFKA__OAUTH_CLIENT_ID: {{ .oauth.clientId | quote }}
STREAMSCAN_KAFKA__OAUTH_SCOPE: {{ .oauth.scope | quote }}
STREAMSCAN_KAFKA__OAUTH_EXTENSIONS: {{ join "," $extensions | quote }}
{{- else if eq .mechanism "AWS_MSK_IAM" }}
STREAMSCAN_KAFKA__AWS_REGION: {{ .aws.region | quote }}
{{- else if eq .mechanism "GSSAPI" }}
STREAMSCAN_KAFKA__KERBEROS_SERVICE: {{ .kerberos.service | quote }}
{{- with .kerberos.configFile }}
KRB5_CONFIG: {{ printf "/etc/streamscan/%s" . | quote }}
{{- end }}
{{- end }}
{{- end }}
{{- range $variable, $_ := include "streamscan.secretFiles" . | fromYaml }}
{{ $variable }}: /run/secrets/streamscan/{{ $variable }}
{{- end }}
{{- end -}}
