"""One device's phasors at the base interval, before they are joined with other devices'."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from functools import cache
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

from drivers.blocks import Bools, Complexes, Floats, Times

if TYPE_CHECKING:
    from _typeshed import DataclassInstance

BASE_NS = 200_000_000
"""Ten cycles of 50 Hz, or twelve of 60 Hz."""
NEVER_NS = -(2**62)
"""Before any data, with room to subtract from."""

Table = TypeVar("Table", bound="DataclassInstance")


@dataclass(frozen=True, slots=True, kw_only=True)
class Rows:
    time_ns: Times
    """The end of each value's interval."""
    centre_ns: Times
    """The instant for which the angles hold."""
    step_s: Floats
    phasors: Complexes
    """Shape (n, channels)."""
    frequency_hz: Floats
    low: Floats
    """Shape (n, leading channels): the lowest one-cycle RMS in the interval; `high` likewise."""
    high: Floats
    flagged: Bools
    synchronised: Bools
    group: Times | None = None

    def __len__(self) -> int:
        return len(self.time_ns)


@cache
def _names(kind: Any) -> tuple[str, ...]:
    return tuple(field.name for field in fields(kind))


def take(table: Table, which: slice | Bools | Times) -> Table:
    """Select rows from a dataclass of arrays."""
    kind: Any = type(table)
    taken: Table = kind(
        **{name: None if (c := getattr(table, name)) is None else c[which] for name in _names(kind)}
    )
    return taken


def join(tables: Sequence[Table]) -> Table:
    """Put dataclasses of arrays end to end. A column that one of them lacks is dropped."""
    if len(tables) == 1:
        return tables[0]
    kind: Any = type(tables[0])
    columns = {}
    for name in _names(kind):
        parts = [part for table in tables if (part := getattr(table, name)) is not None]
        columns[name] = np.concatenate(parts) if len(parts) == len(tables) else None
    joined: Table = kind(**columns)
    return joined


def rising(time_ns: Times, after_ns: int | None) -> Bools:
    """Mark the rows that are later than `after_ns` and than every row before them."""
    first = NEVER_NS if after_ns is None else after_ns
    before_ns = np.concatenate(([first], time_ns[:-1]))
    rises = time_ns > before_ns
    return rises if rises.all() else time_ns > np.maximum.accumulate(before_ns)


def latch(on: Bools, off: Bools, before: bool) -> Bools:
    """A state that `on` sets and `off` clears, and that otherwise stays as it was."""
    states = np.concatenate(([before], on))
    return states[np.maximum.accumulate(np.where(on | off, np.arange(1, len(states)), 0))]
