"""`vumon simulate` as a process that can be killed and started again."""

import subprocess
import tomllib

from tests.support.basics import VUMON, wait_for


class Simulator:
    def __init__(self, folder, ports, *options):
        """`ports` are by protocol."""
        self._site_file = folder / f"simulated-{'-'.join(ports)}.toml"
        served = [part for protocol, port in ports.items() for part in (f"--{protocol}", port)]
        self._command = [*VUMON, *map(str, ["simulate", *served, *options, "--write-site", self._site_file])]
        self._process = None

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *_):
        self.kill()

    def start(self):
        self._site_file.unlink(missing_ok=True)
        self._process = subprocess.Popen(self._command)
        wait_for(self._serving, "the simulator")

    def kill(self):
        self._process.kill()
        self._process.wait()

    def site(self):
        return tomllib.loads(self._site_file.read_text())

    def _serving(self):
        assert self._process.poll() is None
        return self._site_file.exists() and "buses" in self.site()
