"""The Python API. The names in `__all__` are kept in every release; all other modules are private."""

import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from numpy.typing import ArrayLike

from drivers.errors import InputError, VumonError
from monitor.outputs.document import summaries_document
from monitor.replay.arrays import inputs_of_arrays
from monitor.replay.inputs import Inputs, Request, open_inputs
from monitor.replay.run import Replay

__all__ = ["InputError", "VumonError", "analyse", "replay"]

_File = str | os.PathLike[str]


def replay(
    files: _File | Iterable[_File] = (),
    *,
    site: _File | None = None,
    method: str | None = None,
    last_s: float | None = None,
) -> dict[str, Any]:
    """Replay recordings, and return what `vumon replay --json` prints.

    `site` is a site file; without one, channels are grouped by their names. `method` is "robust" or "sun".
    With `last_s`, everything is processed and only that many seconds at the end are summarised.
    """
    paths = [Path(files)] if isinstance(files, str | os.PathLike) else [Path(file) for file in files]
    request = Request(files=paths, site_file=None if site is None else Path(site), method=method)
    return _run(open_inputs(request), last_s)


def analyse(
    time_s: ArrayLike,
    voltage_v: ArrayLike,
    feeders_a: Mapping[str, ArrayLike],
    *,
    incomer_a: ArrayLike | None = None,
    method: str = "robust",
    last_s: float | None = None,
) -> dict[str, Any]:
    """Attribute one bus's unbalance from phasors in memory, and return the same document as `replay`.

    `time_s` has the shape (n,): rising seconds since 1970, or since any start. The others are complex RMS
    phasors of shape (n, 3), for phases a, b and c, with NaN where missing. Voltages are line to neutral,
    and currents flow from the bus into a feeder and from the supply into the bus.
    """
    return _run(inputs_of_arrays(time_s, voltage_v, feeders_a, incomer_a, method), last_s)


def _run(inputs: Inputs, last_s: float | None) -> dict[str, Any]:
    if last_s is not None and not 0 < last_s < 4e9:
        raise InputError(f"last_s: {last_s} is no length of time; give seconds above 0, or None for all")
    return summaries_document(Replay(inputs).run(last_s=last_s))
