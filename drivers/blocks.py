"""What every driver yields: blocks of waveform samples or of phasors.

Values are primary V and A wherever the source says how to get them, and NaN where missing.
Times are UTC nanoseconds since 1970 and rise within a block.
"""

from dataclasses import dataclass, replace
from typing import Literal, Self

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Complexes = NDArray[np.complex128]
Times = NDArray[np.int64]
Bools = NDArray[np.bool_]

Quantity = Literal["voltage", "current"]
Phase = Literal["a", "b", "c", "ab", "bc", "ca", "ba", "cb", "ac", "n"]

NS_PER_S = 1_000_000_000


@dataclass(frozen=True, slots=True)
class Channel:
    """One column of a block."""

    name: str
    """The source's own name, trimmed and unique in its device; of a pair, the magnitude's."""
    quantity: Quantity | None = None
    phase: Phase | None = None
    """None where unknown, and for sequence components."""
    circuit: str = ""
    """What the three phases of one set have in common, such as a feeder's name."""


@dataclass(frozen=True, slots=True, kw_only=True)
class WaveformBlock:
    """Instantaneous samples."""

    channels: tuple[Channel, ...]
    time_ns: Times
    """Shape (n,). Steps may vary a little, as with relays that track the frequency."""
    values: Floats
    """Shape (n, channels)."""
    rate_hz: float
    nominal_hz: float | None = None
    device: str = ""
    """Tells apart the devices behind one source: PMUs in a stream, units on a line, topics."""
    synchronised: bool = False
    """The clock is locked to UTC well enough to compare angles with another device."""
    skew_s: tuple[float, ...] | None = None
    """How long after `time_ns` each channel was sampled."""

    def __len__(self) -> int:
        return len(self.time_ns)

    def rows(self, which: slice | Bools) -> Self:
        return replace(self, time_ns=self.time_ns[which], values=self.values[which])


@dataclass(frozen=True, slots=True, kw_only=True)
class PhasorBlock:
    """RMS phasors of the fundamental. All channels of a row share one angle reference."""

    channels: tuple[Channel, ...]
    time_ns: Times
    values: Complexes
    """Shape (n, channels)."""
    rate_hz: float
    """Rows a second when none is lost. It must not depend on how the input is cut into blocks."""
    nominal_hz: float | None = None
    device: str = ""
    synchronised: bool = False
    """Angles are synchrophasor angles: against a cosine at nominal frequency, locked to UTC."""
    frequency_hz: Floats | None = None
    """Shape (n,), where the device measures it."""
    flagged: Bools | None = None
    """Shape (n,): rows that the device itself doubts."""

    def __len__(self) -> int:
        return len(self.time_ns)

    def rows(self, which: slice | Bools) -> Self:
        return replace(
            self,
            time_ns=self.time_ns[which],
            values=self.values[which],
            frequency_hz=None if self.frequency_hz is None else self.frequency_hz[which],
            flagged=None if self.flagged is None else self.flagged[which],
        )


Block = WaveformBlock | PhasorBlock
