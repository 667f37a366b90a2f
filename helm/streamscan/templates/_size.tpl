{{/*
Refuses `config` and `files` that Kubernetes cannot store. Besides the ConfigMap, Helm keeps them twice in the release's
Secret, gzipped and in base64. That leaves 768 KiB, of which the chart and its other resources take under 64.
*/}}
{{- define "streamscan.checkSize" -}}
{{- $files := .Values.files | default dict }}
{{- $text := .Values.config }}
{{- range $files }}{{ $text = print $text . }}{{ end }}
{{- $advice := "mount the map with volumes and volumeMounts" }}
{{- if gt (len $text) 1048576 }}
{{- fail (printf "config and files exceed the 1 MiB of a ConfigMap: %s" $advice) }}
{{- end }}
{{- $room := div (mul (sub 768 64) 1024) 2 }}
{{- if gt (len $text) $room }}
{{- $installed := include "streamscan.installed" (dict "root" . "apiVersion" "v1" "kind" "ConfigMap") | fromJson }}
{{- $haveFitted := and $files (deepEqual $files (omit ($installed.data | default dict) "streamscan.toml")) }}
{{- if and (not $haveFitted) (gt (include "streamscan.gzipped" $text | int64) $room) }}
{{- fail (printf "config and files compress too little for the Secret in which Helm keeps a release: round the map's coordinates to five decimals, name a ConfigMap of your own in existingConfigMaps, or %s" $advice) }}
{{- end }}
{{- end }}
{{- end -}}

{{/*
About how many bytes gzip makes of a text, since a template cannot run it. Gzip looks back 32 KiB. Within that, each word
or number takes 0.7 bytes, and the first time also 0.5 for a digit and 0.8 for a letter. For maps this errs on the high side.
*/}}
{{- define "streamscan.gzipped" -}}
{{- $text := . }}
{{- $tenths := 0 }}
{{- range $start := untilStep 0 (len $text) 32768 }}
{{- $words := regexFindAll "[0-9A-Za-z]+" (substr $start (add $start 32768 | int) $text) -1 }}
{{- $distinct := dict }}
{{- range $words }}{{ $_ := set $distinct . true }}{{ end }}
{{- $characters := keys $distinct | join "" }}
{{- $letters := len (regexReplaceAll "[0-9]+" $characters "") }}
{{- $digits := sub (len $characters) $letters }}
{{- $tenths = add $tenths (mul 7 (len $words)) (mul 5 $digits) (mul 8 $letters) }}
{{- end }}
{{- div $tenths 10 }}
{{- end -}}
