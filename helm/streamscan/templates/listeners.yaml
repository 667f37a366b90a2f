{{- $listeners := .Values.listeners | default dict }}
{{- if or $listeners.mllpPorts $listeners.http -}}
# Every worker, ready or not: one that cannot scan can still store messages, and one that cannot says so itself.
apiVersion: v1
kind: Service
{{ include "streamscan.metadata" (dict "root" . "suffix" "-feeds") }}
  {{- with $listeners.annotations }}
  annotations:
    {{- toYaml . | nindent 4 }}
  {{- end }}
spec:
  type: {{ $listeners.type }}
  publishNotReadyAddresses: true
  {{- if ne $listeners.type "ClusterIP" }}
  externalTrafficPolicy: Local  # so that `allow` sees the sender's address
  {{- end }}
  {{- with $listeners.loadBalancerSourceRanges }}
  loadBalancerSourceRanges: {{ toJson . }}
  {{- end }}
  selector:
    {{- include "streamscan.selector" . | nindent 4 }}
  ports:
    {{- range $listeners.mllpPorts }}
    - {name: mllp-{{ int . }}, port: {{ int . }}, targetPort: mllp-{{ int . }}}
    {{- end }}
    {{- if $listeners.http }}
    - {name: http, port: 8080, targetPort: http}
    {{- end }}
{{- end }}
