# Wattshed on one machine. Run ./setup.sh first; docs/production.md has the steps.
# Put your own changes in compose.override.yaml, and variables in .env.

x-service: &service
  restart: unless-stopped
  security_opt: ["no-new-privileges:true"]
  logging:
    driver: local

x-confined: &confined
  <<: *service
  cap_drop: [ALL]

x-part: &part
  <<: *confined
  image: wattshed:local
  pull_policy: never
  read_only: true
  tmpfs: [/tmp]
  # A worker takes a checkpoint as it stops.
  stop_grace_period: 2m

# `docker compose ps` shows a part as unhealthy while its /readyz fails. Nothing is restarted for that, since
# each part waits for what it lacks.
x-readiness: &readiness
  interval: 15s
  timeout: 15s
  retries: 2
  start_period: 2m

x-ask-readyz: &ask-readyz |
  import http.client, sys
  part = http.client.HTTPConnection("127.0.0.1", int(sys.argv[1]))
  part.request("GET", "/readyz")
  answer = part.getresponse()
  print(answer.read().decode())
  sys.exit(answer.status != 200)

x-on-kafka: &on-kafka
  WATTSHED_KAFKA: kafkas://kafka:9094
  WATTSHED_KAFKA_CA_FILE: /run/secrets/ca.pem
  WATTSHED_KAFKA_MECHANISM: PLAIN
  WATTSHED_KAFKA_USERNAME: wattshed
  WATTSHED_KAFKA_PASSWORD_FILE: /run/secrets/kafka-password
  WATTSHED_PARTITIONS: ${WATTSHED_PARTITIONS:-12}

x-on-store: &on-store
  WATTSHED_STORE: postgresql://wattshed@postgres:5432/wattshed
  WATTSHED_STORE_PASSWORD_FILE: /run/secrets/postgres-password

x-worker: &worker
  <<: *part
  command: [worker, --metrics-host=0.0.0.0, --metrics-port=9502]
  healthcheck:
    <<: *readiness
    test: [CMD, python, -Sc, *ask-readyz, "9502"]
  environment: *on-kafka
  secrets: [ca.pem, kafka-password]
  networks: [log, metrics]
  depends_on:
    kafka: {condition: service_healthy}

services:
  mosquitto:
    <<: *confined
    image: eclipse-mosquitto:2.0.22
    user: "1883:1883"
    command: [mosquitto, -c, /etc/mosquitto/mosquitto.conf]
    ports: ["${WATTSHED_MQTT_ADDRESS:-127.0.0.1}:8883:8883"]
    volumes:
      - ./mosquitto/mosquitto.conf:/etc/mosquitto/mosquitto.conf:ro
      - ./local/broker:/etc/mosquitto/wattshed:ro
      - mosquitto:/mosquitto/data
    secrets: [mosquitto.pem]
    networks: [mqtt]
    ulimits:
      # One for each connected site.
      nofile: 200000

  kafka:
    <<: *confined
    image: apache/kafka:4.1.2
    command: [sh, /etc/wattshed/start.sh, /etc/wattshed/server.properties]
    environment:
      CLASSPATH: /opt/kafka/libs/*
      JDK_JAVA_OPTIONS: ${KAFKA_JAVA_OPTIONS:--Xmx1g}
    volumes:
      - ./kafka:/etc/wattshed:ro
      - kafka:/var/lib/kafka/data
    secrets: [kafka.pem, kafka-password]
    networks: [log]
    stop_grace_period: 2m
    ulimits:
      nofile: 100000
    healthcheck:
      test: [CMD, bash, -c, ": </dev/tcp/127.0.0.1/9092"]
      interval: 10s
      start_period: 5m

  postgres:
    <<: *service
    image: postgres:15-bookworm
    environment:
      POSTGRES_USER: wattshed
      POSTGRES_DB: wattshed
      POSTGRES_PASSWORD_FILE: /run/secrets/postgres-password
    volumes: ["postgres:/var/lib/postgresql/data"]
    secrets: [postgres-password]
    networks: [store]
    shm_size: 256m
    stop_grace_period: 1m
    healthcheck:
      test: [CMD, pg_isready, --host=127.0.0.1, --username=wattshed]
      interval: 5s
      start_period: 5m

  bridge:
    <<: *part
    command: [bridge, --metrics-host=0.0.0.0, --metrics-port=9501]
    healthcheck:
      <<: *readiness
      test: [CMD, python, -Sc, *ask-readyz, "9501"]
    environment:
      <<: *on-kafka
      WATTSHED_MQTT: mqtts://mosquitto:8883
      WATTSHED_MQTT_CA_FILE: /run/secrets/ca.pem
      WATTSHED_MQTT_USERNAME: main@bridge
      WATTSHED_MQTT_PASSWORD_FILE: /run/secrets/bridge-password
    secrets: [ca.pem, kafka-password, bridge-password]
    networks: [mqtt, log, metrics]
    depends_on:
      kafka: {condition: service_healthy}
      mosquitto: {condition: service_started}

  # Named one by one, so that Prometheus misses one that has gone.
  worker-1: *worker
  worker-2: *worker

  writer:
    <<: *part
    command: [writer, --metrics-host=0.0.0.0, --metrics-port=9503]
    healthcheck:
      <<: *readiness
      test: [CMD, python, -Sc, *ask-readyz, "9503"]
    environment:
      <<: [*on-kafka, *on-store]
    secrets: [ca.pem, kafka-password, postgres-password]
    networks: [log, store, metrics]
    depends_on: &after-kafka-and-postgres
      kafka: {condition: service_healthy}
      postgres: {condition: service_healthy}

  api:
    <<: *part
    build:
      context: ..
      dockerfile: deploy/Dockerfile
    command: [api, --host=0.0.0.0, --port=8000, --sites=/etc/wattshed/sites.toml]
    healthcheck:
      <<: *readiness
      test: [CMD, python, -Sc, *ask-readyz, "8000"]
    environment:
      <<: [*on-kafka, *on-store]
    ports: ["${WATTSHED_API_ADDRESS:-127.0.0.1}:8000:8000"]
    volumes: ["./local/registry:/etc/wattshed:ro"]
    secrets: [ca.pem, kafka-password, postgres-password]
    networks: [web, log, store, metrics]
    depends_on: *after-kafka-and-postgres

  prometheus:
    <<: *confined
    image: prom/prometheus:v3.5.0
    command:
      - --config.file=/etc/prometheus/prometheus.yml
      - --storage.tsdb.path=/prometheus
      - --storage.tsdb.retention.time=90d
      - --web.listen-address=0.0.0.0:9090
    # It has no sign-in, nor has Alertmanager.
    ports: ["127.0.0.1:9090:9090"]
    volumes:
      - ./prometheus:/etc/prometheus:ro
      - prometheus:/prometheus
    secrets: [prometheus-token]
    networks: [metrics, monitoring]

  alertmanager:
    <<: *confined
    image: prom/alertmanager:v0.28.1
    command:
      - --config.file=/run/secrets/alertmanager.yml
      - --storage.path=/alertmanager
      - --web.listen-address=0.0.0.0:9093
      # Empty turns clustering off.
      - --cluster.listen-address=
    ports: ["127.0.0.1:9093:9093"]
    volumes: ["alertmanager:/alertmanager"]
    secrets: [alertmanager.yml]
    networks: [monitoring]

  grafana:
    <<: *confined
    image: grafana/grafana:12.1.1
    environment:
      GF_SECURITY_ADMIN_PASSWORD__FILE: /run/secrets/grafana-password
      GF_SECURITY_DISABLE_GRAVATAR: "true"
      GF_ANALYTICS_REPORTING_ENABLED: "false"
      GF_ANALYTICS_CHECK_FOR_UPDATES: "false"
      GF_ANALYTICS_CHECK_FOR_PLUGIN_UPDATES: "false"
      GF_PLUGINS_PREINSTALL_DISABLED: "true"
      GF_NEWS_NEWS_FEED_ENABLED: "false"
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/grafana/dashboards/fleet.json
    ports: ["${GRAFANA_ADDRESS:-127.0.0.1}:3000:3000"]
    volumes:
      - ./grafana/provisioning:/etc/grafana/provisioning:ro
      - ./grafana/dashboards:/etc/grafana/dashboards:ro
      - grafana:/var/lib/grafana
    secrets: [grafana-password]
    networks: [monitoring]

  # Not a server: docker compose run --rm enrol SITE
  enrol:
    <<: *part
    profiles: [tools]
    restart: "no"
    user: ${WATTSHED_USER:?run ./setup.sh first}
    entrypoint: [wattshed, enrol, --broker-dir=/broker]
    working_dir: /broker
    volumes: ["./local/broker:/broker"]
    network_mode: none
    # What it prints is a password.
    logging:
      driver: none

networks:
  mqtt: {}
  web: {}
  monitoring: {}
  log: {internal: true}
  store: {internal: true}
  metrics: {internal: true}

volumes:
  mosquitto: {}
  kafka: {}
  postgres: {}
  prometheus: {}
  alertmanager: {}
  grafana: {}

secrets:
  ca.pem: {file: ./local/ca.pem}
  mosquitto.pem: {file: ./local/mosquitto.pem}
  kafka.pem: {file: ./local/kafka.pem}
  kafka-password: {file: ./local/kafka-password}
  postgres-password: {file: ./local/postgres-password}
  grafana-password: {file: ./local/grafana-password}
  bridge-password: {file: ./local/bridge-password}
  prometheus-token: {file: ./local/prometheus-token}
  alertmanager.yml: {file: ./local/alertmanager.yml}
