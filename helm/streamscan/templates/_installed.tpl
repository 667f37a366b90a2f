{{/* The release's resource of a `kind`, as the cluster has it. Empty at first, and under `helm template`. */}}
{{- define "streamscan.installed" -}}
{{ lookup .apiVersion .kind .root.Release.Namespace (include "streamscan.name" .root) | toJson }}
{{- end -}}
