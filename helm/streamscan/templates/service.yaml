# The on-call page. Any ready worker can serve it.
apiVersion: v1
kind: Service
{{ include "streamscan.metadata" (dict "root" .) }}
spec:
  type: {{ .Values.service.type }}
  selector:
    {{- include "streamscan.selector" . | nindent 4 }}
  ports:
    - {name: http, port: {{ .Values.service.port }}, targetPort: http}
---
# Every worker, ready or not, since the metrics of one that is not say why.
apiVersion: v1
kind: Service
{{ include "streamscan.metadata" (dict "root" . "suffix" "-workers") }}
spec:
  clusterIP: None
  publishNotReadyAddresses: true
  selector:
    {{- include "streamscan.selector" . | nindent 4 }}
  ports:
    - {name: metrics, port: 8080, targetPort: http}
