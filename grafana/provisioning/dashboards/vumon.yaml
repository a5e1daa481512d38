# Written by `python -m grafana`; change grafana/generator instead.
apiVersion: 1
providers:
- name: vumon
  type: file
  folder: vumon
  allowUiUpdates: false
  options:
    path: /etc/grafana/dashboards
