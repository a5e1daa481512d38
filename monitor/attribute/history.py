"""The sliding window of usable values, and the changes within it."""

from dataclasses import dataclass
from math import ceil
from typing import Self

import numpy as np

from drivers.blocks import Complexes, Floats, Times
from monitor.attribute.rows import Rows

VOLTAGE, SUPPLY, BRANCHES = 0, 1, slice(2, None)
"""Positions on a channel axis."""


@dataclass(frozen=True, slots=True)
class Scale:
    """One way of taking changes: between the means of consecutive blocks of values."""

    block: int
    guarded: bool
    """Read each change one block further out on both sides.

    Meter noise and a lag of up to a block then cannot bias a fit, but more background gets into it.
    """


SYNCHRONOUS_SCALES = [Scale(1, False), Scale(1, True), Scale(3, False)]
MIN_BLOCKS = 40


@dataclass(frozen=True, slots=True, kw_only=True)
class Changes:
    """n changes. Arrays of shape (2, channels, n) hold the positive, then the negative sequence."""

    time_ns: Times
    level: Complexes
    inner: Complexes
    """Between adjacent blocks: it tells when something happened."""
    outer: Complexes
    """What the fit has to explain; `inner` again unless guarded."""
    guarded: bool
    smear: float
    """The fraction of a change that may be missed because the meters lag each other."""


@dataclass(frozen=True, slots=True)
class History:
    """Values that can be learnt from. A gap is simply one more change, which the equations also hold for."""

    time_ns: Times
    lag: Floats
    """The skew between the meters, in values."""
    phasors: Complexes
    """Shape (2, channels, n)."""

    @classmethod
    def empty(cls, branches: int) -> Self:
        return cls(np.empty(0, np.int64), np.empty(0), np.empty((2, 2 + branches, 0), complex))

    def __len__(self) -> int:
        return len(self.time_ns)

    def extended(self, rows: Rows) -> Self:
        keep = rows.usable & np.isfinite(rows.supply_a).all(axis=1)
        channels = np.concatenate([rows.voltage_v[:, None], rows.supply_a[:, None], rows.branches_a], axis=1)
        return type(self)(
            np.concatenate([self.time_ns, rows.time_ns[keep]]),
            np.concatenate([self.lag, np.nan_to_num(rows.skew_s / rows.step_s)[keep]]),
            np.concatenate([self.phasors, channels[keep].T], axis=2),
        )

    def since(self, time_ns: int) -> Self:
        start = self.time_ns.searchsorted(time_ns)
        return type(self)(self.time_ns[start:], self.lag[start:], self.phasors[:, :, start:])

    def scales(self) -> list[Scale]:
        """Those that there are enough values for, shortest first.

        Short blocks suit a restless background, long ones noisy meters.
        """
        lag = self._usual_lag()
        block = ceil(lag - 0.01)
        scales = SYNCHRONOUS_SCALES if lag <= 0.1 else [Scale(block, True), Scale(2 * block, True)]
        return [scale for scale in scales if len(self) // scale.block >= MIN_BLOCKS]

    def passive_s(self) -> Complexes:
        """Each branch's I1/V1 over the newest values; NaN if it is silent."""
        newest = self.phasors[0, :, -5:]
        ratios = newest[BRANCHES] / newest[VOLTAGE].real
        return np.asarray(np.sort(ratios)[:, ratios.shape[1] // 2])

    def changes(self, scale: Scale) -> Changes:
        # Blocks count back from the newest value, so that it is always used.
        first = len(self) % scale.block
        means = self.phasors[:, :, first :: scale.block]
        if scale.block > 1:
            others = (self.phasors[:, :, first + k :: scale.block] for k in range(1, scale.block))
            means = sum(others, means) * (1 / scale.block)
        time_ns = self.time_ns[first :: scale.block]
        inner = means[:, :, 2:-1] - means[:, :, 1:-2]
        return Changes(
            time_ns=time_ns[2:-1],
            level=means[:, :, 1:-2] + 0.5 * inner,
            inner=inner,
            outer=means[:, :, 3:] - means[:, :, :-3] if scale.guarded else inner,
            guarded=scale.guarded,
            smear=0.0 if scale.guarded else self._usual_lag() / scale.block,
        )

    def _usual_lag(self) -> float:
        rank = len(self) * 19 // 20
        return float(np.partition(self.lag, rank)[rank]) if len(self) else 0.0
