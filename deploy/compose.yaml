# A trial on one machine, with simulated visits: docker compose -f deploy/compose.yaml up --build
# Nothing here has a real password, so every port is published on loopback only. See docs/operations.md.
name: streamscan

x-streamscan: &streamscan
  build:
    context: ..
    dockerfile: docker/Dockerfile
  read_only: true
  tmpfs: [/tmp]
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  restart: unless-stopped

x-config: &config ./streamscan.toml:/etc/streamscan/streamscan.toml:ro

x-after-history: &after-history
  history: {condition: service_completed_successfully}

x-worker: &worker
  <<: *streamscan
  depends_on: *after-history
  environment:
    STREAMSCAN_FEED__0__MLLP: 0.0.0.0:2575
    STREAMSCAN_FEED__0__FOLDER: /var/lib/streamscan/incoming
  stop_grace_period: 30s
  healthcheck:
    test: [CMD, python3, -c, "import urllib.request as u; u.urlopen('http://127.0.0.1:8080/readyz')"]
    interval: 10s
    start_period: 2m

services:
  kafka:
    image: apache/kafka:4.1.0
    restart: unless-stopped
    ports: ["127.0.0.1:9092:9092"]
    volumes: ["kafka:/var/lib/kafka/data"]
    environment:
      CLUSTER_ID: c3RyZWFtc2Nhbi10cmlhbA
      KAFKA_NODE_ID: 1
      KAFKA_PROCESS_ROLES: broker,controller
      KAFKA_LISTENERS: STACK://:19092,HOST://:9092,CONTROLLER://:19093
      KAFKA_ADVERTISED_LISTENERS: STACK://kafka:19092,HOST://127.0.0.1:9092
      KAFKA_LISTENER_SECURITY_PROTOCOL_MAP: STACK:PLAINTEXT,HOST:PLAINTEXT,CONTROLLER:PLAINTEXT
      KAFKA_INTER_BROKER_LISTENER_NAME: STACK
      KAFKA_CONTROLLER_LISTENER_NAMES: CONTROLLER
      KAFKA_CONTROLLER_QUORUM_VOTERS: 1@kafka:19093
      KAFKA_LOG_DIRS: /var/lib/kafka/data
      KAFKA_AUTO_CREATE_TOPICS_ENABLE: "false"
      KAFKA_OFFSETS_TOPIC_REPLICATION_FACTOR: 1
      KAFKA_TRANSACTION_STATE_LOG_REPLICATION_FACTOR: 1
      KAFKA_TRANSACTION_STATE_LOG_MIN_ISR: 1
    healthcheck:
      test: [CMD, /opt/kafka/bin/kafka-broker-api-versions.sh, --bootstrap-server, "kafka:19092"]
      interval: 15s
      timeout: 30s
      start_period: 2m

  # Workers that began halfway through the history would take the missing half for an outage.
  history:
    <<: *streamscan
    command: [simulate, --history-only]
    restart: "no"
    volumes: [*config]
    depends_on:
      kafka: {condition: service_healthy}

  feed:
    <<: *streamscan
    command: [simulate]
    volumes: [*config]
    depends_on: *after-history

  worker-1:
    <<: *worker
    ports: ["127.0.0.1:8080:8080", "127.0.0.1:2575:2575"]
    volumes: [*config, "worker-1:/var/lib/streamscan"]

  worker-2:
    <<: *worker
    ports: ["127.0.0.1:8081:8080", "127.0.0.1:2576:2575"]
    volumes: [*config, "worker-2:/var/lib/streamscan"]

  prometheus:
    image: prom/prometheus:v3.5.0
    restart: unless-stopped
    command:
      - --config.file=/etc/prometheus/prometheus.yml
      - --storage.tsdb.path=/prometheus
      - --web.external-url=http://127.0.0.1:9090
    ports: ["127.0.0.1:9090:9090"]
    volumes: ["./prometheus:/etc/prometheus:ro", "prometheus:/prometheus"]

  alertmanager:
    image: prom/alertmanager:v0.28.1
    restart: unless-stopped
    command:
      - --config.file=/etc/alertmanager/alertmanager.yml
      - --storage.path=/alertmanager
      - --web.external-url=http://127.0.0.1:9093
      - --cluster.listen-address=
    ports: ["127.0.0.1:9093:9093"]
    volumes: ["./alertmanager:/etc/alertmanager:ro", "alertmanager:/alertmanager"]

  grafana:
    image: grafana/grafana:12.3.1
    restart: unless-stopped
    ports: ["127.0.0.1:3000:3000"]
    volumes:
      - ./grafana/datasource.yml:/etc/grafana/provisioning/datasources/streamscan.yml:ro
      - ./grafana/provider.yml:/etc/grafana/provisioning/dashboards/streamscan.yml:ro
      - ./grafana/dashboard.json:/etc/grafana/dashboards/streamscan.json:ro
    environment:
      # There are no accounts. Whoever reaches the port may look, and nobody may edit.
      GF_SECURITY_DISABLE_INITIAL_ADMIN_CREATION: "true"
      GF_AUTH_DISABLE_LOGIN_FORM: "true"
      GF_AUTH_ANONYMOUS_ENABLED: "true"
      GF_AUTH_ANONYMOUS_ORG_ROLE: Viewer
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/grafana/dashboards/streamscan.json
      GF_ANALYTICS_REPORTING_ENABLED: "false"

volumes:
  kafka:
  worker-1:
  worker-2:
  prometheus:
  alertmanager:
