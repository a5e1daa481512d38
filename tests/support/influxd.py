"""A real influxd on loopback, with its own folders and ports."""

import base64
import json
import subprocess
import urllib.error
import urllib.parse
import urllib.request

from tests.support.basics import free_port, program, wait_for

CONFIG = """
reporting-enabled = false
reporting-disabled = true
bind-address = "127.0.0.1:{rpc_port}"
[meta]
dir = "{folder}/meta"
[data]
dir = "{folder}/data"
wal-dir = "{folder}/wal"
query-log-enabled = false
[monitor]
store-enabled = false
[http]
bind-address = "127.0.0.1:{port}"
log-enabled = false
auth-enabled = {auth}
max-body-size = {max_body_bytes}
"""
DIRECT = urllib.request.build_opener(urllib.request.ProxyHandler({}))


class Influxd:
    """`with Influxd(folder) as influxd:`. It can be stopped and started again with its data."""

    def __init__(self, folder, admin=None, max_body_bytes=25_000_000):
        """`admin` is (name, password), and turns authentication on."""
        self.folder = folder
        self.admin = admin
        port = free_port()
        self.url = f"http://127.0.0.1:{port}"
        self.process = None
        folder.mkdir(parents=True, exist_ok=True)
        auth = "true" if admin else "false"
        (folder / "influxd.conf").write_text(
            CONFIG.format(
                folder=folder, port=port, rpc_port=free_port(), auth=auth, max_body_bytes=max_body_bytes
            )
        )

    def __enter__(self):
        self.start()
        if self.admin:
            self.query("CREATE USER \"{}\" WITH PASSWORD '{}' WITH ALL PRIVILEGES".format(*self.admin))
        return self

    def __exit__(self, *exception):
        if self.process:
            self.process.kill()
            self.process.wait()

    def start(self):
        command = [program("influxd"), "run", "-config", str(self.folder / "influxd.conf")]
        with (self.folder / "influxd.log").open("a") as log:
            self.process = subprocess.Popen(command, stdout=log, stderr=log)
        wait_for(self._answers, "influxd to start")

    def stop(self):
        self.process.terminate()
        self.process.wait()

    def query(self, text, database="vumon"):
        """Rows as dicts, with their GROUP BY tags, and `time` in nanoseconds. An error fails the test."""
        form = urllib.parse.urlencode({"q": text, "db": database, "epoch": "ns"}).encode()
        request = urllib.request.Request(f"{self.url}/query", form)
        if self.admin:
            request.add_header(
                "Authorization", "Basic " + base64.b64encode(":".join(self.admin).encode()).decode()
            )
        try:
            with DIRECT.open(request, timeout=60) as reply:
                results = json.load(reply)["results"]
        except urllib.error.HTTPError as error:
            raise AssertionError(f"{text}: {error.read().decode()}") from None
        assert not any("error" in result for result in results), f"{text}: {results}"
        return [
            series.get("tags", {}) | dict(zip(series["columns"], values, strict=True))
            for result in results
            for series in result.get("series", [])
            for values in series.get("values", [])
        ]

    def rows_so_far(self, text, database="vumon"):
        """Like `query`, for waiting on a writer that may not have created the database yet."""
        return self.query(text, database) if {"name": database} in self.query("SHOW DATABASES") else []

    def _answers(self):
        assert self.process.poll() is None, (self.folder / "influxd.log").read_text()
        try:
            with DIRECT.open(f"{self.url}/ping", timeout=5):
                return True
        except OSError:
            return False
