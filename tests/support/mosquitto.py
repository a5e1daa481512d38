"""A private Mosquitto broker on loopback: `with Mosquitto(tmp_path) as broker: broker.port`."""

import getpass
import socket
import subprocess

from paho.mqtt import publish

from tests.support.basics import free_port, program, wait_for


class Mosquitto:
    def __init__(self, folder, *, users=None, tls=False, client_certificates=False, acl=None):
        """`users` maps names to passwords. With `tls`, `cert_file` is its own authority."""
        self.folder = folder / "mosquitto"
        self.folder.mkdir()
        self.port = free_port()
        self.log = self.folder / "log"
        self.cert_file, self.key_file = self.folder / "cert.pem", self.folder / "key.pem"
        self._process = None
        lines = [
            f"user {getpass.getuser()}",
            f"listener {self.port} 127.0.0.1",
            f"allow_anonymous {'false' if users else 'true'}",
            "log_type subscribe",
            "log_type notice",
            "log_type error",
            "log_dest stderr",
        ]
        if users:
            lines.append(f"password_file {self._password_file(users)}")
        if acl is not None:
            (self.folder / "acl").write_text(acl)
            lines.append(f"acl_file {self.folder / 'acl'}")
        if tls:
            self._make_certificate()
            lines += [f"cafile {self.cert_file}", f"certfile {self.cert_file}", f"keyfile {self.key_file}"]
            lines.append(f"require_certificate {'true' if client_certificates else 'false'}")
        (self.folder / "conf").write_text("\n".join(lines) + "\n")

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *_):
        self.kill()

    def start(self):
        """Start on the same port, with an empty log and no memory of earlier subscriptions."""
        with self.log.open("wb") as log:
            self._process = subprocess.Popen([program("mosquitto"), "-c", self.folder / "conf"], stderr=log)
        wait_for(self._listening, "mosquitto to listen")

    def kill(self):
        self._process.kill()
        self._process.wait()

    def subscriptions(self, topic):
        """How often this filter has been subscribed to since the start."""
        return sum(line.endswith(f" {topic}") for line in self.log.read_text().splitlines())

    def publish(self, topic, payload, **options):
        """Return once the broker has the message. The options are those of paho's `publish.single`."""
        publish.single(topic, payload, qos=1, hostname="127.0.0.1", port=self.port, **options)

    def _listening(self):
        assert self._process.poll() is None, self.log.read_text()
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", self.port)) == 0

    def _password_file(self, users):
        path = self.folder / "passwords"
        path.write_text("".join(f"{name}:{password}\n" for name, password in users.items()))
        subprocess.run([program("mosquitto_passwd"), "-U", path], check=True)
        return path

    def _make_certificate(self):
        options = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes -days 2 -subj /CN=test"
        files = ["-keyout", self.key_file, "-out", self.cert_file]
        command = [program("openssl"), *options.split(), "-addext", "subjectAltName=IP:127.0.0.1", *files]
        subprocess.run(command, check=True, capture_output=True)
