"""Emission vectors: each element unbalanced on its own, in a network that is otherwise balanced."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from drivers.blocks import Complexes
from drivers.errors import InputError
from monitor.study.lines import Line
from monitor.study.model import Model
from monitor.study.results import BACKGROUND, INTERACTION
from monitor.study.shunts import Device, Load, Shunts

_SMALL_FRACTION = 0.05


@dataclass(frozen=True, slots=True)
class LoadGroup:
    """The unbalanced loads that one three-phase bus feeds. They are rebalanced together."""

    name: str
    loads: tuple[Load, ...]

    def set_balanced(self, fraction: float) -> None:
        for load in self.loads:
            load.set_balanced(float(fraction))


def group_loads(loads: Sequence[Load]) -> list[LoadGroup]:
    by_bus: dict[str, list[Load]] = {}
    for load in loads:
        if load.power_kva:
            by_bus.setdefault(load.bus, []).append(load)
    return [LoadGroup(bus, tuple(members)) for bus, members in by_bus.items()]


def find_emissions(
    model: Model, lines: Sequence[Line], shunts: Shunts, advance: Callable[[], None]
) -> dict[str, Complexes]:
    """Return each source's complex VUF at every bus; they add up to the model's. Controls are frozen."""
    switches: list[Line | Device] = [*(line for line in lines if not line.is_symmetric), *shunts.devices]
    groups = group_loads(shunts.loads)
    everything: list[Line | Device | LoadGroup] = [*switches, *groups]
    for element in everything:
        element.set_balanced(True)
    background = _solved(model, "every line transposed and every load balanced")

    names = [*(line.name for line in lines), *(load.name for load in shunts.loads), *shunts.balanced_loads]
    emissions = dict.fromkeys(names, np.zeros_like(background))
    for switch in switches:
        switch.set_balanced(False)
        emissions[switch.name] = _solved(model, f"only {switch.name} unbalanced") - background
        switch.set_balanced(True)
        advance()
    for group in groups:
        emissions |= _group_emissions(model, group, background)
        advance()

    for element in everything:
        element.set_balanced(False)
    emissions[BACKGROUND] = background
    emissions[INTERACTION] = model.base_percent - np.sum(list(emissions.values()), axis=0)
    return emissions


def _group_emissions(model: Model, group: LoadGroup, background: Complexes) -> dict[str, Complexes]:
    """Share out what the group emits.

    A large load that is written as three single-phase ones is nearly balanced, yet one of them alone
    would wreck the voltage. So each is unbalanced only a little, and the result scaled up.
    """
    group.set_balanced(0.0)
    together = model.solve()
    group.set_balanced(1.0)
    if together is not None and len(group.loads) == 1:
        return {group.loads[0].name: together - background}
    emissions = {}
    for load in group.loads:
        load.set_balanced(1 - _SMALL_FRACTION)
        emissions[load.name] = (_solved(model, f"only {load.name} unbalanced") - background) / _SMALL_FRACTION
        load.set_balanced(1.0)
    if together is not None:
        missed = together - background - np.sum(list(emissions.values()), axis=0)
        total_kva = sum(abs(load.power_kva) for load in group.loads)
        for load in group.loads:
            emissions[load.name] += missed * abs(load.power_kva) / total_kva
    return emissions


def _solved(model: Model, case: str) -> Complexes:
    vuf_percent = model.solve()
    if vuf_percent is None:
        raise InputError(
            f"{model.path}: the load flow does not converge with {case}; the network is near voltage "
            "collapse, so study it at a lower load (Set LoadMult)"
        )
    return vuf_percent
