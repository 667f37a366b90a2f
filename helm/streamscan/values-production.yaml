# An example to copy. Add your map with --set-file 'files.map\.geojson=map.geojson'.
image:
  repository: registry.example.org/streamscan

replicas: 3

config: |
  timezone = "America/New_York"
  mask_below = 5

  [regions]
  file = "map.geojson"

  [kafka]
  replication = 3

  [[monitor]]
  name = "respiratory"
  streams = ["respiratory"]
  zones = "flexible"

  [[monitor]]
  name = "gastrointestinal"
  streams = ["gastrointestinal"]

  [[notify]]
  name = "on-call"
  type = "alertmanager"
  url = "http://alertmanager-operated.monitoring:9093"

  [[notify]]
  name = "team"
  type = "slack"  # its url is a secret, below
  notices = true

kafka:
  bootstrap: kafka-1.example.org:9093,kafka-2.example.org:9093,kafka-3.example.org:9093
  tls: {enabled: true, existingSecret: kafka-ca}
  sasl: {mechanism: SCRAM-SHA-512, username: streamscan, existingSecret: streamscan, passwordKey: kafka-password}

web:
  url: https://streamscan.example.org
  existingSecret: streamscan
  tokenKey: web-token

secrets:
  STREAMSCAN_NOTIFY__1__URL: {name: streamscan, key: slack-url}

persistence:
  size: 20Gi

resources:
  requests: {cpu: "2", memory: 4Gi}
  limits: {cpu: "4", memory: 4Gi}

serviceMonitor: {enabled: true}
rules: {enabled: true}
dashboard: {enabled: true}
