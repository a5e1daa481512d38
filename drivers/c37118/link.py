"""The sockets to one device.

They are emptied on a timer and not watched: the kernel gathers frames far more cheaply than
an event loop that wakes for each one.
"""

import asyncio
import os
import socket
from collections.abc import AsyncIterator
from contextlib import ExitStack, asynccontextmanager, suppress
from typing import Any

from drivers.c37118.settings import C37118Settings
from drivers.errors import DeviceError

MAX_READ_BYTES = 1 << 18
_DATAGRAM_BYTES = 1 << 16
_MAX_DATAGRAMS = 4096
_UDP_BUFFER_BYTES = 1 << 21

Address = tuple[Any, ...]


class Link:
    def __init__(self, peer: Address, tcp: socket.socket | None, udp: socket.socket | None) -> None:
        self.ended = ""
        """Why no more will arrive, once that is so."""
        self.stranger = ""
        """The last other address that sent a datagram; those are ignored."""
        self._peer = peer
        self._tcp = tcp
        self._udp = udp

    def send(self, frame: bytes) -> None:
        # A command that fails is repeated, and a broken connection shows when it is read.
        with suppress(OSError):
            if self._tcp:
                self._tcp.send(frame)
            elif self._udp:
                self._udp.sendto(frame, self._peer)

    def read_stream(self) -> bytes:
        """What has arrived by TCP."""
        data = b""
        try:
            while self._tcp and len(data) < MAX_READ_BYTES and not self.ended:
                part = self._tcp.recv(_DATAGRAM_BYTES)
                self.ended = "" if part else "it closed the connection"
                data += part
        except BlockingIOError:
            pass
        except OSError as error:
            self.ended = f"the connection broke ({_cause(error)})"
        return data

    def read_datagrams(self) -> bytes:
        """What has arrived by UDP."""
        data = bytearray()
        with suppress(OSError):
            for _ in range(_MAX_DATAGRAMS):
                if not self._udp or len(data) >= MAX_READ_BYTES:
                    break
                part, sender = self._udp.recvfrom(_DATAGRAM_BYTES)
                if sender[0] == self._peer[0]:
                    data += part
                else:
                    self.stranger = sender[0]
        return bytes(data)


def describe_peer(settings: C37118Settings) -> str:
    host = f"[{settings.host}]" if ":" in settings.host else settings.host
    if (settings.transport, settings.mode) == ("udp", "spontaneous"):
        return f"PMU at {host} (to UDP port {settings.listen_port})"
    return f"PMU at {host}:{settings.device_port}"


@asynccontextmanager
async def open_link(settings: C37118Settings) -> AsyncIterator[Link]:
    with ExitStack() as sockets:
        try:
            family, peer, tcp = await _reach(settings, sockets)
        except (OSError, ValueError) as error:
            raise DeviceError(
                f"{describe_peer(settings)}: cannot connect ({_cause(error)}); "
                "check host, port and the network"
            ) from None
        udp = None
        if settings.by_datagram:
            udp = sockets.enter_context(socket.socket(family, socket.SOCK_DGRAM))
            _listen(udp, peer, settings)
        yield Link(peer, tcp, udp)


async def _reach(settings: C37118Settings, sockets: ExitStack) -> tuple[int, Address, socket.socket | None]:
    """Try each address of the host in turn."""
    loop = asyncio.get_running_loop()
    async with asyncio.timeout(settings.timeout_s):
        addresses = await loop.getaddrinfo(settings.host, settings.device_port, type=socket.SOCK_STREAM)
    failure = OSError("the host has no address")
    # UDP cannot tell which address answers, and PMUs seldom speak IPv6.
    for family, _, _, _, peer in sorted(addresses, key=lambda address: address[0] != socket.AF_INET):
        if settings.transport == "udp":
            return family, peer, None
        try:
            tcp = sockets.enter_context(socket.socket(family))
            tcp.setblocking(False)
            async with asyncio.timeout(settings.timeout_s):
                await loop.sock_connect(tcp, peer)
            return family, peer, tcp
        except OSError as error:
            failure = error
    raise failure


def _listen(udp: socket.socket, peer: Address, settings: C37118Settings) -> None:
    """Listen only on the interface that leads to the device."""
    try:
        with socket.socket(udp.family, socket.SOCK_DGRAM) as probe:
            probe.connect(peer)
            own_host, _, *scope = probe.getsockname()
        udp.setblocking(False)
        udp.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, _UDP_BUFFER_BYTES)
        udp.bind((own_host, settings.listen_port or 0, *scope))
    except OSError as error:
        raise DeviceError(
            f"{describe_peer(settings)}: cannot listen for it ({_cause(error)}); "
            "check the network, and give each source a listen_port of its own"
        ) from None


def _cause(error: Exception) -> str:
    if isinstance(error, TimeoutError):
        return "no answer"
    if isinstance(error, OSError) and error.errno:
        return os.strerror(error.errno) if error.errno > 0 else str(error.strerror)
    return str(error)
