"""The best one, two and three fixes, judged by the worst bus.

Every single fix gets a load flow. Their effects are added to predict each combination, and the
combinations are solved in order of promise until none that is left can still win.
"""

from collections.abc import Callable, Iterable, Sequence
from itertools import combinations
from math import inf
from typing import Protocol

import numpy as np

from drivers.blocks import Complexes
from monitor.study.model import Model
from monitor.study.results import Step

MAX_FIXES = 3
_ERROR_FACTOR = 3.0
"""A prediction is trusted to this many times the worst error seen so far."""
_STRONGEST_COUNT = 6
"""Superposition errs most for the strongest fixes, so their combinations are always solved."""
_MIN_LOAD_FLOWS = 30
_UNPRUNED_BUS_LOAD_FLOWS = 15_000
"""This much is solved whatever the predictions say, which leaves nothing unsolved in a small network."""
_TIE_PERCENT = 1e-5
_BUS_LOAD_FLOWS = {2: 400_000, 3: 100_000}
"""Load flows times buses that a search may spend. A count, unlike a time, gives one result everywhere."""
_PREDICTED_VALUES = {2: 1e9, 3: 2e8}

Choice = tuple[int, ...]


class Fix(Protocol):
    @property
    def name(self) -> str: ...

    def set_balanced(self, balanced: bool, /) -> None: ...


class Search:
    def __init__(self, model: Model, fixes: Sequence[Fix], advance: Callable[[], None]) -> None:
        self._model, self._fixes, self._advance = model, fixes, advance
        self._solved: dict[Choice, Complexes | None] = {}
        self._changes = np.zeros((len(fixes), len(model.buses)), dtype=np.complex128)
        self._error_percent = 0.0

    @property
    def diverged_count(self) -> int:
        return sum(vuf_percent is None for vuf_percent in self._solved.values())

    def steps(self) -> list[Step]:
        ranked: list[Choice] = [(index,) for index in range(len(self._fixes))]
        for choice in ranked:
            if (vuf_percent := self._solve(choice)) is not None:
                self._changes[choice] = vuf_percent - self._model.base_percent
            self._advance()
        ranked.sort(key=self._worst_percent)
        steps = [self._best(1, settled=True)]
        for size in range(2, min(MAX_FIXES, len(self._fixes)) + 1):
            budget = max(_MIN_LOAD_FLOWS, _BUS_LOAD_FLOWS[size] // self._model.dss.Circuit.NumBuses())
            parents = ranked[: max(_MIN_LOAD_FLOWS, int(_PREDICTED_VALUES[size] / self._changes.size))]
            predicted = self._predict(parents, budget + 1)
            steps.append(self._best(size, settled=self._confirm(size, predicted, budget)))
            ranked = list(predicted)
        return [step for step in steps if step is not None]

    def _solve(self, choice: Choice) -> Complexes | None:
        if choice not in self._solved:
            for index in choice:
                self._fixes[index].set_balanced(True)
            self._solved[choice] = self._model.solve(with_controls=True)
            for index in choice:
                self._fixes[index].set_balanced(False)
        return self._solved[choice]

    def _worst_percent(self, choice: Choice) -> float:
        vuf_percent = self._solve(choice)
        return inf if vuf_percent is None else float(np.abs(vuf_percent).max())

    def _superposed(self, choice: Choice) -> Complexes:
        vuf_percent: Complexes = self._model.base_percent + self._changes[list(choice)].sum(axis=0)
        return vuf_percent

    def _predict(self, parents: Iterable[Choice], count: int) -> dict[Choice, float]:
        """Add one more fix to each parent; return the most promising, best first, with their worst VUFs."""
        predicted: dict[Choice, float] = {}
        cut_off = inf
        for parent in parents:
            worst_percent = np.abs(self._superposed(parent) + self._changes).max(axis=1)
            for index in np.flatnonzero(worst_percent < cut_off).tolist():
                if index not in parent:
                    predicted[tuple(sorted((*parent, index)))] = float(worst_percent[index])
            if len(predicted) > 4 * count:
                predicted = _lowest(predicted, count)
                cut_off = max(predicted.values())
        return _lowest(predicted, count)

    def _confirm(self, size: int, predicted: dict[Choice, float], budget: int) -> bool:
        """Solve the candidates. Return False if the budget ran out while one of the rest could still win."""
        strongest = np.argsort(-np.abs(self._changes).max(axis=1))[:_STRONGEST_COUNT]
        best_percent = min(self._try(choice) for choice in combinations(sorted(strongest.tolist()), size))
        at_least = max(_MIN_LOAD_FLOWS, _UNPRUNED_BUS_LOAD_FLOWS // self._model.dss.Circuit.NumBuses())
        for count, (choice, worst_percent) in enumerate(predicted.items()):
            at_best_percent = worst_percent - _ERROR_FACTOR * self._error_percent
            if count >= at_least and at_best_percent > best_percent - _TIE_PERCENT:
                return True
            if count == budget:
                return False
            best_percent = min(best_percent, self._try(choice))
        return True

    def _try(self, choice: Choice) -> float:
        vuf_percent = self._solve(choice)
        if vuf_percent is not None:
            error_percent = float(np.abs(vuf_percent - self._superposed(choice)).max())
            self._error_percent = max(self._error_percent, error_percent)
        return self._worst_percent(choice)

    def _best(self, size: int, settled: bool) -> Step | None:
        choice = min(
            (choice for choice in self._solved if len(choice) == size), key=self._worst_percent, default=None
        )
        vuf_percent = None if choice is None else self._solved[choice]
        if choice is None or vuf_percent is None:
            return None
        return Step(tuple(self._fixes[index].name for index in choice), np.abs(vuf_percent), settled)


def _lowest(predicted: dict[Choice, float], count: int) -> dict[Choice, float]:
    return dict(sorted(predicted.items(), key=lambda item: item[1])[:count])
