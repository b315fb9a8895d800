image:
  # Build deploy/Dockerfile and push it to a registry of your own.
  repository: mainswatch
  tag: "" # the chart's appVersion
  pullPolicy: IfNotPresent
  pullSecrets: []

# The settings file of docs/settings.md, as YAML. It lands in a ConfigMap, so keep secrets out of it.
settings:
  networks:
    - name: example
      network: Net3
      sensors: example-sensors.csv

# Files beside the settings, 1 MB in all: --set-file 'files.town\.inp=town.inp'
files: {}
# For more than that, a claim that every pod can read. It is mounted at /site.
siteClaim: ""
# A Secret with what the settings' *_file keys name, such as a mail password. It is mounted at /site-secrets.
siteSecret: ""

# Lines made by `mainswatch user`. The users admin and prometheus get random tokens.
users: []
# A Secret of your own in place of the generated one, as Argo CD needs. docs/deployment.md lists its keys.
existingSecret: ""
# Names for the console besides its Service's and the ingress's.
allowedHosts: []
# The addresses or ranges of the ingress controller's pods.
trustedProxies: []

storageClass: "" # the cluster's default
nodeSelector: {}
tolerations: []
extraEnv: []

services:
  ingest:
    replicas: 1
    storage: 1Gi
    resources:
      requests: {cpu: 250m, memory: 512Mi}
      limits: {memory: 2Gi}
  detection:
    replicas: 1
    storage: 10Gi
    resources:
      requests: {cpu: 500m, memory: 1Gi}
      limits: {memory: 4Gi}
  identification:
    replicas: 1
    storage: 1Gi
    resources:
      requests: {cpu: 100m, memory: 512Mi}
      limits: {memory: 2Gi}
  alerting:
    replicas: 1
    storage: 5Gi
    resources:
      requests: {cpu: 100m, memory: 512Mi}
      limits: {memory: 2Gi}
  planning:
    replicas: 1
    storage: 5Gi
    resources:
      requests: {cpu: 250m, memory: 1Gi}
      limits: {memory: 4Gi}
  console:
    replicas: 1
    storage: 1Gi
    resources:
      requests: {cpu: 100m, memory: 512Mi}
      limits: {memory: 2Gi}

broker:
  # mqtts://HOST:PORT of your own broker. Empty runs the Mosquitto below.
  url: ""
  username: mainswatch
  # With a url: a Secret with the key password, and with ca.crt if privateCa is set.
  secret: ""
  privateCa: false

mosquitto:
  image: eclipse-mosquitto:2.0.22
  # Lines made by mosquitto_passwd, one for each gateway.
  gateways: []
  # The names by which gateways reach it, for its certificate, which is made at the first install.
  hosts: []
  serviceType: ClusterIP
  storage: 5Gi
  resources:
    requests: {cpu: 100m, memory: 128Mi}
    limits: {memory: 2Gi}

store:
  # influxdbs://HOST:PORT/DATABASE of your own InfluxDB. Empty runs the one below.
  url: ""
  # For InfluxDB 1.x.
  username: ""
  # With a url: a Secret with the key token (password for 1.x), and with ca.crt if privateCa is set.
  secret: ""
  privateCa: false

influxdb:
  image: influxdb:2.7.12
  storage: 50Gi
  resources:
    requests: {cpu: 250m, memory: 1Gi}
    limits: {memory: 4Gi}

networkPolicy:
  enabled: true
  # Lists of NetworkPolicy peers. Without any, only the release's own namespace is let in.
  consoleFrom: []
  metricsFrom: []
  gatewaysFrom: []

ingress:
  enabled: false
  className: ""
  host: ""
  tlsSecret: ""
  annotations: {}

# A ServiceMonitor and a PrometheusRule, for the Prometheus Operator.
serviceMonitor:
  enabled: false
  labels: {}
