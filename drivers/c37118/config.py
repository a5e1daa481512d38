"""Configuration frames CFG-2 and CFG-3: what a stream's data frames hold."""

import math
import struct
from dataclasses import dataclass, replace
from typing import Any

from drivers.blocks import Quantity
from drivers.c37118.frames import ENVELOPE_BYTES, Kind

MAX_CONFIG_BYTES = 1 << 20
"""Of a CFG-3 put together from fragments."""

_NAME_BYTES = 16
_BITS_PER_DIGITAL = 16
_ONLY_FRAGMENT, _FIRST_FRAGMENT, _LAST_FRAGMENT = 0, 1, 0xFFFF
_COMPONENTS = {0: "0", 1: "+", 2: "-", 4: "A", 5: "B", 6: "C"}


class ConfigError(ValueError):
    """A configuration frame with a good checksum that makes no sense."""


@dataclass(frozen=True, slots=True)
class Format:
    """The FORMAT word, from its lowest bit up."""

    polar: bool
    float_phasors: bool
    float_analogs: bool
    float_frequency: bool


@dataclass(frozen=True, slots=True)
class Phasor:
    name: str
    quantity: Quantity
    scale: float
    """V or A for each unit sent; NaN if the device gives none for its integers."""
    offset_rad: float = 0.0
    """Taken off the angle sent."""
    component: str = ""
    """From CFG-3: the phase ("A", "B", "C") or the sequence ("0", "+", "-")."""


@dataclass(frozen=True, slots=True, kw_only=True)
class Pmu:
    station: str
    id: int
    format: Format
    phasors: tuple[Phasor, ...]
    analogs: int
    digitals: int
    nominal_hz: int
    change_count: int

    @property
    def data_bytes(self) -> int:
        return (
            2
            + len(self.phasors) * (8 if self.format.float_phasors else 4)
            + (8 if self.format.float_frequency else 4)
            + self.analogs * (4 if self.format.float_analogs else 2)
            + self.digitals * 2
        )


@dataclass(frozen=True, slots=True, kw_only=True)
class Config:
    kind: Kind
    time_base: int
    rate_hz: float
    pmus: tuple[Pmu, ...]

    @property
    def frame_bytes(self) -> int:
        return ENVELOPE_BYTES + sum(pmu.data_bytes for pmu in self.pmus)


class _Cursor:
    def __init__(self, data: bytes) -> None:
        self._data = data
        self._position = 0

    def take(self, size: int) -> bytes:
        start, self._position = self._position, self._position + size
        if self._position > len(self._data):
            raise ConfigError("it ends before all that it announces")
        return self._data[start : self._position]

    def unpack(self, layout: str) -> tuple[Any, ...]:
        return struct.unpack(layout, self.take(struct.calcsize(layout)))

    def name(self, size: int | None = None) -> str:
        """Read a name of fixed size or, as in CFG-3, one that follows its length."""
        raw = self.take(self.take(1)[0] if size is None else size).lstrip(b"\0").partition(b"\0")[0]
        try:
            text = raw.decode()
        except UnicodeDecodeError:
            text = raw.decode("latin-1")
        return "".join(letter if letter.isprintable() else " " for letter in text).strip()


def parse_config(kind: Kind, payload: bytes) -> Config:
    """Parse a CFG-2 frame's payload, or a CFG-3's after `Fragments` has joined it."""
    cursor = _Cursor(payload)
    time_base, count = cursor.unpack(">IH")
    time_base &= 0xFFFFFF
    pmus = tuple(_pmu(cursor, kind) for _ in range(count))
    (rate,) = cursor.unpack(">h")
    for name, value in (("TIME_BASE", time_base), ("NUM_PMU", count), ("DATA_RATE", rate)):
        if not value:
            raise ConfigError(f"its {name} is 0")
    return Config(kind=kind, time_base=time_base, rate_hz=float(rate) if rate > 0 else -1 / rate, pmus=pmus)


def _pmu(cursor: _Cursor, kind: Kind) -> Pmu:
    third = kind is Kind.CFG3
    name_bytes = None if third else _NAME_BYTES
    station = cursor.name(name_bytes)
    pmu_id, format_word, phasor_count, analogs, digitals = cursor.unpack(">H16x4H" if third else ">5H")
    number_format = Format(*(bool(format_word >> bit & 1) for bit in range(4)))
    names = [cursor.name(name_bytes) for _ in range(phasor_count)]
    for _ in range(analogs + _BITS_PER_DIGITAL * digitals):
        cursor.name(name_bytes)
    read_scale = _phscale if third else _phunit
    phasors = [read_scale(cursor, name, number_format) for name in names]
    if all(phasor.component == "0" for phasor in phasors):
        # A device that leaves the field at 0 calls everything zero sequence; the names must tell.
        phasors = [replace(phasor, component="") for phasor in phasors]
    # Scales of analogs and masks of digitals; in CFG-3 also position, class, window and delay.
    cursor.take(8 * analogs + 4 * digitals + 21 if third else 4 * analogs + 4 * digitals)
    nominal, change_count = cursor.unpack(">HH")
    return Pmu(
        station=station,
        id=pmu_id,
        format=number_format,
        phasors=tuple(phasors),
        analogs=analogs,
        digitals=digitals,
        nominal_hz=50 if nominal & 1 else 60,
        change_count=change_count,
    )


def _phunit(cursor: _Cursor, name: str, number_format: Format) -> Phasor:
    (word,) = cursor.unpack(">I")
    scale = 1.0 if number_format.float_phasors else (word & 0xFFFFFF) * 1e-5 or math.nan
    return Phasor(name, "current" if word >> 24 else "voltage", scale)


def _phscale(cursor: _Cursor, name: str, number_format: Format) -> Phasor:
    phasor_type, scale, offset_rad = cursor.unpack(">2xBxff")
    scale = scale or (1.0 if number_format.float_phasors else math.nan)
    quantity: Quantity = "current" if phasor_type & 8 else "voltage"
    return Phasor(name, quantity, scale, offset_rad, _COMPONENTS.get(phasor_type & 7, ""))


class Fragments:
    """Joins the frames of a CFG-3."""

    def __init__(self) -> None:
        self._joined = bytearray()
        self._next_index: int | None = None

    def add(self, payload: bytes) -> bytes | None:
        """Return the whole payload, without CONT_IDX, once its last fragment is in."""
        index = int.from_bytes(payload[:2])
        expected, self._next_index = self._next_index, None
        if index in (_ONLY_FRAGMENT, _FIRST_FRAGMENT):
            self._joined.clear()
        elif expected is None or index not in (expected, _LAST_FRAGMENT):
            raise ConfigError("one of its fragments is missing")
        if len(self._joined) + len(payload) > MAX_CONFIG_BYTES:
            raise ConfigError(f"it is longer than the limit of {MAX_CONFIG_BYTES} bytes")
        self._joined += payload[2:]
        if index in (_ONLY_FRAGMENT, _LAST_FRAGMENT):
            return bytes(self._joined)
        self._next_index = index + 1
        return None
