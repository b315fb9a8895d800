global:
  scrape_interval: 15s
  evaluation_interval: 15s

rule_files: [rules.yml]

# Firing rules show on the dashboard. To be told of them, name your Alertmanager:
# alerting:
#   alertmanagers:
#     - static_configs: [{targets: ["alertmanager:9093"]}]

scrape_configs:
  - job_name: mainswatch
    authorization:
      credentials_file: /secrets/token
    static_configs:
      - targets:
          - ingest:8080
          - detection:8080
          - identification:8080
          - alerting:8080
          - planning:8080
          - console:8080
