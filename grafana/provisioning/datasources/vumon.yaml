# Written by `python -m grafana`; change grafana/generator instead.
apiVersion: 1
datasources:
- name: vumon
  type: influxdb
  uid: vumon-influxdb
  access: proxy
  url: $VUMON_INFLUX_URL
  user: $VUMON_INFLUX_USER
  jsonData:
    dbName: $VUMON_INFLUX_DATABASE
    httpMode: GET
    timeInterval: 3s
  secureJsonData:
    password: $VUMON_INFLUX_PASSWORD
  editable: false
