{{/* Refuses an embedded log or a watched folder that the worker could not write, or that would be lost with the pod. */}}
{{- define "streamscan.checkPaths" -}}
{{- $mounts := include "streamscan.mounts" . | fromJson }}
{{- range $setting, $given := include "streamscan.writtenPaths" . | fromJson }}
{{- $path := regexReplaceAll "^~" ($given | replace "\\" "/") "/tmp" }}
{{- $path = ternary $path (print "/etc/streamscan/" $path) (isAbs $path) | clean }}
{{- $folder := $path }}
{{- $example := "incoming" }}
{{- if eq $setting "log" }}
{{- $folder = dir $path }}
{{- $example = "streamscan.db" }}
{{- if gt (int $.Values.replicas) 1 }}
{{- fail "an embedded log needs replicas: 1 and persistence, with its file in /var/lib/streamscan" }}
{{- end }}
{{- end }}
{{- /* Sorted by path, the last mount that fits is the innermost. */}}
{{- $trouble := "is in no volume" }}
{{- range $point, $its := $mounts }}
{{- if hasPrefix (print $point "/") (print $folder "/") }}{{ $trouble = $its }}{{ end }}
{{- end }}
{{- if $trouble }}
{{- fail (printf "%s is %s, which %s. With persistence, use /var/lib/streamscan/%s, or else mount a lasting volume there with volumes and volumeMounts" $setting $path $trouble $example) }}
{{- end }}
{{- end }}
{{- end -}}

{{/* Each of the pod's mount points, with what keeps it from holding data, or "". */}}
{{- define "streamscan.mounts" -}}
{{- $readOnly := "is read-only" }}
{{- $lost := "is lost with the pod" }}
{{- $volumes := dict "config" $readOnly "secrets" $readOnly "tmp" $lost "state" (ternary "" $lost .Values.persistence.enabled) }}
{{- range $volume := .Values.volumes }}
{{- $trouble := "" }}
{{- range $kind, $source := omit $volume "name" }}
{{- if has $kind (list "emptyDir" "ephemeral") }}
{{- $trouble = $lost }}
{{- else if or (has $kind (list "configMap" "secret" "projected" "downwardAPI" "image")) ($source | default dict).readOnly }}
{{- $trouble = $readOnly }}
{{- end }}
{{- else }}
{{- $trouble = $lost }}
{{- end }}
{{- $_ := set $volumes $volume.name $trouble }}
{{- end }}
{{- $mounts := dict "/etc/streamscan" $readOnly "/tmp" $lost "/var/lib/streamscan" $volumes.state }}
{{- range .Values.volumeMounts }}
{{- if not (hasKey $volumes .name) }}
{{- fail (printf "volumeMounts names %s, which is not in volumes" .name) }}
{{- end }}
{{- if hasKey $mounts (clean .mountPath) }}
{{- fail (printf "volumeMounts has %s, where a volume is mounted already" .mountPath) }}
{{- end }}
{{- $_ := set $mounts (clean .mountPath) (ternary (get $volumes .name) $readOnly (empty .readOnly)) }}
{{- end }}
{{- toJson $mounts }}
{{- end -}}

{{/*
The paths that `config` and `env` give the worker to write to, by setting. The chart itself sets state_dir.
Older releases of Helm cannot read TOML, so they are found by patterns.
*/}}
{{- define "streamscan.writtenPaths" -}}
{{- $text := regexReplaceAll "[“”„]" .Values.config "\"" }}
{{- $text = regexReplaceAll "[‘’]" $text "'" }}
{{- $text = regexReplaceAll `("(?:[^"\\\n]|\\.)*"|'[^'\n]*')|#.*` $text "${1}" }}
{{- $value := `["']?\s*=\s*(?:"+\n?([^"\n]+)"|'+\n?([^'\n]+)')` }}
{{- $paths := dict }}
{{- $log := print `(?m)^\s*["']?log` $value }}
{{- with regexFind $log $text }}
{{- $_ := set $paths "log" (regexReplaceAll $log . "${1}${2}") }}
{{- end }}
{{- $folder := print `(?m)(?:^|[{,])\s*["']?folder` $value }}
{{- $tables := regexSplit `\[\[\s*["']?feed["']?\s*\]\]` $text -1 }}
{{- range $number, $feed := rest $tables | default (regexFindAll `\{[^}]*\}` $text -1) }}
{{- with regexFind $folder $feed }}
{{- $_ := set $paths (printf "the folder of feed %d" $number) (regexReplaceAll $folder . "${1}${2}") }}
{{- end }}
{{- end }}
{{- range $variable, $path := .Values.env }}
{{- if and $path (eq $variable "STREAMSCAN_LOG") }}
{{- $_ := set $paths "log" (toString $path) }}
{{- else if and $path (regexMatch "^STREAMSCAN_FEED_+[0-9]+_+FOLDER$" $variable) }}
{{- $_ := set $paths (print "the folder of feed " (regexFind "[0-9]+" $variable)) (toString $path) }}
{{- end }}
{{- end }}
{{- toJson $paths }}
{{- end -}}
