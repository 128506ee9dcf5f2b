global:
  scrape_interval: 15s
  evaluation_interval: 15s

rule_files: [rules.yml]

alerting:
  alertmanagers:
    - static_configs:
        - targets: ["alertmanager:9093"]

# The rules know Wattshed's parts by these jobs' names.
scrape_configs:
  - job_name: wattshed-bridge
    static_configs:
      - targets: ["bridge:9501"]

  - job_name: wattshed-worker
    static_configs:
      - targets: ["worker-1:9502", "worker-2:9502"]

  - job_name: wattshed-writer
    static_configs:
      - targets: ["writer:9503"]

  - job_name: wattshed-api
    authorization:
      credentials_file: /run/secrets/prometheus-token
    static_configs:
      - targets: ["api:8000"]
