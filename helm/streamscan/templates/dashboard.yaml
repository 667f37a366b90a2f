{{- if .Values.dashboard.enabled -}}
apiVersion: v1
kind: ConfigMap
{{ include "streamscan.metadata" (dict "root" . "suffix" "-dashboard" "labels" .Values.dashboard.labels) }}
data:
  streamscan.json: {{ .Files.Get "files/dashboard.json" | quote }}
{{- end }}
