apiVersion: v1
kind: ConfigMap
{{ include "streamscan.metadata" (dict "root" .) }}
data:
  streamscan.toml: {{ .Values.config | quote }}
  {{- $size := len .Values.config }}
  {{- range $name, $content := .Values.files }}
  {{- $size = add $size (len $content) }}
  {{ $name | quote }}: {{ $content | quote }}
  {{- end }}
{{- if gt (int $size) 1048576 }}
{{- fail "config and files exceed the 1 MiB of a ConfigMap: mount the map with volumes and volumeMounts" }}
{{- end }}
