{{/*
The `size` of the installed StatefulSet's volume claims, if there are any. Kubernetes refuses to change the claims, and
only after Helm has changed the other resources. So the size is kept, and any other change is refused beforehand.
*/}}
{{- define "streamscan.installedClaim" -}}
{{- $wanted := .Values.persistence }}
{{- with include "streamscan.installed" (dict "root" . "apiVersion" "apps/v1" "kind" "StatefulSet") | fromJson }}
{{- $advice := printf "Set it back, or first run `kubectl -n %s delete statefulset %s --cascade=orphan`, which keeps the pods and their volumes" $.Release.Namespace .metadata.name }}
{{- $claims := .spec.volumeClaimTemplates | default list }}
{{- if eq (empty $claims) $wanted.enabled }}
{{- fail (printf "persistence.enabled cannot change in an upgrade. %s" $advice) }}
{{- end }}
{{- range $claims }}
{{- if ne (.spec.storageClassName | default "") ($wanted.storageClass | default "") }}
{{- fail (printf "persistence.storageClass cannot change in an upgrade. %s" $advice) }}
{{- end }}
size: {{ .spec.resources.requests.storage | quote }}
{{- end }}
{{- end }}
{{- end -}}

{{/* Of a quantity. The cluster rewrites them: 1.5Gi comes back as 1536Mi. */}}
{{- define "streamscan.bytes" -}}
{{- $units := dict "m" 1e-3 "" 1 "k" 1e3 "M" 1e6 "G" 1e9 "T" 1e12 "P" 1e15 "Ki" 1024 "Mi" 1048576 "Gi" 1073741824 "Ti" 1099511627776 "Pi" 1125899906842624 }}
{{- mulf (regexFind "^[0-9.]+" .) (get $units (regexFind "[A-Za-z]*$" .)) | int64 }}
{{- end -}}
