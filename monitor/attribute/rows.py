"""The few quantities of a bus's values that attribution works on."""

from dataclasses import dataclass, fields, replace
from typing import Self

import numpy as np

from drivers.blocks import Bools, Complexes, Floats, Times
from monitor.values import POSITIVE, BusValues

LARGEST = 1e8
"""No voltage or current is this large; meters use such numbers to mark an error."""


def _physical(sequences: Complexes) -> Complexes:
    """A copy of the positive and negative sequence, both NaN unless both are possible."""
    pair = sequences[..., POSITIVE:]
    return np.where(abs(pair[..., :1]) + abs(pair[..., 1:]) < LARGEST, pair, complex(np.nan, np.nan))


@dataclass(frozen=True, slots=True)
class Rows:
    """n values. A branch is a feeder or, with an incomer, the unmetered remainder, which comes last."""

    time_ns: Times
    step_s: Floats
    skew_s: Floats
    usable: Bools
    """Unflagged, with a voltage."""
    voltage_v: Complexes
    """Shape (n, 2): V1 and V2."""
    branches_a: Complexes
    """Shape (n, branches, 2): I1 and I2."""
    supply_a: Complexes
    """Shape (n, 2): I1 and I2 of the incomer, or else of all feeders together."""
    metered_supply: bool

    @classmethod
    def of(cls, values: BusValues) -> Self:
        voltage_v = _physical(values.voltage_v)
        branches_a = _physical(values.feeders_a)
        supply_a = branches_a.sum(axis=1)
        if values.incomer_a is not None:
            metered_a, supply_a = supply_a, _physical(values.incomer_a)
            branches_a = np.concatenate([branches_a, (supply_a - metered_a)[:, None]], axis=1)
        usable = ~values.flagged & (voltage_v[:, 0].real > 0)
        metered = values.incomer_a is not None
        return cls(
            values.time_ns, values.step_s, values.skew_s, usable, voltage_v, branches_a, supply_a, metered
        )

    @classmethod
    def join(cls, pieces: list[Self]) -> Self:
        arrays = {name: np.concatenate([getattr(piece, name) for piece in pieces]) for name in _ARRAYS}
        return replace(pieces[0], **arrays)

    def __getitem__(self, index: slice | Bools) -> Self:
        return replace(self, **{name: getattr(self, name)[index] for name in _ARRAYS})

    def __len__(self) -> int:
        return len(self.time_ns)


_ARRAYS = tuple(field.name for field in fields(Rows) if field.type is not bool)
