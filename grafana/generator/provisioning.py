"""Where Grafana finds InfluxDB and the dashboards, and whom it tells.

Variables are written without braces. Grafana expands `${NAME}` twice, which spoils a password with a `$`.
"""

from grafana.generator.query import DATA_SOURCE, Json

FOLDER = "vumon"


def data_source() -> Json:
    source = {
        "name": "vumon",
        **DATA_SOURCE,
        "access": "proxy",
        "url": "$VUMON_INFLUX_URL",
        "user": "$VUMON_INFLUX_USER",
        "jsonData": {"dbName": "$VUMON_INFLUX_DATABASE", "httpMode": "GET", "timeInterval": "3s"},
        "secureJsonData": {"password": "$VUMON_INFLUX_PASSWORD"},
        "editable": False,
    }
    return {"apiVersion": 1, "datasources": [source]}


def dashboard_provider() -> Json:
    provider = {
        "name": "vumon",
        "type": "file",
        "folder": FOLDER,
        "allowUiUpdates": False,
        "options": {"path": "/etc/grafana/dashboards"},
    }
    return {"apiVersion": 1, "providers": [provider]}


def contact_point() -> Json:
    receiver = {"uid": "vumon-email", "type": "email", "settings": {"addresses": "$VUMON_ALERT_EMAIL"}}
    return {
        "apiVersion": 1,
        "contactPoints": [{"orgId": 1, "name": "vumon", "receivers": [receiver]}],
        "policies": [{"orgId": 1, "receiver": "vumon", "group_by": ["alertname", "site"]}],
    }
