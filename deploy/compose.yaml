# Run ./setup.sh once, put your networks in site/, and then: docker compose up --detach --build
# Ports are published on loopback. To open the broker to gateways, set MAINSWATCH_MQTT_ADDRESS=0.0.0.0 in .env.

x-confined: &confined
  restart: unless-stopped
  read_only: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  tmpfs: [/tmp]
  logging:
    driver: local

x-service: &service
  <<: *confined
  image: mainswatch:0.1.0
  build:
    context: ..
    dockerfile: deploy/Dockerfile
  init: true
  stop_grace_period: 30s
  depends_on: [mosquitto, influxdb]
  environment:
    MAINSWATCH_CONFIG: /site/mainswatch.toml
    MAINSWATCH_DEPLOYMENT: compose
    MAINSWATCH_HOST: 0.0.0.0
    MAINSWATCH_USERS_FILE: /secrets/users
    MAINSWATCH_ALLOWED_HOSTS: ${MAINSWATCH_PUBLIC_NAME:?run setup.sh first},ingest,detection,identification,alerting,planning,console
    MAINSWATCH_BROKER: mqtts://mosquitto:8884
    MAINSWATCH_BROKER_USERNAME: mainswatch
    MAINSWATCH_BROKER_PASSWORD_FILE: /secrets/broker-password
    MAINSWATCH_BROKER_CA_FILE: /secrets/ca.crt
    MAINSWATCH_STORE: influxdbs://influxdb:8086/mainswatch
    MAINSWATCH_STORE_TOKEN_FILE: /secrets/store-token
    MAINSWATCH_STORE_CA_FILE: /secrets/ca.crt
  volumes:
    - ./site:/site:ro
    - ./secrets/mainswatch:/secrets:ro
    - state:/data # each service has files of its own in it, so one backup takes them all

services:
  ingest:
    <<: *service
    command: [run, ingest]
  detection:
    <<: *service
    command: [run, detection]
  identification:
    <<: *service
    command: [run, identification]
  alerting:
    <<: *service
    command: [run, alerting]
  planning:
    <<: *service
    command: [run, planning]
  console:
    <<: *service
    command: [run, console]
    ports: ["127.0.0.1:8080:8080"]

  mosquitto:
    <<: *confined
    image: eclipse-mosquitto:2.0.22
    user: "1883:1883"
    entrypoint: [sh, /mosquitto/config/start.sh]
    ports: ["${MAINSWATCH_MQTT_ADDRESS:-127.0.0.1}:8883:8883"]
    tmpfs: ["/mosquitto/run:uid=1883,gid=1883"]
    volumes:
      - ./mosquitto:/mosquitto/config:ro
      - ./secrets/mosquitto:/secrets:ro
      - mosquitto:/mosquitto/data

  influxdb:
    <<: *confined
    image: influxdb:2.7.12
    user: "1000:1000"
    environment:
      DOCKER_INFLUXDB_INIT_MODE: setup
      DOCKER_INFLUXDB_INIT_USERNAME: admin
      DOCKER_INFLUXDB_INIT_PASSWORD_FILE: /secrets/admin-password
      DOCKER_INFLUXDB_INIT_ADMIN_TOKEN_FILE: /secrets/store-token
      DOCKER_INFLUXDB_INIT_ORG: mainswatch
      DOCKER_INFLUXDB_INIT_BUCKET: mainswatch
      INFLUXD_TLS_CERT: /secrets/tls.crt
      INFLUXD_TLS_KEY: /secrets/tls.key
      INFLUXD_REPORTING_DISABLED: "true"
      INFLUXD_PPROF_DISABLED: "true"
    volumes:
      - ./secrets/influxdb:/secrets:ro
      - influxdb:/var/lib/influxdb2
      - influxdb-config:/etc/influxdb2

  prometheus: # it has no login, so it has no published port
    <<: *confined
    image: prom/prometheus:v3.5.0
    volumes:
      - ./prometheus:/etc/prometheus:ro
      - ./secrets/prometheus:/secrets:ro
      - prometheus:/prometheus

  grafana:
    <<: *confined
    image: grafana/grafana:12.1.1
    depends_on: [prometheus]
    ports: ["127.0.0.1:3000:3000"]
    environment:
      GF_SECURITY_ADMIN_PASSWORD__FILE: /secrets/admin-password
      GF_ANALYTICS_REPORTING_ENABLED: "false"
      GF_ANALYTICS_CHECK_FOR_UPDATES: "false"
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /dashboards/mainswatch.json
    volumes:
      - ./grafana/provisioning:/etc/grafana/provisioning:ro
      - ./grafana/dashboards:/dashboards:ro
      - ./secrets/grafana:/secrets:ro
      - grafana:/var/lib/grafana

volumes:
  state:
  mosquitto:
  influxdb:
  influxdb-config:
  prometheus:
  grafana:
