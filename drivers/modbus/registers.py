"""From a profile to read requests, and from the registers read to numbers. No I/O."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from drivers.blocks import Floats
from drivers.errors import InputError
from drivers.modbus.profile import Profile, Reading, Registers
from drivers.modbus.settings import UnitSettings

Readings = dict[Reading, Floats]
"""One poll of one meter, in the units that the names give. NaN where the meter has no value."""


@dataclass(frozen=True, slots=True)
class Request:
    address: int
    count: int

    @property
    def end(self) -> int:
        return self.address + self.count

    def __str__(self) -> str:
        return f"registers {self.address} to {self.end - 1}"


class RegisterMap:
    """A profile as one unit's settings correct it."""

    def __init__(self, profile: Profile, unit: UnitSettings) -> None:
        self.function = profile.function
        self._unit = unit
        self._low_word_first = (profile.word_order == "low_first") != unit.swap_words
        self._registers = _wanted(profile, unit)
        values = [
            Request(address + unit.address_offset, registers.width)
            for registers in self._registers.values()
            for address in registers.at
        ]
        if any(value.address < 0 or value.end > 65536 for value in values):
            raise InputError(f"address_offset = {unit.address_offset} puts registers outside 0 to 65535")
        self.requests = _join(values, profile.max_registers, profile.max_gap)
        self.gapless_requests = _join(values, profile.max_registers, 0)

    @property
    def marker(self) -> Request:
        """A request whose reply differs in length from every other's, so that it cannot be mistaken."""
        longest = max(self.gapless_requests, key=lambda request: request.count)
        taken = {request.count for request in self.requests + self.gapless_requests}
        # Even counts first: some meters refuse to read half a float.
        counts = [*range(2, longest.count, 2), *range(1, 126)]
        return Request(longest.address, next(count for count in counts if count not in taken))

    def decode(self, memory: Mapping[int, int]) -> Readings:
        """`memory` holds, by address, every register of `gapless_requests`."""
        return {name: self._numbers(registers, memory) for name, registers in self._registers.items()}

    def _numbers(self, registers: Registers, memory: Mapping[int, int]) -> Floats:
        starts = [address + self._unit.address_offset for address in registers.at]
        words = np.array(
            [[memory[start + word] for word in range(registers.width)] for start in starts],
            dtype="<u2" if self._unit.swap_bytes else ">u2",
        )
        ordered = words[:, ::-1] if self._low_word_first else words
        raw = np.frombuffer(ordered.tobytes(), np.dtype(registers.type).newbyteorder(">"))
        with np.errstate(all="ignore"):
            numbers = raw.astype(np.float64) * registers.scale
        if raw.dtype.kind != "f":
            # By common convention, the integer furthest from zero means "not available".
            limits = np.iinfo(registers.type)
            numbers[raw == (limits.min or limits.max)] = np.nan
        return numbers


def _wanted(profile: Profile, unit: UnitSettings) -> dict[Reading, Registers]:
    if not unit.line_voltages_only:
        return profile.registers
    if "line_voltage_v" not in profile.registers:
        raise InputError(f"line_voltages_only: the profile of the {profile.title} has no line_voltage_v")
    return {name: at for name, at in profile.registers.items() if name in ("line_voltage_v", "frequency_hz")}


def _join(values: list[Request], max_registers: int, max_gap: int) -> list[Request]:
    """Cover the values with few requests. A request ends between values, never inside one."""
    requests: list[Request] = []
    for value in sorted(values, key=lambda value: value.address):
        if requests:
            last = requests[-1]
            count = max(value.end, last.end) - last.address
            if value.address - last.end <= max_gap and count <= max_registers:
                requests[-1] = Request(last.address, count)
                continue
        requests.append(value)
    return requests
