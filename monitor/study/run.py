"""A whole study of one model."""

from collections.abc import Callable
from itertools import count
from pathlib import Path

import numpy as np

from drivers.errors import InputError
from monitor.study.emissions import find_emissions, group_loads
from monitor.study.lines import find_lines
from monitor.study.model import Model, open_model
from monitor.study.plan import Search
from monitor.study.results import Study
from monitor.study.shunts import find_shunts

EXAMPLES = Path(__file__).parent / "examples"
MAX_EMISSIONS = 2_000_000
"""Sources times three-phase buses."""
_RESTORED_PERCENT = 0.005


def run_study(
    path: Path, limit_percent: float = 2.0, progress: Callable[[int, int], None] = lambda done, total: None
) -> Study:
    with open_model(path) as model:
        lines, shunts = find_lines(model), find_shunts(model)
        _check_size(model, len(lines) + len(shunts.loads) + len(shunts.balanced_loads))
        asymmetric, groups = [line for line in lines if not line.is_symmetric], group_loads(shunts.loads)
        done, total = count(1), 2 * (len(asymmetric) + len(groups)) + len(shunts.devices)

        def advance() -> None:
            progress(next(done), total)

        emissions = find_emissions(model, lines, shunts, advance)
        _check_restored(model)
        searches = Search(model, asymmetric, advance), Search(model, groups, advance)
        transpositions, rebalancings = (search.steps() for search in searches)
        notes = list(model.notes)
        if lines and not asymmetric:
            notes.append(
                "Every three-phase line is symmetric in this model, as lines given by r1, x1, r0 and x0 "
                "always are. Give phase matrices or geometries to see what the lines cause."
            )
        if diverged := sum(search.diverged_count for search in searches):
            notes.append(f"{diverged} of the fixes tried did not converge and are not in the plan.")
        if not all(step.settled for step in transpositions + rebalancings):
            notes.append(
                "A plan that is not settled is the best of the combinations solved within the search's limit."
            )
        return Study(
            name=path.name,
            limit_percent=limit_percent,
            buses=model.buses,
            phasor_percent=model.base_percent,
            emissions=emissions,
            transpositions=transpositions,
            rebalancings=rebalancings,
            loads_by_bus={group.name: [load.name for load in group.loads] for group in groups},
            notes=notes,
        )


def _check_size(model: Model, source_count: int) -> None:
    if source_count * len(model.buses) > MAX_EMISSIONS:
        raise InputError(
            f"{model.path}: {source_count} lines and loads at {len(model.buses)} buses make over "
            f"{MAX_EMISSIONS} emission vectors; study one feeder at a time"
        )


def _check_restored(model: Model) -> None:
    """Every element has been edited and put back. If that changed the model, no figure can be trusted."""
    vuf_percent = model.solve()
    if vuf_percent is None or np.abs(vuf_percent - model.base_percent).max() > _RESTORED_PERCENT:
        raise InputError(
            f"{model.path}: solving the same model twice gives different voltages, so its sources cannot be "
            "told apart; look for a section without a ground reference, or a load flow near collapse"
        )
