{{- if .Values.rules.enabled -}}
{{- $job := printf "job=%q" (include "streamscan.job" .) -}}
apiVersion: monitoring.coreos.com/v1
kind: PrometheusRule
{{ include "streamscan.metadata" (dict "root" . "labels" .Values.rules.labels) }}
spec:
  {{- .Files.Get "files/rules.yml" | replace "job=\"streamscan\"" $job | fromYaml | toYaml | nindent 2 }}
{{- end }}
