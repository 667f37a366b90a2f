image:
  repository: streamscan  # where you pushed the result of `make image`
  tag: ""  # by default the chart's appVersion
  pullPolicy: IfNotPresent
  pullSecrets: []  # names

replicas: 2

# The configuration file: --set-file config=streamscan.toml. It goes into a ConfigMap, so keep secrets out of it.
# The chart sets state_dir, web.host and web.port, and whatever `kafka` and `web` below give.
config: |
  timezone = "America/New_York"

  [regions]
  file = "/opt/streamscan/maps/ohio.geojson"

  # For each stream, one monitor for local outbreaks and one for waves.
  [[monitor]]
  name = "respiratory"
  streams = ["respiratory"]
  baseline = "share"
  size_penalty = 0.3
  calibration = "history"
  history = 56
  recurrence = 365
  watch = 10

  [[monitor]]
  name = "respiratory-wave"
  streams = ["respiratory"]
  zones = "all"
  min_rise = 1.5
  calibration = "model"
  replicates = 199
  history = 56
  recurrence = 365

# The map and other text files beside the configuration: --set-file 'files.map\.geojson=map.geojson'.
# Together they must stay under 1 MiB, and compress to about 350 kB. Mount larger ones with `volumes` and `volumeMounts`.
files: {}
existingConfigMaps: []  # names of ConfigMaps whose files are put there too

kafka:
  bootstrap: ""  # host:port, separated by commas
  # Of a new case log: up to so many workers share the visits (docs/architecture.md). With 0 it is 12, unless `config` sets
  # it, or has a setting that cannot be sharded.
  shards: 0
  tls:
    enabled: false
    existingSecret: ""  # holds the keys below; without it, the system's authorities are trusted
    caKey: ca.crt
    certKey: ""  # with keyKey, for mutual TLS
    keyKey: ""
  sasl:
    # PLAIN, SCRAM-SHA-256, SCRAM-SHA-512, OAUTHBEARER, AWS_MSK_IAM or GSSAPI.
    # The last two need an image with the extra `msk` or `kerberos`: see docs/operations.md.
    mechanism: ""
    username: ""  # for PLAIN and SCRAM
    existingSecret: ""  # holds the password, the OAuth client's secret or the keytab
    passwordKey: password
    oauth:
      tokenUrl: ""
      clientId: ""
      clientSecretKey: client-secret
      scope: ""
      extensions: {}  # such as logicalCluster: lkc-abc123
      caSecret: ""  # holds caKey; without it, the system's authorities vouch for the token endpoint
      caKey: ca.crt
    aws:
      region: ""  # the credentials come from the role of serviceAccountName
    kerberos:
      service: ""  # by default kafka
      keytabKey: keytab
      configFile: ""  # the name of a krb5.conf in `files` or `existingConfigMaps`

# The on-call page is closed until it has a token, or a proxy that signs people in.
web:
  url: ""  # where people reach it; notifications link there
  existingSecret: ""
  tokenKey: token
  behindProxy: false

# Other secret settings, from existing Secrets. They are mounted as files, and kept out of the environment.
#   STREAMSCAN_PATIENT_KEY: {name: streamscan, key: patient-key}
secrets: {}
env: {}  # such as STREAMSCAN_LOG_LEVEL: debug
args: []  # of `streamscan run`

service:
  type: ClusterIP
  port: 8080

# A Service for the hospitals, if a [[feed]] of `config` listens: see docs/feeds.md.
# Tokens and certificates go in `secrets`, and a watched folder in `volumes` and `volumeMounts`.
listeners:
  mllpPorts: []  # such as [2575], for mllp = "0.0.0.0:2575"
  http: false  # the web port, for POST /api/feeds/NAME
  type: ClusterIP
  annotations: {}
  loadBalancerSourceRanges: []  # with type: LoadBalancer

# The checkpoint is only a cache, but holds visits. Without a volume, each new pod reads its shards of the case log whole.
persistence:
  enabled: true
  size: 5Gi  # after a change, `helm upgrade` prints the commands that enlarge the volumes
  storageClass: ""

resources:
  requests: {cpu: 500m, memory: 1Gi}
  limits: {memory: 2Gi}

# Merged into the probes, whose paths are fixed.
probes:
  startup: {periodSeconds: 5, timeoutSeconds: 5, failureThreshold: 60}
  liveness: {periodSeconds: 20, timeoutSeconds: 10, failureThreshold: 9}
  readiness: {periodSeconds: 10, timeoutSeconds: 5, failureThreshold: 3}

podSecurityContext:
  runAsNonRoot: true
  runAsUser: 10001
  runAsGroup: 10001
  fsGroup: 10001
  seccompProfile: {type: RuntimeDefault}
securityContext:
  readOnlyRootFilesystem: true
  allowPrivilegeEscalation: false
  capabilities: {drop: [ALL]}

disruptionBudget:
  enabled: true
  maxUnavailable: 1

podAnnotations: {}
podLabels: {}
nodeSelector: {}
tolerations: []
affinity: {}  # by default, workers prefer different nodes
priorityClassName: ""
serviceAccountName: ""  # of an existing ServiceAccount, such as one with an AWS role
volumes: []
volumeMounts: []

# These two need the Prometheus Operator, and the labels that it selects by.
serviceMonitor:
  enabled: false
  interval: 30s
  labels: {}
rules:
  enabled: false
  labels: {}
# A ConfigMap for Grafana's dashboard sidecar.
dashboard:
  enabled: false
  labels: {grafana_dashboard: "1"}
