{{- include "streamscan.checkSize" . -}}
apiVersion: v1
kind: ConfigMap
{{ include "streamscan.metadata" (dict "root" .) }}
data:
  streamscan.toml: {{ .Values.config | quote }}
  {{- range $name, $content := .Values.files }}
  {{ $name | quote }}: {{ $content | quote }}
  {{- end }}
