"""Random signals that depend only on a seed and the time.

Any process can evaluate them at any instant, in any order, and get the same answer.
"""

from zlib import crc32

import numpy as np
from numpy.typing import NDArray

from drivers.blocks import NS_PER_S, Complexes, Floats, Times


def _mix(state: NDArray[np.uint64]) -> NDArray[np.uint64]:
    """The SplitMix64 finaliser."""
    state = (state ^ (state >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    state = (state ^ (state >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return state ^ (state >> np.uint64(31))


class Signals:
    """`count` independent signals. Every method returns shape (times, count)."""

    def __init__(self, seed: int, name: str, count: int) -> None:
        first = crc32(f"{seed}/{name}".encode()) << 24
        self._keys = _mix(np.arange(first, first + count, dtype=np.uint64))

    def _bits(self, index: Times) -> NDArray[np.uint64]:
        return _mix(_mix(index.astype(np.uint64))[:, None] + self._keys)

    def draw(self, index: Times) -> Floats:
        """A number between -1 and 1 for each index."""
        return np.asarray((self._bits(index) >> np.uint64(11)) * 2.0**-52 - 1)

    def drift(self, time_ns: Times, period_s: float) -> Floats:
        """Glide between -1 and 1, to a new level in each period."""
        period_ns = round(period_s * NS_PER_S)
        slot, into_ns = np.divmod(time_ns, period_ns)
        part = (into_ns / period_ns)[:, None]
        before = self.draw(slot)
        return before + (self.draw(slot + 1) - before) * part * part * (3 - 2 * part)

    def steps(self, time_ns: Times, period_s: float) -> Floats:
        """Jump to a new level between -1 and 1, at a random moment of each period."""
        period_ns = round(period_s * NS_PER_S)
        slot, into_ns = np.divmod(time_ns, period_ns)
        switched = (2 * into_ns / period_ns - 1)[:, None] >= self.draw(~slot)
        return np.where(switched, self.draw(slot), self.draw(slot - 1))

    def noise(self, time_ns: Times) -> Complexes:
        """White Gaussian noise, with unit deviation in the real and in the imaginary part."""
        bits = self._bits(time_ns)
        radius = np.sqrt(-2 * np.log(((bits >> np.uint64(32)) + 1.0) * 2.0**-32))
        turn = (bits & np.uint64(0xFFFFFFFF)) * 2.0**-32
        return np.asarray(radius * np.exp(2j * np.pi * turn), dtype=np.complex128)
