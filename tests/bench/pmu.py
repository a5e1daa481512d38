"""Many PMUs on one loopback port, which send frames made beforehand and so cost little themselves."""

import socket
from contextlib import ExitStack, contextmanager

from drivers.c37118.frames import Command, Kind, encode_frame
from monitor.simulate.c37118 import STREAM_ID, encode_config, encode_data

_COMMAND_BYTES = 18

data_frames = encode_data


def config_frame(rate_hz):
    return encode_frame(Kind.CFG2, STREAM_ID, 0, encode_config(Kind.CFG2, rate_hz, 50))


class Pmus:
    def __init__(self, server, stack):
        self.port = server.getsockname()[1]
        self._server, self._stack = server, stack
        self._links = []

    def greet(self, count, rate_hz):
        """Wait until so many clients have asked for the configuration and then for data."""
        for _ in range(count):
            link = self._stack.enter_context(self._server.accept()[0])
            link.settimeout(60)
            link.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            link.sendall(config_frame(rate_hz))
            self._links.append(link)
        for link in self._links:
            with link.makefile("rb") as commands:
                while int.from_bytes(command := commands.read(_COMMAND_BYTES)[-4:-2]) != Command.DATA_ON:
                    assert command, "the service hung up"

    def send(self, data):
        for link in self._links:
            link.sendall(data)


@contextmanager
def open_pmus():
    with socket.create_server(("127.0.0.1", 0), backlog=256) as server, ExitStack() as stack:
        server.settimeout(60)
        yield Pmus(server, stack)
