"""The few quantities of a bus's values that attribution works on."""

from dataclasses import dataclass, fields
from typing import Self

import numpy as np

from drivers.blocks import Bools, Complexes, Floats, Times
from monitor.values import NEGATIVE, POSITIVE, BusValues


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

    @classmethod
    def of(cls, values: BusValues) -> Self:
        voltage_v = values.voltage_v[:, POSITIVE:]
        branches_a = values.feeders_a[:, :, POSITIVE:]
        supply_a = branches_a.sum(axis=1)
        if values.incomer_a is not None:
            metered_a, supply_a = supply_a, values.incomer_a[:, POSITIVE:]
            branches_a = np.concatenate([branches_a, (supply_a - metered_a)[:, None]], axis=1)
        usable = ~values.flagged & np.isfinite(values.voltage_v[:, NEGATIVE]) & (voltage_v[:, 0].real > 0)
        return cls(values.time_ns, values.step_s, values.skew_s, usable, voltage_v, branches_a, supply_a)

    @classmethod
    def join(cls, pieces: list[Self]) -> Self:
        return cls(*(np.concatenate([getattr(piece, name) for piece in pieces]) for name in _FIELDS))

    def __getitem__(self, index: slice | Bools) -> Self:
        return type(self)(*(getattr(self, name)[index] for name in _FIELDS))

    def __len__(self) -> int:
        return len(self.time_ns)


_FIELDS = tuple(field.name for field in fields(Rows))
