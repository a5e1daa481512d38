"""The compose file's own commands, site file, broker configuration and health check, as plain processes."""

import base64
import json
import socket
import urllib.error
import urllib.parse
import urllib.request
from contextlib import contextmanager

import pytest
from paho.mqtt import MQTTException, client, publish

from monitor.simulate.substation import Substation
from tests.support.basics import program, wait_for
from tests.support.deployment import Stack
from tests.support.influxd import DIRECT, Influxd
from tests.support.records import S

PORTS = {"vumon": {8750: None}, "simulator": {4712: None}, "mosquitto": {1883: None, 1884: None}}


@contextmanager
def broker(stack):
    def listening():
        assert process.poll() is None, stack.log("mosquitto")
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", stack.port("mosquitto", 1884))) == 0

    program("mosquitto")
    with stack.running("mosquitto") as process:
        wait_for(listening, "the broker")
        yield


@contextmanager
def initialised(influxd, variables, monkeypatch):
    """What the image's entry point does with these variables. influxd reads the others itself."""
    for name, value in variables.items():
        monkeypatch.setenv(name, value)
    influxd.admin = variables["INFLUXDB_ADMIN_USER"], variables["INFLUXDB_ADMIN_PASSWORD"]
    with influxd:
        influxd.query(f"CREATE DATABASE {variables['INFLUXDB_DB']}")
        for right in ("READ", "WRITE"):
            user, password = (variables[f"INFLUXDB_{right}_USER{end}"] for end in ("", "_PASSWORD"))
            influxd.query(f"CREATE USER {user} WITH PASSWORD '{password}'")
            influxd.query(f"GRANT {right} ON {variables['INFLUXDB_DB']} TO {user}")
        yield


def fetch(url, login=None, body=None):
    headers = {"Authorization": f"Basic {base64.b64encode(login.encode()).decode()}"} if login else {}
    try:
        with DIRECT.open(urllib.request.Request(url, body, headers), timeout=60) as reply:
            return reply.status, json.load(reply)
    except urllib.error.HTTPError as error:
        return error.code, None


def test_the_stack_names_the_cause_of_the_simulated_breach(tmp_path, monkeypatch):
    influxd = Influxd(tmp_path / "influxd")
    stack = Stack(tmp_path, PORTS | {"influxdb": {8086: urllib.parse.urlsplit(influxd.url).port}})
    grafana = stack.environment("grafana")
    url, database = grafana["VUMON_INFLUX_URL"], grafana["VUMON_INFLUX_DATABASE"]
    login = f"{grafana['VUMON_INFLUX_USER']}:{grafana['VUMON_INFLUX_PASSWORD']}"
    health_url = f"http://127.0.0.1:{stack.port('vumon', 8750)}/api/health"

    def query_url(query):
        return f"{url}/query?{urllib.parse.urlencode({'db': database, 'q': query, 'epoch': 'ns'})}"

    def latest(query):
        """A fresh value as Grafana would get it, and the truth at its time."""

        def series():
            assert service.poll() is None, stack.log("vumon")
            recent = f"{query} AND resolution = '3s' AND time > now() - 15s"
            return fetch(query_url(recent), login)[1]["results"][0].get("series")

        time_ns, value = wait_for(series, query, timeout_s=240)[0]["values"][0]
        return value, Substation(scenario="breach").truth(time_ns - 3 * S, time_ns)

    assert stack.health_check() == 1
    with (
        initialised(influxd, stack.environment("influxdb"), monkeypatch),
        broker(stack),
        stack.running("simulator"),
        stack.running("vumon") as service,
    ):
        share, truth = latest("SELECT last(share_percent) FROM contribution WHERE source = 'F3'")
        assert share == pytest.approx(truth.share_percent["F3"], abs=10)
        vuf, truth = latest("SELECT last(vuf_percent) FROM unbalance WHERE bus = 'by-mqtt'")
        assert vuf == pytest.approx(truth.vuf_percent, rel=0.15)
        assert stack.health_check() == 0
        health = fetch(health_url, f"anyone:{stack.environment('vumon')['PAGE_TOKEN']}")[1]
        assert [source["connected"] for source in health["sources"]] == [True, True]
        assert health["rejected"] == health["lost"] == 0

        assert fetch(health_url)[0] == fetch(query_url("SHOW MEASUREMENTS"))[0] == 401
        assert fetch(f"{url}/write?db={database}", login, b"point value=1")[0] == 403
        service.terminate()
        assert service.wait() == 0

    assert stack.path("vumon", "/var/lib/vumon/site.db").is_file()
    logs = "".join(map(stack.log, PORTS))
    assert "Traceback" not in logs
    assert not any(secret in logs for secret in stack.environment("vumon").values())


def test_the_broker_carries_only_what_each_login_may_send(tmp_path):
    stack = Stack(tmp_path, PORTS)
    passwords, heard = stack.environment("mosquitto"), []
    reader = {"username": "vumon", "password": passwords["MQTT_READ_PASSWORD"]}
    device = {"username": "device", "password": passwords["MQTT_WRITE_PASSWORD"]}

    def send(port, topic, login=None):
        address = {"hostname": "127.0.0.1", "port": stack.port("mosquitto", port)}
        publish.single(topic, "{}", qos=1, retain=True, auth=login and dict(login), **address)

    with broker(stack):
        for port, login in (
            (1883, None),
            (1883, device | {"password": "no"}),
            (1884, {"username": "device"}),
        ):
            with pytest.raises(MQTTException):
                send(port, "bay/0", login)
        send(1884, "bay/1")
        send(1883, "bay/2", reader)
        send(1883, "bay/3", device)
        send(1884, "vumon/simulator")

        listener = client.Client(client.CallbackAPIVersion.VERSION2)
        listener.username_pw_set(**reader)
        listener.on_message = lambda _, __, message: heard.append(message.topic)
        listener.connect("127.0.0.1", stack.port("mosquitto", 1883))
        listener.subscribe([("bay/#", 0), ("vumon/#", 0)])
        wait_for(lambda: listener.loop(0.1) == 0 and "vumon/simulator" in heard, "the retained messages")
        listener.disconnect()

    assert heard == ["bay/3", "vumon/simulator"]
