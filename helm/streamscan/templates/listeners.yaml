{{- $listeners := .Values.listeners | default dict }}
{{- if or $listeners.mllpPorts $listeners.http -}}
{{- if and $listeners.loadBalancerSourceRanges (ne $listeners.type "LoadBalancer") }}
{{- fail "listeners.loadBalancerSourceRanges needs listeners.type: LoadBalancer. Without one, limit the senders by the feed's `allow`" }}
{{- end }}
# Only ready workers: another may be unable to store a message. None needs a sender to become ready.
apiVersion: v1
kind: Service
{{ include "streamscan.metadata" (dict "root" . "suffix" "-feeds") }}
  {{- with $listeners.annotations }}
  annotations:
    {{- toYaml . | nindent 4 }}
  {{- end }}
spec:
  type: {{ $listeners.type }}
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
