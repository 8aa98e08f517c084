# docker compose up --build --scale worker=3, then open http://127.0.0.1:8080. See docs/compose.md.
name: streamcpd

x-streamcpd: &streamcpd
  build: .
  init: true
  restart: unless-stopped
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  depends_on:
    kafka:
      condition: service_healthy
  environment: &connection
    STREAMCPD_BOOTSTRAP_SERVERS: kafka:19092

x-health: &health
  interval: 15s
  timeout: 10s
  retries: 4
  start_period: 90s

x-simulator: &simulator
  <<: *streamcpd
  healthcheck:
    <<: *health
    test: ["CMD-SHELL", "find /tmp/heartbeat -mmin -1 | grep -q ."]

services:
  kafka:
    image: apache/kafka:4.4.0
    restart: unless-stopped
    ports: ["127.0.0.1:9092:9092"]
    volumes: ["kafka-data:/var/lib/kafka/data"]
    environment:  # one KAFKA_* variable drops all of the image's defaults, so this is the whole set
      KAFKA_NODE_ID: "1"
      KAFKA_PROCESS_ROLES: broker,controller
      KAFKA_CONTROLLER_QUORUM_VOTERS: 1@localhost:9093
      KAFKA_LISTENERS: INTERNAL://:19092,HOST://:9092,CONTROLLER://localhost:9093
      KAFKA_ADVERTISED_LISTENERS: INTERNAL://kafka:19092,HOST://127.0.0.1:9092
      KAFKA_LISTENER_SECURITY_PROTOCOL_MAP: INTERNAL:PLAINTEXT,HOST:PLAINTEXT,CONTROLLER:PLAINTEXT
      KAFKA_CONTROLLER_LISTENER_NAMES: CONTROLLER
      KAFKA_INTER_BROKER_LISTENER_NAME: INTERNAL
      KAFKA_OFFSETS_TOPIC_REPLICATION_FACTOR: "1"
      KAFKA_TRANSACTION_STATE_LOG_REPLICATION_FACTOR: "1"
      KAFKA_TRANSACTION_STATE_LOG_MIN_ISR: "1"
      KAFKA_OFFSETS_TOPIC_NUM_PARTITIONS: "3"
      KAFKA_TRANSACTION_STATE_LOG_NUM_PARTITIONS: "3"
      KAFKA_GROUP_INITIAL_REBALANCE_DELAY_MS: "0"
      KAFKA_LOG_DIRS: /var/lib/kafka/data
    healthcheck:
      <<: *health
      interval: 10s
      timeout: 20s
      test: ["CMD", "/opt/kafka/bin/kafka-topics.sh", "--bootstrap-server", "kafka:19092", "--list"]

  sensors-level:
    <<: *simulator
    command: streamcpd simulate --topic sensors.level --kind level --sensors 8 --rate 20 --change-every 800
      --heartbeat /tmp/heartbeat

  sensors-spread:
    <<: *simulator
    command: streamcpd simulate --topic sensors.spread --kind spread --sensors 8 --rate 20 --change-every 1000
      --heartbeat /tmp/heartbeat

  sensors-vibration:
    <<: *simulator
    command: streamcpd simulate --topic sensors.vibration --kind vibration --sensors 8 --rate 50
      --change-every 2500 --heartbeat /tmp/heartbeat

  worker:  # no container name and no published port, so that it scales
    <<: *streamcpd
    command: streamcpd run --config consumers/worker.toml --http-host 0.0.0.0 --http-port 9470
    volumes: &settings ["./consumers/worker.toml:/app/consumers/worker.toml:ro"]
    stop_grace_period: 45s
    healthcheck:
      <<: *health
      test: ["CMD", "python", "-c", "import urllib.request as r; r.urlopen('http://127.0.0.1:9470/healthz')"]

  notify: &notify
    <<: *streamcpd
    command: streamcpd notify
    environment:
      <<: *connection
      WEBHOOK_URL: ${WEBHOOK_URL:-}
      WEBHOOK_FORMAT: ${WEBHOOK_FORMAT:-json}
      WEBHOOK_SEND: ${WEBHOOK_SEND:-}
      WEBHOOK_RESOLVE_AFTER: ${WEBHOOK_RESOLVE_AFTER:-24h}
      WEBHOOK_AUTHORIZATION: ${WEBHOOK_AUTHORIZATION:-}
      WEBHOOK_START: ${WEBHOOK_START:-earliest}
      WEBHOOK_HEARTBEAT_FILE: /tmp/heartbeat
    healthcheck:  # the webhook takes what it is sent, and the alarm topic can be read
      <<: *health
      test:
        - CMD-SHELL
        - find /tmp/heartbeat -mmin -1 | grep -q . && streamcpd alarms --start latest --no-follow

  alarm-consumer:  # the forwarder to copy and change; start it by name, in place of notify
    <<: *notify
    profiles: [example]
    command: python consumers/alarm_webhook.py

  ui:
    <<: *streamcpd
    command: streamcpd ui --config consumers/worker.toml --host 0.0.0.0 --port 8080
    volumes: *settings  # so that it reads messages as the workers do
    ports: ["127.0.0.1:8080:8080"]
    healthcheck:
      <<: *health
      test: ["CMD", "python", "-c", "import urllib.request as r; r.urlopen('http://127.0.0.1:8080/healthz')"]

  prometheus:
    image: prom/prometheus:v3.5.0
    profiles: [monitoring]
    restart: unless-stopped
    ports: ["127.0.0.1:9090:9090"]
    volumes:
      - ./monitoring/prometheus.yml:/etc/prometheus/prometheus.yml:ro
      - ./monitoring/rules.yml:/etc/prometheus/rules.yml:ro
      - prometheus-data:/prometheus
    healthcheck:
      <<: *health
      test: ["CMD", "wget", "-q", "-O", "/dev/null", "http://127.0.0.1:9090/-/ready"]

  grafana:
    image: grafana/grafana:12.1.0
    profiles: [monitoring]
    restart: unless-stopped
    depends_on: [prometheus]
    ports: ["127.0.0.1:3000:3000"]
    environment:  # anyone may look, and there is no account with a default password
      GF_AUTH_ANONYMOUS_ENABLED: "true"
      GF_AUTH_DISABLE_LOGIN_FORM: "true"
      GF_SECURITY_DISABLE_INITIAL_ADMIN_CREATION: "true"
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/grafana/dashboards/streamcpd.json
    volumes:
      - ./monitoring/grafana/datasource.yml:/etc/grafana/provisioning/datasources/streamcpd.yml:ro
      - ./monitoring/grafana/provider.yml:/etc/grafana/provisioning/dashboards/streamcpd.yml:ro
      - ./monitoring/grafana/dashboard.json:/etc/grafana/dashboards/streamcpd.json:ro
    healthcheck:
      <<: *health
      test: ["CMD", "wget", "-q", "-O", "/dev/null", "http://127.0.0.1:3000/api/health"]

volumes:
  kafka-data:
  prometheus-data:
