"""Checking the feeders against each other: a step on any of them must move V2 through the same impedance."""

from cmath import phase
from math import degrees

import numpy as np

from drivers.blocks import Complexes, Floats
from monitor.attribute.history import ONE, TWO, History, Scale
from monitor.attribute.regression import TINY, power
from monitor.attribute.rows import BRANCHES, VOLTAGE
from monitor.attribute.supply import Supply

STEPS = 40
TOLERANCE = 0.25
SIGMAS = 5


class Agreement:
    """Remembers which feeders' currents do not go with V2, as a wrong ratio or polarity makes them."""

    def __init__(self, names: tuple[str, ...]) -> None:
        self._names = names
        self._misread: dict[str, tuple[complex, int]] = {}

    def check(self, history: History, supply: Supply, admittances_s: Complexes) -> None:
        """A feeder without telling steps keeps its last verdict."""
        if len(self._names) < 2 or len(history) < 8 * STEPS:
            return
        for name, factor, error in zip(self._names, *_factors(history, supply, admittances_s), strict=True):
            if abs(factor - 1) > max(TOLERANCE, SIGMAS * error):
                self._misread[name] = complex(factor), int(history.time_ns[-1])
            elif name in self._misread:
                # Mended once the old factor is ruled out and 1 is not.
                limit = max(TOLERANCE / 2, 2 * error)
                if abs(factor - 1) < limit < abs(factor - self._misread[name][0]) - error:
                    del self._misread[name]

    def forget(self, before_ns: int) -> None:
        self._misread = {name: found for name, found in self._misread.items() if found[1] >= before_ns}

    def objection(self) -> str:
        """Why no share can be trusted; empty if the feeders agree."""
        found = " and ".join(
            f"{name} as if its current were {abs(factor):.2f} times that measured, at "
            f"{round(degrees(phase(factor)))} degrees"
            for name, (factor, _) in self._misread.items()
        )
        return found and (
            f"the feeders disagree: the voltage follows {found}; "
            "check the ratio, polarity and phase order of the current transformers"
        )


def _factors(history: History, supply: Supply, admittances_s: Complexes) -> tuple[Complexes, Floats]:
    """Each feeder's true current over its measured one, from its largest steps, and the RMS error of that."""
    v2_v = history.phasors[TWO, VOLTAGE]
    # With a guard, a wild value is no step.
    scale = Scale(1, history.scales()[0].guard + 1)
    _, inner_a, outer_a = scale.changes(history.phasors[TWO, BRANCHES] - admittances_s[:, None] * v2_v)
    index = np.argpartition(np.minimum(power(inner_a), power(outer_a)), -STEPS)[:, -STEPS:]
    steps_a = np.take_along_axis(outer_a, index, axis=1)
    di1 = np.take_along_axis(scale.changes(history.phasors[ONE, BRANCHES])[2], index, axis=1)
    dv2, background_v = scale.changes(np.array([v2_v, supply.background_v(history.phasors)]))[2][:, index]

    ratios = 1 - background_v * steps_a.conj() / (supply.z_ohm * (power(steps_a) + TINY))
    start = np.median(ratios.real, axis=1) + 1j * np.median(ratios.imag, axis=1)
    # Large steps count for more, but neither a few of them nor a jump of the background may decide.
    sizes_a = np.minimum(abs(steps_a), np.sort(abs(steps_a))[:, -8, None])
    misses_a = (ratios - start[:, None]) * sizes_a
    misses_a *= np.minimum(1, 3 * np.median(abs(misses_a), axis=1, keepdims=True) / (abs(misses_a) + TINY))
    total = (sizes_a**2).sum(axis=1) + TINY
    factors = start + (misses_a * sizes_a).sum(axis=1) / total
    errors = np.sqrt(power(misses_a * sizes_a).sum(axis=1)) / total
    # Steps tell nothing if they may be noise, the feeder's answer to V2, or a leak from balanced steps.
    size_a, dv2_v, di1_a = np.median(abs(np.array([steps_a, dv2, di1])), axis=2)
    response_s = np.maximum(8 * abs(history.passive_s()), 2 * abs(admittances_s))
    floor_a = np.max([4 * history.noise[0][BRANCHES] ** 0.5, response_s * dv2_v, 0.2 * di1_a], axis=0)
    return factors, np.where(size_a > floor_a, errors, np.inf)
