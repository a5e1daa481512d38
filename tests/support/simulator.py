"""Processes that a test can kill and start again: any command, and `vumon simulate`."""

import subprocess
import tomllib

from tests.support.basics import ROOT, VUMON, wait_for


class Process:
    def __init__(self, *command, **options):
        self._command, self._options = [str(part) for part in command], options
        self._process = None

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *_):
        self.kill()

    @property
    def running(self):
        return self._process.poll() is None

    def start(self):
        self._process = subprocess.Popen(self._command, cwd=ROOT, **self._options)

    def kill(self):
        self._process.kill()
        self._process.wait()


class Simulator(Process):
    def __init__(self, folder, ports, *options):
        """`ports` are by protocol."""
        self._site_file = folder / f"simulated-{'-'.join(ports)}.toml"
        served = [part for protocol, port in ports.items() for part in (f"--{protocol}", port)]
        super().__init__(*VUMON, "simulate", *served, *options, "--write-site", self._site_file)

    def start(self):
        self._site_file.unlink(missing_ok=True)
        super().start()
        wait_for(self._serving, "the simulator")

    def site(self):
        return tomllib.loads(self._site_file.read_text())

    def _serving(self):
        assert self.running
        return self._site_file.exists() and "buses" in self.site()
