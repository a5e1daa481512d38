"""`vumon run` as a process of its own, watched through /proc and its page."""

import json
import os
import subprocess
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import tomli_w

from monitor.simulate.site import named_channels
from monitor.simulate.substation import NOMINAL_KV
from tests.support.basics import ROOT, VUMON, free_port
from tests.support.influxd import DIRECT


def site_document(buses, pmu_port, **source_keys):
    """Each bus has four feeders and a PMU of its own, which is named like it."""
    voltage, feeders = named_channels()
    source = {"type": "c37118", "host": "127.0.0.1", "port": pmu_port, "timeout_s": 120, **source_keys}
    return {
        "name": "Benchmark",
        "sources": dict.fromkeys(buses, source),
        "buses": {
            bus: {
                "nominal_kv": NOMINAL_KV,
                "voltage": {"source": bus, **voltage},
                "feeders": {name: {"source": bus, **keys} for name, keys in feeders.items()},
            }
            for bus in buses
        },
        "outputs": {"page": {"port": free_port()}},
    }


@dataclass(frozen=True)
class Running:
    pid: int
    page_port: int

    def cpu_s(self):
        fields = Path(f"/proc/{self.pid}/stat").read_text().rpartition(")")[2].split()
        return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")

    def memory_mb(self):
        return self._status_mb("VmRSS")

    def peak_mb(self):
        return self._status_mb("VmHWM")

    def health(self):
        with DIRECT.open(f"http://127.0.0.1:{self.page_port}/api/health", timeout=60) as reply:
            return json.load(reply)

    def _status_mb(self, key):
        lines = Path(f"/proc/{self.pid}/status").read_text().splitlines()
        return next(int(line.split()[1]) for line in lines if line.startswith(key)) * 1024 / 1e6


@contextmanager
def running(folder, document):
    """The store is site.db in the folder, and the log site.log."""
    (folder / "site.toml").write_text(tomli_w.dumps(document))
    with (folder / "site.log").open("w") as log:
        process = subprocess.Popen([*VUMON, "run", str(folder / "site.toml")], stderr=log, cwd=ROOT)
    try:
        yield Running(process.pid, document["outputs"]["page"]["port"])
        process.terminate()
        process.wait(120)
    except OSError as error:
        raise AssertionError((folder / "site.log").read_text()[-2000:]) from error
    finally:
        process.kill()
        process.wait()
    log = (folder / "site.log").read_text()
    assert process.returncode == 0 and "Traceback" not in log, log[-2000:]
