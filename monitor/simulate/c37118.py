"""The simulated substation as a PMU that takes commands by TCP and by UDP."""

import asyncio
import struct
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import asynccontextmanager, suppress
from functools import lru_cache
from typing import Any, cast

import numpy as np

from drivers.blocks import NS_PER_S, PhasorBlock, Times
from drivers.c37118.frames import ENVELOPE_BYTES, Command, Framer, Kind, encode_frame, seal
from drivers.errors import InputError
from monitor.simulate.live import Simulation
from monitor.simulate.site import SourceParts, named_channels
from monitor.simulate.substation import CHANNELS, time_grid

STREAM_ID = 1
STATION = "VUMON SIM"

_TIME_BASE = 1_000_000
_POLAR_FLOATS = 0b1111
_DATA = np.dtype(
    [
        ("sync_size_id", ">u2", 3),
        ("second", ">u4"),
        ("fraction", ">u4"),
        ("stat", ">u2"),
        ("phasors", ">f4", (len(CHANNELS), 2)),
        ("frequency_hz", ">f4"),
        ("rocof_hz_per_s", ">f4"),
    ]
)
_FRAMES_PER_PAGE = 500
_MAX_UDP_CLIENTS = 16
# UDP has no back-pressure, so history goes out in small bursts that a receiver's buffer can hold.
_UDP_BURST, _UDP_PAUSE_S = 20, 0.04

_Send = Callable[[list[bytes]], Awaitable[None]]


def encode_config(kind: Kind, rate_hz: float, nominal_hz: int) -> bytes:
    """The payload of a CFG-1, CFG-2 or CFG-3 frame."""
    counts = struct.pack(">4H", _POLAR_FLOATS, len(CHANNELS), 0, 0)
    currents = [channel.quantity == "current" for channel in CHANNELS]
    names = [name.encode() for name in (STATION, *(channel.name for channel in CHANNELS))]
    if kind is Kind.CFG3:
        station, *labels = (bytes([len(name)]) + name for name in names)
        types = [
            8 * current + 4 + "abc".index(str(each.phase))
            for current, each in zip(currents, CHANNELS, strict=True)
        ]
        scales = b"".join(struct.pack(">2xBxff", phasor_type, 1, 0) for phasor_type in types)
        # No position, measurement class, and a window and delay of zero.
        site = struct.pack(">3fc2i", np.inf, np.inf, np.inf, b"M", 0, 0)
        pmu = station + struct.pack(">H16x", STREAM_ID) + counts + b"".join(labels) + scales + site
    else:
        station, *labels = (name.ljust(16) for name in names)
        units = b"".join(struct.pack(">I", current << 24 | 100_000) for current in currents)
        pmu = station + struct.pack(">H", STREAM_ID) + counts + b"".join(labels) + units
    rate = round(rate_hz) if rate_hz >= 1 else -round(1 / rate_hz)
    body = struct.pack(">IH", _TIME_BASE, 1) + pmu + struct.pack(">HHh", nominal_hz == 50, 0, rate)
    return bytes(2) + body if kind is Kind.CFG3 else body


def encode_data(block: PhasorBlock) -> list[bytes]:
    """One data frame for each row."""
    rows = np.zeros(len(block), _DATA)
    rows["sync_size_id"] = 0xAA01, _DATA.itemsize + 2, STREAM_ID
    rows["second"], fraction_ns = np.divmod(block.time_ns, NS_PER_S)
    rows["fraction"] = np.round(fraction_ns * _TIME_BASE / NS_PER_S)
    rows["phasors"] = np.stack([np.abs(block.values), np.angle(block.values)], axis=-1)
    rows["frequency_hz"] = block.frequency_hz
    data = rows.tobytes()
    return [seal(data[start : start + _DATA.itemsize]) for start in range(0, len(data), _DATA.itemsize)]


class _Pmu:
    """The frames that all clients share."""

    def __init__(self, simulation: Simulation, rate_hz: float) -> None:
        exact = rate_hz if rate_hz >= 1 else 1 / rate_hz
        if abs(exact - round(exact)) > 1e-3 or exact > 1000:
            raise InputError(
                f"--rate-hz: C37.118 cannot send {rate_hz:g} frames a second; "
                "choose a whole number up to 1000, or one frame in a whole number of seconds (0.2)"
            )
        self.simulation = simulation
        self.rate_hz = round(exact) if rate_hz >= 1 else 1 / round(exact)
        self._page_ns = round(_FRAMES_PER_PAGE / self.rate_hz) * NS_PER_S or NS_PER_S
        # Solving the circuit costs about the same for one frame as for hundreds.
        self._page = lru_cache(maxsize=64)(self._encode_page)

    def data(self, time_ns: Times) -> list[bytes]:
        return [self._page(instant // self._page_ns)[instant] for instant in time_ns.tolist()]

    def reply(self, command: int) -> bytes | None:
        second = self.simulation.now_ns() // NS_PER_S
        if command == Command.SEND_HEADER:
            return encode_frame(Kind.HEADER, STREAM_ID, second, b"A substation simulated by vumon")
        kinds: dict[int, Kind] = {
            Command.SEND_CFG1: Kind.CFG1,
            Command.SEND_CFG2: Kind.CFG2,
            Command.SEND_CFG3: Kind.CFG3,
        }
        if kind := kinds.get(command):
            payload = encode_config(kind, self.rate_hz, self.simulation.substation.nominal_hz)
            return encode_frame(kind, STREAM_ID, second, payload)
        return None

    def _encode_page(self, page: int) -> dict[int, bytes]:
        time_ns = time_grid(page * self._page_ns, (page + 1) * self._page_ns, self.rate_hz)
        block = self.simulation.substation.phasors(time_ns, self.rate_hz)
        return dict(zip(time_ns.tolist(), encode_data(block), strict=True))


class _Client:
    def __init__(self, pmu: _Pmu, send: _Send) -> None:
        self._pmu = pmu
        self._send = send
        self._framer = Framer()
        self._streaming: asyncio.Task[None] | None = None

    def obey(self, data: bytes) -> list[bytes]:
        """Carry out the commands in some bytes and return the replies."""
        replies = []
        for run in self._framer.feed(data):
            if (run.kind, run.stream_id) != (Kind.COMMAND, STREAM_ID) or run.frame_bytes < ENVELOPE_BYTES + 2:
                continue
            command = int.from_bytes(run.payload[:2])
            if command == Command.DATA_OFF:
                self.stop()
            elif command == Command.DATA_ON:
                self._streaming = self._streaming or asyncio.create_task(self._stream())
            elif reply := self._pmu.reply(command):
                replies.append(reply)
        return replies

    def stop(self) -> None:
        if self._streaming:
            self._streaming.cancel()
        self._streaming = None

    async def _stream(self) -> None:
        simulation = self._pmu.simulation
        with suppress(OSError):
            async for time_ns in simulation.ticks(self._pmu.rate_hz):
                frames = map(simulation.faults.spoil, self._pmu.data(time_ns))
                await self._send([frame for frame in frames if frame])


class _UdpServer(asyncio.DatagramProtocol):
    def __init__(self, pmu: _Pmu) -> None:
        self._pmu = pmu
        self._clients: dict[tuple[Any, ...], _Client] = {}

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._transport = cast(asyncio.DatagramTransport, transport)

    def connection_lost(self, error: Exception | None) -> None:
        for client in self._clients.values():
            client.stop()

    def datagram_received(self, data: bytes, address: tuple[Any, ...]) -> None:
        async def send(frames: list[bytes]) -> None:
            for count, frame in enumerate(frames, start=1):
                self._transport.sendto(frame, address)
                if count % _UDP_BURST == 0:
                    await asyncio.sleep(_UDP_PAUSE_S)

        if address not in self._clients:
            # A client that dies never says so.
            if len(self._clients) >= _MAX_UDP_CLIENTS:
                self._clients.pop(next(iter(self._clients))).stop()
            self._clients[address] = _Client(self._pmu, send)
        for reply in self._clients[address].obey(data):
            self._transport.sendto(reply, address)


@asynccontextmanager
async def open_pmu(
    simulation: Simulation, host: str, port: int, rate_hz: float | None = None, *, udp: bool = False
) -> AsyncIterator[int]:
    """Serve by TCP, or by UDP, while the block runs. Yield the port; 0 asks for any free one."""
    pmu = _Pmu(simulation, rate_hz or simulation.substation.nominal_hz)
    if udp:
        loop = asyncio.get_running_loop()
        transport, _ = await loop.create_datagram_endpoint(lambda: _UdpServer(pmu), local_addr=(host, port))
        try:
            yield transport.get_extra_info("sockname")[1]
        finally:
            transport.abort()
        return
    connections: dict[asyncio.Task[None], asyncio.StreamWriter] = {}

    def accept(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        task = asyncio.create_task(_serve_connection(pmu, reader, writer))
        connections[task] = writer
        task.add_done_callback(connections.pop)

    async with await asyncio.start_server(accept, host, port) as server:
        try:
            yield server.sockets[0].getsockname()[1]
        finally:
            server.close()
            for writer in connections.values():
                writer.transport.abort()
            await asyncio.gather(*connections)


async def _serve_connection(pmu: _Pmu, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
    async def send(frames: list[bytes]) -> None:
        writer.write(b"".join(frames))
        await writer.drain()

    client = _Client(pmu, send)
    try:
        with suppress(OSError):
            while data := await reader.read(4096):
                if replies := client.obey(data):
                    await send(replies)
    finally:
        client.stop()
        writer.transport.abort()


def c37118_site(host: str, port: int) -> SourceParts:
    # The simulator's clock may run fast or begin in the past, and must not be corrected.
    source = {"type": "c37118", "host": host, "port": port, "id": STREAM_ID, "clock": "device"}
    return (source, *named_channels())
