{{- $name := include "streamscan.name" . }}
{{- include "streamscan.checkPaths" . }}
{{- $claim := include "streamscan.installedClaim" . | fromYaml }}
{{- $secrets := include "streamscan.secretFiles" . | fromYaml -}}
apiVersion: apps/v1
kind: StatefulSet
{{ include "streamscan.metadata" (dict "root" .) }}
spec:
  replicas: {{ .Values.replicas }}
  serviceName: {{ $name }}-workers
  podManagementPolicy: Parallel
  selector:
    matchLabels:
      {{- include "streamscan.selector" . | nindent 6 }}
  template:
    metadata:
      labels:
        {{- merge (include "streamscan.labels" . | fromYaml) .Values.podLabels | toYaml | nindent 8 }}
      annotations:
        {{- $checksum := list .Values.config .Values.files | toJson | sha256sum }}
        {{- merge (dict "checksum/config" $checksum) .Values.podAnnotations | toYaml | nindent 8 }}
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      terminationGracePeriodSeconds: 40
      securityContext:
        {{- toYaml .Values.podSecurityContext | nindent 8 }}
      {{- with .Values.image.pullSecrets }}
      imagePullSecrets:
        {{- range . }}
        - name: {{ quote . }}
        {{- end }}
      {{- end }}
      {{- range $key, $value := pick .Values "nodeSelector" "tolerations" "affinity" "priorityClassName" "serviceAccountName" }}
      {{- if $value }}
      {{- dict $key $value | toYaml | nindent 6 }}
      {{- end }}
      {{- end }}
      {{- if not .Values.affinity }}
      affinity:
        podAntiAffinity:
          preferredDuringSchedulingIgnoredDuringExecution:
            - weight: 100
              podAffinityTerm:
                topologyKey: kubernetes.io/hostname
                labelSelector:
                  matchLabels:
                    {{- include "streamscan.selector" . | nindent 20 }}
      {{- end }}
      containers:
        - name: worker
          image: {{ printf "%s:%s" .Values.image.repository (.Values.image.tag | default .Chart.AppVersion) | quote }}
          imagePullPolicy: {{ .Values.image.pullPolicy }}
          args: {{ prepend .Values.args "run" | toJson }}
          env:
            {{- $ours := dict }}
            {{- range $variable, $value := include "streamscan.env" . | fromYaml }}
            {{- if $value }}{{ $_ := set $ours $variable $value }}{{ end }}
            {{- end }}
            {{- range $variable, $value := merge $ours .Values.env }}
            - name: {{ $variable }}
              value: {{ quote $value }}
            {{- end }}
          ports:
            - {name: http, containerPort: 8080}
            {{- range (.Values.listeners | default dict).mllpPorts }}
            - {name: mllp-{{ int . }}, containerPort: {{ int . }}}
            {{- end }}
          {{- range $probe, $path := dict "startup" "/healthz" "liveness" "/healthz" "readiness" "/readyz" }}
          {{ $probe }}Probe:
            {{- merge (dict "httpGet" (dict "path" $path "port" "http")) (get $.Values.probes $probe) | toYaml | nindent 12 }}
          {{- end }}
          resources:
            {{- toYaml .Values.resources | nindent 12 }}
          securityContext:
            {{- toYaml .Values.securityContext | nindent 12 }}
          volumeMounts:
            - {name: config, mountPath: /etc/streamscan, readOnly: true}
            - {name: state, mountPath: /var/lib/streamscan}
            - {name: tmp, mountPath: /tmp}
            {{- if $secrets }}
            - {name: secrets, mountPath: /run/secrets/streamscan, readOnly: true}
            {{- end }}
            {{- with .Values.volumeMounts }}
            {{- toYaml . | nindent 12 }}
            {{- end }}
      volumes:
        - name: config
          projected:
            sources:
              {{- range prepend .Values.existingConfigMaps $name }}
              - configMap: {name: {{ quote . }}}
              {{- end }}
        - {name: tmp, emptyDir: {}}
        {{- if not .Values.persistence.enabled }}
        - {name: state, emptyDir: {}}
        {{- end }}
        {{- if $secrets }}
        - name: secrets
          projected:
            defaultMode: 288  # 0440
            sources:
              {{- range $variable, $source := $secrets }}
              - secret:
                  name: {{ quote $source.name }}
                  items: [{key: {{ quote $source.key }}, path: {{ $variable }}}]
              {{- end }}
        {{- end }}
        {{- with .Values.volumes }}
        {{- toYaml . | nindent 8 }}
        {{- end }}
  {{- if .Values.persistence.enabled }}
  volumeClaimTemplates:
    - metadata:
        name: state
      spec:
        accessModes: [ReadWriteOnce]
        {{- with .Values.persistence.storageClass }}
        storageClassName: {{ quote . }}
        {{- end }}
        resources:
          requests:
            storage: {{ $claim.size | default .Values.persistence.size }}
  {{- end }}
