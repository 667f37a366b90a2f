# An example to copy. Add your map with --set-file 'files.map\.geojson=map.geojson'.
image:
  repository: registry.example.org/streamscan

replicas: 3

config: |
  timezone = "America/New_York"
  mask_below = 5
  visit_days = 60

  [regions]
  file = "map.geojson"

  [kafka]
  replication = 3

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

  [[monitor]]
  name = "gastrointestinal"
  streams = ["gastrointestinal"]
  baseline = "share"
  size_penalty = 0.3
  calibration = "history"
  history = 56
  recurrence = 365
  watch = 10

  [[monitor]]
  name = "gastrointestinal-wave"
  streams = ["gastrointestinal"]
  zones = "all"
  min_rise = 1.5
  calibration = "model"
  replicates = 199
  history = 56
  recurrence = 365

  [[notify]]
  name = "team"
  type = "slack"  # its url is a secret, below
  notices = true

  # One receiver for each replica of Alertmanager. Through their shared Service, an end could miss its start.
  [[notify]]
  name = "on-call-0"
  type = "alertmanager"
  url = "http://alertmanager-main-0.alertmanager-operated.monitoring:9093"

  [[notify]]
  name = "on-call-1"
  type = "alertmanager"
  url = "http://alertmanager-main-1.alertmanager-operated.monitoring:9093"

  [[notify]]
  name = "on-call-2"
  type = "alertmanager"
  url = "http://alertmanager-main-2.alertmanager-operated.monitoring:9093"

  [drill]
  every = "1d"

kafka:
  bootstrap: kafka-1.example.org:9093,kafka-2.example.org:9093,kafka-3.example.org:9093
  tls: {enabled: true, existingSecret: kafka-ca}
  sasl: {mechanism: SCRAM-SHA-512, username: streamscan, existingSecret: streamscan, passwordKey: kafka-password}

web:
  url: https://streamscan.example.org
  existingSecret: streamscan
  tokenKey: web-token

secrets:
  STREAMSCAN_NOTIFY__0__URL: {name: streamscan, key: slack-url}

persistence:
  size: 20Gi

resources:
  requests: {cpu: "2", memory: 4Gi}
  limits: {cpu: "4", memory: 4Gi}

serviceMonitor: {enabled: true}
rules: {enabled: true}
dashboard: {enabled: true}
