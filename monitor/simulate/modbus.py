"""The simulated substation as a Modbus TCP gateway with one meter of each shipped profile behind it."""

import asyncio
import logging
from typing import Any

import numpy as np
from pymodbus.server import ModbusTcpServer
from pymodbus.simulator import DataType, SimData, SimDevice

from drivers.blocks import Complexes, PhasorBlock
from drivers.errors import VumonError
from drivers.modbus.profile import Profile, Reading, load_profile
from monitor.simulate.circuit import negative_sequence, positive_sequence
from monitor.simulate.live import Simulation
from monitor.simulate.substation import FEEDERS

METERS = {
    1: ("janitza-umg512", "F1"),
    2: ("janitza-umg604", "F2"),
    3: ("schneider-pm5000", "F3"),
    4: ("siemens-pac3200", "F4"),
    5: ("janitza-umg96rm", "F1"),
    6: ("acuvim-ii", "F2"),
    7: ("eastron-sdm630", "F3"),
}
"""By unit id: the profile, and the feeder that it measures."""
REFRESH_NS = 200_000_000
_ROWS_AHEAD = 50

Table = dict[str, Any]


def modbus_site(host: str, port: int) -> tuple[Table, Table, dict[str, Table]]:
    """The site-file tables of the source, the bus voltage and the feeders."""
    units = {feeder: {"id": unit, "profile": METERS[unit][0]} for unit, feeder in enumerate(FEEDERS, 1)}
    source = {"type": "modbus", "host": host, "port": port, "interval_s": 0.2, "units": units}
    feeders = {feeder: {"device": feeder, "channels": ["Ia", "Ib", "Ic"]} for feeder in FEEDERS}
    return source, {"device": FEEDERS[0], "channels": ["Va", "Vb", "Vc"]}, feeders


async def serve_modbus(simulation: Simulation, host: str, port: int) -> None:
    """Serve until cancelled."""

    def spoil(sending: bool, packet: bytes) -> bytes:
        spoilt = simulation.faults.spoil(packet) if sending else packet
        # Modbus TCP has no checksum, so no reader could notice a changed byte. The reply is cut instead.
        return packet if spoilt == packet else packet[: len(spoilt or b"") // 2]

    logging.getLogger("pymodbus").setLevel(logging.CRITICAL)
    devices = [_Meter(simulation, unit_id).device() for unit_id in METERS]
    server = ModbusTcpServer(devices, address=(host, port), trace_packet=spoil)
    try:
        await server.serve_forever(background=True)
    except RuntimeError:
        raise VumonError(
            f"cannot serve Modbus on {host}:{port}; the port may be taken or privileged"
        ) from None
    try:
        await asyncio.Future()
    finally:
        await server.shutdown()  # type: ignore[no-untyped-call]


class _Meter:
    def __init__(self, simulation: Simulation, unit_id: int) -> None:
        self._simulation = simulation
        self._unit_id = unit_id
        self._profile = load_profile(METERS[unit_id][0])
        self._column = 3 + 3 * FEEDERS.index(METERS[unit_id][1])
        self._measured_ns = -1
        self._ahead: PhasorBlock | None = None

    def device(self) -> SimDevice:
        addresses = [address for registers in self._profile.registers.values() for address in registers.at]
        first = max(min(addresses) - 2, 0)
        memory = SimData(first, count=max(addresses) + 4 - first, values=0, datatype=DataType.REGISTERS)
        return SimDevice(self._unit_id, simdata=[memory], action=self._refresh)

    async def _refresh(
        self, _function: int, first: int, _address: int, _count: int, memory: list[int], _written: object
    ) -> None:
        time_ns = self._simulation.now_ns() // REFRESH_NS * REFRESH_NS
        if time_ns != self._measured_ns:
            self._measured_ns = time_ns
            for address, word in _encode(self._profile, self._measure(time_ns)).items():
                memory[address - first] = word
        await self._simulation.faults.delay()

    def _measure(self, time_ns: int) -> dict[Reading, Any]:
        # Solving many instants costs hardly more than one, and most replies then need no solving.
        if self._ahead is None or time_ns not in self._ahead.time_ns:
            ahead_ns = time_ns + REFRESH_NS * np.arange(_ROWS_AHEAD)
            self._ahead = self._simulation.substation.phasors(ahead_ns, 5, meter=f"unit {self._unit_id}")
        block = self._ahead.rows(self._ahead.time_ns == time_ns)
        # A meter has no clock to refer its angles to, only its first voltage.
        row = block.values[0] * np.exp(-1j * np.angle(block.values[0, 0]))
        return _readings(row[:3], row[self._column : self._column + 3]) | {"frequency_hz": block.frequency_hz}


def _readings(voltage_v: Complexes, current_a: Complexes) -> dict[Reading, Any]:
    power_va = voltage_v * current_a.conj()
    return {
        "voltage_v": np.abs(voltage_v),
        "line_voltage_v": np.abs(voltage_v - np.roll(voltage_v, -1)),
        "voltage_real_v": voltage_v.real,
        "voltage_imaginary_v": voltage_v.imag,
        "voltage_angle_deg": np.angle(voltage_v, deg=True) % 360,
        "current_a": np.abs(current_a),
        "current_real_a": current_a.real,
        "current_imaginary_a": current_a.imag,
        "current_angle_deg": np.angle(current_a, deg=True) % 360,
        "active_power_w": power_va.real,
        "reactive_power_var": power_va.imag,
        "positive_sequence_v": np.abs(positive_sequence(voltage_v[None])),
        "negative_sequence_v": np.abs(negative_sequence(voltage_v[None])),
    }


def _encode(profile: Profile, readings: dict[Reading, Any]) -> dict[int, int]:
    memory: dict[int, int] = {}
    for name, registers in profile.registers.items():
        numbers = readings[name][-len(registers.at) :] / registers.scale
        dtype = np.dtype(registers.type).newbyteorder(">")
        raw = (numbers if dtype.kind == "f" else np.rint(numbers)).astype(dtype)
        for address, words in zip(registers.at, raw.view(">u2").reshape(-1, registers.width), strict=True):
            memory.update(enumerate(words.tolist(), address))
    return memory
