"""Bringing phasor streams to the base interval."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from drivers.blocks import NS_PER_S, Bools, Complexes, Floats, PhasorBlock, Times
from monitor.measure.rows import BASE_NS, Rows, join, take

PASS_UP_TO_HZ = 5.5
_LEAST_GAP_NS = 50_000_000
_LONGEST_SLIP_STEP_NS = 500_000_000
"""Beyond this step, an angle that turns by a hertz would be misread as a slower one."""
_EARLY_NS = 1_000_000
"""Frames are often stamped a little before their instant, such as 0.199999 s."""


@dataclass(frozen=True, slots=True)
class _Frames:
    time_ns: Times
    values: Complexes
    frequency_hz: Floats
    flagged: Bools
    synchronised: Bools


def nominal_for_rate(rate_hz: float) -> float | None:
    """The nominal frequency that a reporting rate belongs to, if it belongs to only one."""
    rate = round(rate_hz)
    fits = [hz for hz in (50.0, 60.0) if rate >= 2 and (hz % rate == 0 or rate % hz == 0)]
    return fits[0] if len(fits) == 1 and abs(rate_hz - rate) < 0.01 * rate else None


class PhasorReducer:
    """Turns chosen columns of one device's phasor blocks into Rows.

    Faster streams are averaged over each 200 ms of UTC; slower ones pass at their own rate. The
    first `leading` columns tell the frequency and are watched for dips.
    """

    def __init__(self, columns: Sequence[int], leading: int, nominal_hz: float | None) -> None:
        self.nominal_hz = nominal_hz
        self.nominal_assumed = False
        self._columns = list(columns)
        self._leading = leading
        self._period_ns = 0.0
        self._waiting: _Frames | None = None
        self._previous: _Frames | None = None

    def feed(self, block: PhasorBlock) -> list[Rows]:
        """Take a block that is later than the one before it."""
        period_ns = NS_PER_S / block.rate_hz
        found = self.flush() if abs(period_ns - self._period_ns) > 0.2 * period_ns else []
        self._period_ns = period_ns
        self._settle_nominal(block)
        count = len(block)
        frames = _Frames(
            block.time_ns,
            block.values[:, self._columns],
            np.full(count, np.nan) if block.frequency_hz is None else block.frequency_hz,
            np.zeros(count, bool) if block.flagged is None else block.flagged,
            np.full(count, block.synchronised),
        )
        if self._waiting is not None:
            frames = join([self._waiting, frames])
        ready = self._ready(frames)
        self._waiting = take(frames, slice(ready, None)) if ready < len(frames.time_ns) else None
        return [*found, self._reduce(take(frames, slice(ready)))] if ready else found

    def flush(self) -> list[Rows]:
        frames, self._waiting = self._waiting, None
        return [] if frames is None else [self._reduce(frames)]

    def _settle_nominal(self, block: PhasorBlock) -> None:
        if self.nominal_hz is not None:
            return
        if block.frequency_hz is not None and np.isfinite(block.frequency_hz[0]):
            self.nominal_hz = 50.0 if block.frequency_hz[0] < 55 else 60.0
            return
        self.nominal_hz = nominal_for_rate(block.rate_hz)
        if self.nominal_hz is None:
            self.nominal_hz, self.nominal_assumed = 50.0, self._period_ns <= _LONGEST_SLIP_STEP_NS

    def _passes(self) -> bool:
        return self._period_ns * PASS_UP_TO_HZ >= NS_PER_S

    def _ready(self, frames: _Frames) -> int:
        """How many frames can be reduced now."""
        count = len(frames.time_ns)
        if self._passes():
            # The very first frame needs the second to tell its frequency.
            alone = self._previous is None and count == 1 and self._period_ns <= _LONGEST_SLIP_STEP_NS
            return 0 if alone else count
        window = (frames.time_ns + _EARLY_NS) // BASE_NS
        return int(window.searchsorted(window[-1]))

    def _reduce(self, frames: _Frames) -> Rows:
        step_ns, turn = self._steps(frames)
        # A slower source's values stand apart anyway, and one lost poll should not void its ten minutes.
        lost_steps = 1.6 if self._period_ns > 1.5 * BASE_NS else 0.6
        gap = step_ns - self._period_ns > max(lost_steps * self._period_ns, _LEAST_GAP_NS)
        self._previous = take(frames, slice(-1, None))
        return (
            self._pass(frames, step_ns, turn, gap)
            if self._passes()
            else self._average(frames, step_ns, turn, gap)
        )

    def _steps(self, frames: _Frames) -> tuple[Times, Complexes]:
        """For each frame, the time since the one before, and a phasor with the angle gained since."""
        before = self._previous or take(frames, slice(1))
        time_ns = np.concatenate((before.time_ns, frames.time_ns))
        lead = np.concatenate((before.values[:, : self._leading], frames.values[:, : self._leading]))
        turn = (lead[1:] * lead[:-1].conj()).sum(axis=1)
        unusable = ~np.isfinite(turn)
        if self._passes():
            # A meter that keeps its first phase at zero degrees shows no slip.
            unusable |= (lead[1:, 0].imag == 0) & (lead[:-1, 0].imag == 0)
        return time_ns[1:] - time_ns[:-1], np.where(unusable, 0, turn)

    def _pass(self, frames: _Frames, step_ns: Times, turn: Complexes, gap: Bools) -> Rows:
        known = (turn != 0) & (step_ns > 0) & (step_ns <= _LONGEST_SLIP_STEP_NS)
        slip_hz = np.where(known, np.angle(turn) / (2 * np.pi) * NS_PER_S / np.maximum(step_ns, 1), np.nan)
        if step_ns[0] == 0 and len(slip_hz) > 1:
            slip_hz[0] = slip_hz[1]
        size = np.abs(frames.values[:, : self._leading])
        return Rows(
            time_ns=frames.time_ns,
            centre_ns=frames.time_ns,
            step_s=np.full(len(size), self._period_ns / NS_PER_S),
            phasors=frames.values,
            frequency_hz=self._frequency(frames.frequency_hz, slip_hz),
            low=size,
            high=size,
            flagged=frames.flagged | gap,
            synchronised=frames.synchronised,
        )

    def _average(self, frames: _Frames, step_ns: Times, turn: Complexes, gap: Bools) -> Rows:
        window = (frames.time_ns + _EARLY_NS) // BASE_NS
        opens = np.concatenate(([True], window[1:] != window[:-1]))
        first, member = opens.nonzero()[0], opens.cumsum() - 1
        count = np.bincount(member)
        start_ns = window[first] * BASE_NS

        # Off nominal frequency the phasors spin, and a plain mean would shrink them.
        regular = np.abs(step_ns - self._period_ns) < 0.3 * self._period_ns
        turned = np.add.reduceat(np.where(regular, turn, 0), first)
        slip_rad = np.angle(turned) / self._period_ns
        since_ns = frames.time_ns - start_ns[member]
        centre_ns = np.add.reduceat(since_ns, first) / count
        still = frames.values * np.exp(-1j * slip_rad[member] * (since_ns - centre_ns[member]))[:, None]
        mean: Any = np.add.reduceat(still, first) / count[:, None]

        size = np.abs(frames.values[:, : self._leading])
        lacking_ns = BASE_NS - count * self._period_ns
        slip_hz = np.where(turned != 0, slip_rad * NS_PER_S / (2 * np.pi), np.nan)
        return Rows(
            time_ns=start_ns + BASE_NS,
            centre_ns=start_ns + np.rint(centre_ns).astype(np.int64),
            step_s=np.full(len(first), BASE_NS / NS_PER_S),
            phasors=mean,
            frequency_hz=self._frequency(np.add.reduceat(frames.frequency_hz, first) / count, slip_hz),
            low=np.minimum.reduceat(size, first),
            high=np.maximum.reduceat(size, first),
            flagged=np.logical_or.reduceat(frames.flagged | gap, first)
            | ((lacking_ns > BASE_NS / 2 + _EARLY_NS) & (step_ns[first] > 0)),
            synchronised=np.logical_and.reduceat(frames.synchronised, first),
        )

    def _frequency(self, told_hz: Floats, slip_hz: Floats) -> Floats:
        return np.where(np.isfinite(told_hz), told_hz, (self.nominal_hz or 50.0) + slip_hz)
