"""Data frames: many at a time, from bytes to phasor blocks."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from drivers.blocks import NS_PER_S, Bools, Channel, Complexes, Floats, PhasorBlock, Times
from drivers.c37118.config import Config, Phasor, Pmu
from drivers.c37118.frames import HEADER
from drivers.naming import describe_all

Octets = NDArray[np.uint8]
"""Shape (frames, bytes of a frame)."""

# Bits of STAT.
_INVALID = 0x8000
_PMU_ERROR = 0x4000
_SYNC_LOST = 0x2000
_SORTED_BY_ARRIVAL = 0x1000
_CONFIG_CHANGE = 0x0400
_TIME_ERROR_OVER_10_US = 0x0100

_WORST_GOOD_TIME_QUALITY = 5
"""The header's code for a clock within 10 microseconds, which is 0.2 degrees."""
_ABSENT = -0x8000
_REORDER_NS = 2 * NS_PER_S


def _field(frames: Octets, offset: int, dtype: str, count: int = 1) -> NDArray[Any]:
    return frames[:, offset : offset + count * int(dtype[-1])].view(dtype)


@dataclass(frozen=True, slots=True)
class Stamps:
    """What the headers of some frames say about time."""

    time_ns: Times
    locked: Bools


def read_stamps(frames: Octets, config: Config) -> Stamps:
    second, word = _field(frames, 6, ">u4", 2).astype(np.int64).T
    fraction_s = (word & 0xFFFFFF) / config.time_base
    # A time base cannot hold every reporting instant (1/60 s in microseconds), so restore the exact one.
    instant_s = np.rint(fraction_s * config.rate_hz) / config.rate_hz
    fraction_s = np.where(np.abs(instant_s - fraction_s) * config.time_base <= 1, instant_s, fraction_s)
    time_ns = second * NS_PER_S + np.rint(fraction_s * NS_PER_S).astype(np.int64)
    return Stamps(time_ns, (word >> 24 & 0xF <= _WORST_GOOD_TIME_QUALITY) & (fraction_s <= 1))


def rising_stretches(time_ns: Times) -> list[slice | NDArray[np.intp]]:
    """Select frames so that time rises: sort out small disorder and repeats, and cut at a step back."""
    step_ns = time_ns[1:] - time_ns[:-1]
    if (step_ns > 0).all():
        return [slice(None)]
    cuts = [0, *(np.flatnonzero(step_ns < -_REORDER_NS) + 1), len(time_ns)]
    return [start + np.unique(time_ns[start:end], return_index=True)[1] for start, end in pairwise(cuts)]


class PmuReader:
    """Reads one PMU's part of a stream's data frames."""

    def __init__(self, pmu: Pmu, device: str, offset: int, rate_hz: float) -> None:
        self.device = device
        self.problem = ""
        """What the newest frame says is wrong."""
        self._pmu = pmu
        self._offset = offset
        self._rate_hz = rate_hz
        self._channels = _channels(pmu.phasors)
        with np.errstate(all="ignore"):
            self._factors = np.array([each.scale * np.exp(-1j * each.offset_rad) for each in pmu.phasors])

    def announces_change(self, frames: Octets) -> Bools:
        return np.asarray(_field(frames, self._offset, ">u2")[:, 0] & _CONFIG_CHANGE != 0)

    def blocks(
        self, frames: Octets, stamps: Stamps, doubted: Bools, require_sync: bool
    ) -> Iterator[PhasorBlock]:
        """Yield one block, or several if the clock is locked for only some of the frames."""
        if not self._channels:
            return
        stat = _field(frames, self._offset, ">u2")[:, 0].astype(np.uint16)
        locked = stamps.locked & (stat & (_SYNC_LOST | _SORTED_BY_ARRIVAL | _TIME_ERROR_OVER_10_US) == 0)
        with np.errstate(all="ignore"):
            values, frequency_hz = self._phasors(frames), self._frequency_hz(frames)
        invalid = stat & _INVALID != 0
        if invalid.any() or not np.isfinite(values.view(np.float64)).all():
            values[invalid[:, None] | ~np.isfinite(values)] = complex(np.nan, np.nan)
            frequency_hz[invalid] = np.nan
        untimely = ~locked & require_sync
        flagged = doubted | untimely | (stat & (_INVALID | _PMU_ERROR) != 0)
        self.problem = _problem(int(stat[-1]), bool(untimely[-1]), bool(doubted[-1]))
        cuts = [0, *((locked[1:] != locked[:-1]).nonzero()[0] + 1), len(frames)]
        for start, end in pairwise(cuts):
            yield PhasorBlock(
                channels=self._channels,
                time_ns=stamps.time_ns[start:end],
                values=values[start:end],
                rate_hz=self._rate_hz,
                nominal_hz=self._pmu.nominal_hz,
                device=self.device,
                synchronised=bool(locked[start]),
                frequency_hz=frequency_hz[start:end],
                flagged=flagged[start:end],
            )

    def _phasors(self, frames: Octets) -> Complexes:
        number_format = self._pmu.format
        raw = _field(
            frames, self._offset + 2, ">f4" if number_format.float_phasors else ">i2", 2 * len(self._channels)
        )
        pairs = raw.astype(np.float32)
        if not number_format.float_phasors:
            pairs[raw == _ABSENT] = np.nan
            if number_format.polar:
                # Magnitudes are unsigned, so only the angle can mark a phasor as absent.
                pairs[:, 0::2] = raw[:, 0::2].view(">u2")
                pairs[:, 1::2] *= 1e-4
        if number_format.polar:
            # A frame has no more than single precision, in which a sine costs a tenth.
            first, second = pairs.reshape(-1, 2).T
            cosine, sine = np.cos(second), np.sin(second)
            np.multiply(first, sine, out=second)
            first *= cosine
        return np.asarray(pairs.view(np.complex64).astype(np.complex128) * self._factors)

    def _frequency_hz(self, frames: Octets) -> Floats:
        pmu = self._pmu
        offset = self._offset + 2 + len(pmu.phasors) * (8 if pmu.format.float_phasors else 4)
        if pmu.format.float_frequency:
            frequency_hz = _field(frames, offset, ">f4")[:, 0].astype(np.float64)
        else:
            frequency_hz = pmu.nominal_hz + _field(frames, offset, ">i2")[:, 0] / 1000
        # This also catches the marker for an absent integer, and the 0 Hz of a dead bus.
        return np.where(np.abs(frequency_hz - pmu.nominal_hz) < pmu.nominal_hz / 2, frequency_hz, np.nan)


def pmu_readers(config: Config, devices: list[str]) -> list[PmuReader]:
    readers, offset = [], HEADER.size
    for pmu, device in zip(config.pmus, devices, strict=True):
        readers.append(PmuReader(pmu, device, offset, config.rate_hz))
        offset += pmu.data_bytes
    return readers


def _problem(stat: int, untimely: bool, doubted: bool) -> str:
    if stat & _INVALID:
        return "it marks its data as invalid or as a test, so the values are missing"
    if stat & _PMU_ERROR:
        return "it reports an error of its own, so the values are flagged"
    if untimely:
        return "its clock is not locked to UTC, so the values are flagged"
    if doubted:
        return "it announced a new configuration, so the values are flagged until that arrives"
    return ""


def _channels(phasors: tuple[Phasor, ...]) -> tuple[Channel, ...]:
    return describe_all(
        [phasor.name or f"phasor {number}" for number, phasor in enumerate(phasors, start=1)],
        units=["V" if phasor.quantity == "voltage" else "A" for phasor in phasors],
        phases=[phasor.component for phasor in phasors],
    )
