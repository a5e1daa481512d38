"""Reading the files in deploy/, and running the compose file's services as plain processes on loopback."""

import json
import os
import re
import shutil
import subprocess
import sys
from collections import defaultdict
from contextlib import contextmanager
from pathlib import Path

from tests.support.basics import ROOT, free_port, program

DEPLOY = ROOT / "deploy"
UNIT = DEPLOY / "systemd" / "vumon.service"


def unit_settings():
    """Each key's values, in order."""
    settings = defaultdict(list)
    for key, value in re.findall(r"^(\w+)=(.*)$", UNIT.read_text(), re.MULTILINE):
        settings[key].append(value)
    return dict(settings)


def dockerfile(instruction):
    """The arguments of each such instruction."""
    text = (DEPLOY / "Dockerfile").read_text().replace("\\\n", " ")
    return re.findall(rf"^{instruction} +(.*)$", text, re.MULTILINE)


def checkout(folder):
    """A copy of what the compose file refers to, without anyone's real secrets. Returns its own folder."""
    shutil.copytree(DEPLOY, folder / "deploy", ignore=shutil.ignore_patterns(".env"))
    (folder / "grafana").symlink_to(ROOT / "grafana")
    return folder / "deploy" / "compose"


def compose(folder, *arguments):
    command = [program("docker-compose"), *arguments]
    return subprocess.run(command, cwd=folder, env={"PATH": os.defpath}, capture_output=True, text=True)


def services(folder):
    """As Compose itself reads them, with the secrets that `make-env` draws."""
    subprocess.run([folder / "make-env"], check=True, capture_output=True)
    run = compose(folder, "config", "--format", "json")
    assert (run.returncode, run.stderr) == (0, "")
    return json.loads(run.stdout.replace("$$", "$"))["services"]


class Stack:
    """Stands in for the engine: a container's paths move into a folder, and its addresses to loopback.

    A path that is not mounted stays as it is, and a port that is not its service's own is an error.
    """

    def __init__(self, folder, ports):
        """`ports` are those that each service listens on, with the real one where that is known."""
        self.folder = folder
        self.services = services(checkout(folder / "checkout"))
        self._ports = {name: {a: b or free_port() for a, b in own.items()} for name, own in ports.items()}

    def port(self, service, port):
        return self._ports[service][port]

    def path(self, service, path):
        return self.folder / service / path.lstrip("/")

    def environment(self, service):
        variables = self.services[service].get("environment", {})
        return {name: self._local(service, value) for name, value in variables.items()}

    def health_check(self):
        """The exit status of the image's check."""
        command = json.loads(dockerfile("HEALTHCHECK")[0].partition(" CMD ")[2])
        command = [self._local("vumon", part) for part in command]
        return subprocess.run(command, env={"PATH": self._search_path()}, capture_output=True).returncode

    @contextmanager
    def running(self, name):
        service = self.services[name]
        self._mount(name)
        command = service.get("command") or json.loads(dockerfile("CMD")[0])
        if "build" in service:
            command = json.loads(dockerfile("ENTRYPOINT")[0]) + command
        command = [self._local(name, part) for part in command]
        variables = self.environment(name) | {"PATH": self._search_path()}
        with (
            (self.folder / f"{name}.log").open("a") as log,
            subprocess.Popen(command, env=variables, stdout=log, stderr=log) as process,
        ):
            try:
                yield process
            finally:
                process.kill()

    def log(self, name):
        return (self.folder / f"{name}.log").read_text()

    def _search_path(self):
        return os.pathsep.join([str(Path(sys.executable).parent), os.defpath, "/usr/sbin"])

    def _mounts(self, name):
        """The source of each file, or None for an empty folder, by its path in the container."""
        service = self.services[name]
        return dict.fromkeys(service.get("tmpfs", [])) | {
            each["target"]: each["source"] if each["type"] == "bind" else None
            for each in service.get("volumes", [])
        }

    def _mount(self, name):
        for target, source in self._mounts(name).items():
            path = self.path(name, target)
            (path.parent if source else path).mkdir(parents=True, exist_ok=True)
            if source:
                text = self._local(name, Path(source).read_text())
                # As in the container, Mosquitto is to stay the user that wrote its password file.
                path.write_text(text + "user root\n" if path.name == "mosquitto.conf" else text)

    def _local(self, name, text):
        def address(match):
            host = match["host"] if match["host"] in self.services else name
            return f"127.0.0.1{match['between']}{self.port(host, int(match['port']))}"

        hosts = "|".join([*self.services, r"0\.0\.0\.0", r"127\.0\.0\.1"])
        text = re.sub(rf'(?P<host>{hosts})(?P<between>:|".*\nport = )(?P<port>\d+)', address, text)
        text = re.sub(
            r"listener (\d+) 0\.0\.0\.0", lambda m: f"listener {self.port(name, int(m[1]))} 127.0.0.1", text
        )
        assert not re.search(r'0\.0\.0\.0|host = "(?!127\.0\.0\.1")', text), f"not on loopback: {text}"
        if mounts := self._mounts(name):
            text = re.sub("|".join(map(re.escape, mounts)), lambda m: str(self.path(name, m[0])), text)
        return text
