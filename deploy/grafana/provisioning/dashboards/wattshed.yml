apiVersion: 1
providers:
  - name: Wattshed
    folder: Wattshed
    type: file
    options:
      path: /etc/grafana/dashboards
