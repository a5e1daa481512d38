"""Phasors in memory, as a recording."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from drivers.blocks import NS_PER_S, Channel, Complexes, PhasorBlock, Times
from drivers.errors import InputError
from monitor.replay.inputs import Inputs
from monitor.site.load import parse_site

_BLOCK_ROWS = 2000
_LATEST_S = 4e9


@dataclass
class _Arrays:
    block: PhasorBlock
    notes: list[str] = field(default_factory=list)
    done: int = 0

    def layout(self) -> dict[str, tuple[Channel, ...]]:
        return {"": self.block.channels}

    def blocks(self) -> Iterator[PhasorBlock]:
        for first in range(0, len(self.block), _BLOCK_ROWS):
            self.done = first
            yield self.block.rows(slice(first, first + _BLOCK_ROWS))

    def progress(self) -> float:
        return self.done / len(self.block)


def inputs_of_arrays(
    time_s: ArrayLike,
    voltage_v: ArrayLike,
    feeders_a: Mapping[str, ArrayLike],
    incomer_a: ArrayLike | None,
    method: str,
) -> Inputs:
    time_ns = _times(time_s)
    if not isinstance(feeders_a, Mapping) or not all(isinstance(name, str) for name in feeders_a):
        raise InputError('feeders_a: give a dict of phasors by name, such as {"F1": ...}, or {} for none')
    columns: dict[str, Complexes] = {}

    def add(label: str, phasors: ArrayLike) -> dict[str, Any]:
        array = _array(label, phasors)
        if array.shape != (len(time_ns), 3) or array.dtype.kind != "c":
            raise InputError(
                f"{label}: give complex phasors of shape ({len(time_ns)}, 3), "
                f"not {array.dtype} of shape {array.shape}"
            )
        columns.update({f"{label}.{phase}": column for phase, column in zip("abc", array.T, strict=True)})
        return {"channels": list(columns)[-3:]}

    bus = {
        "voltage": add("voltage_v", voltage_v),
        "feeders": {name: add(f"feeders_a[{name!r}]", phasors) for name, phasors in feeders_a.items()},
        "incomer": None if incomer_a is None else add("incomer_a", incomer_a),
    }
    block = PhasorBlock(
        channels=tuple(map(Channel, columns)),
        time_ns=time_ns,
        values=np.stack(list(columns.values()), axis=1, dtype=np.complex128),
        rate_hz=NS_PER_S / float(np.median(np.diff(time_ns))),
    )
    site = parse_site({"buses": {"bus": bus}, "attribution": {"method": method}}, "analyse")
    return Inputs(site, "analyse", {"arrays": _Arrays(block)}, [])


def _array(label: str, given: ArrayLike) -> NDArray[Any]:
    # np.asarray would unmask what the caller has marked as missing.
    if isinstance(given, np.ma.MaskedArray) and given.dtype.kind in "iufc":
        return np.where(np.ma.getmaskarray(given), np.nan, given.data)
    try:
        return np.asarray(given)
    except ValueError:
        raise InputError(f"{label}: its rows differ in length; fill the gaps with NaN") from None


def _times(time_s: ArrayLike) -> Times:
    array = _array("time_s", time_s)
    if array.dtype.kind == "M":
        array = (array - np.datetime64(0, "s")) / np.timedelta64(1, "s")
    if array.ndim == 1 and len(array) > 1 and array.dtype.kind in "iuf" and (np.abs(array) < _LATEST_S).all():
        # Seconds since 1970 as floats are good to a microsecond, and no further.
        time_ns = np.round(array.astype(np.float64) * 1e6).astype(np.int64) * 1000
        if (np.diff(time_ns) > 0).all():
            return time_ns
    raise InputError(
        "time_s: give two or more rising times in one dimension, as datetime64 or as seconds below 4e9"
    )
