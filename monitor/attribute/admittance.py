"""Fitting each branch's admittance Y from the changes in V2 that it did not cause."""

from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np

from drivers.blocks import Bools, Complexes, Floats
from monitor.attribute.history import ONE, TWO, Changes
from monitor.attribute.regression import (
    TINY,
    blend,
    pick_largest,
    power,
    robust_moments,
    typical_power,
    white_power,
)
from monitor.attribute.rows import BRANCHES, VOLTAGE
from monitor.attribute.supply import Supply

# What loads are like before any measurement, as Y over I1/V1: (probability, centre, spread).
PRIOR = np.array(
    [
        (0.45, 1, 0.15),  # impedances
        (0.40, 0.5, 0.8),  # a mix with constant-power loads and inverters, whose Y is about zero
        (0.15, 3 - 2j, 4),  # induction motors
    ]
)
PRIOR_VARIANCE = float((PRIOR[:, 0] * (power(PRIOR[:, 1] - 1) + PRIOR[:, 2] ** 2)).sum().real)
MODEL_ERROR = 0.04
"""What the linear model misses of Y."""
MOTOR_EXCESS = 2.0
"""Only motors take Y this many times I1/V1 away from I1/V1."""
OFF_FRACTION = 0.05
"""A branch under this part of its usual load counts as switched off."""
USUAL_SWING = 0.1
"""A branch's load may move by this part and still be taken for the same mix of equipment."""
STEP = 1.2
"""The least ratio of two loads that each get a Y."""
CONTROL_SPREAD = 0.5
SOFTNESS, GUARDED_SOFTNESS = 20, 3


@dataclass(frozen=True, slots=True)
class Loads:
    """Each branch's Y, as its departure from the I1/V1 of a plain impedance.

    Arrays are (2, branches): at its lower and its higher load, which are alike unless it steps between two.
    """

    passive_s: Complexes
    """The usual I1/V1 while Y was learnt."""
    size_s: Floats
    """The usual magnitude of I1/V1; zero if nothing was learnt."""
    excess: Complexes
    """Y less I1/V1, over `size_s`."""
    variance: Floats
    """Of `excess`."""

    @classmethod
    def unknown(cls, branches: int) -> Self:
        zeros = np.zeros((2, branches))
        return cls(zeros.astype(complex), zeros, zeros.astype(complex), zeros + PRIOR_VARIANCE)

    def at(self, passive_s: Complexes) -> tuple[Complexes, Floats]:
        """Y and its variance where I1/V1 is `passive_s`, shape (..., branches); NaN means as usual."""
        passive_s = np.where(np.isnan(passive_s), self.passive_s[1], passive_s)
        now_s = abs(passive_s)
        higher = 2 * now_s > self.size_s.sum(axis=0)
        size_s, excess, variance = (
            np.where(higher, each[1], each[0]) for each in (self.size_s, self.excess, self.variance)
        )
        usual_s = size_s * (now_s > OFF_FRACTION * size_s)
        # A running motor's Y does not follow its load; that of other equipment does.
        admittance_s = passive_s + excess * np.where(abs(excess) > MOTOR_EXCESS, usual_s, now_s)
        doubt = variance * np.maximum(now_s, usual_s) ** 2 + power(0.5 * excess * (now_s - usual_s))
        # A large load that has come or gone since Y was learnt may be of any kind, such as a motor.
        strange_s = np.maximum(abs(now_s - usual_s) - USUAL_SWING * usual_s, 0) * (usual_s > 0)
        return admittance_s, doubt + PRIOR_VARIANCE * strange_s**2

    def renewed(self, new: Self) -> Self:
        """The new fit, but for branches where it agrees with this one and tells far less."""
        agrees = power(new.excess - self.excess) < 3 * (new.variance + self.variance)
        keep = agrees & (new.variance > 3 * self.variance)
        return type(self)(
            np.where(keep, self.passive_s, new.passive_s),
            np.where(keep, self.size_s, new.size_s),
            np.where(keep, self.excess, new.excess),
            # Growing doubt lets the old fit go in the end.
            np.where(keep, 1.1 * self.variance, new.variance),
        )


class _Fit(NamedTuple):
    excess_s: Complexes
    variance: Floats
    passive_s: Complexes
    size_s: Floats


def fit_loads(scales: list[Changes], supply: Supply, start_s: Complexes) -> Loads:
    """A branch that steps between two loads gets a Y for each, since the step may be a motor."""
    border_a = _border_a(scales[0])
    lower = higher = _fit_level(scales, supply, start_s, np.nan_to_num(border_a), np.inf)
    if np.isfinite(border_a).any():
        lower = _fit_level(scales, supply, start_s, 0, np.where(np.isnan(border_a), np.inf, border_a))
    pairs: list[Any] = [np.array(pair) for pair in zip(lower, higher, strict=True)]
    return Loads(*pairs)


def _border_a(changes: Changes) -> Floats:
    """For each branch the I1 between its two levels, or NaN if it has no two."""
    load_a = np.nan_to_num(abs(changes.level[ONE, BRANCHES, :: 1 + changes.level.shape[2] // 200]))
    ranked_a, few = np.sort(load_a), load_a.shape[1] // 30
    low_a, high_a = ranked_a[:, few], ranked_a[:, -1 - few]
    middle_a = (low_a + high_a) / 2
    between = (abs(load_a - middle_a[:, None]) < (high_a - low_a)[:, None] / 6).mean(axis=1)
    stepped = (between < 0.02) & (high_a > STEP * low_a) & (low_a > OFF_FRACTION * high_a)
    return np.where(stepped, middle_a, np.nan)


def _fit_level(
    scales: list[Changes], supply: Supply, start_s: Complexes, from_a: Floats | float, to_a: Floats | float
) -> tuple[Complexes, Floats, Complexes, Floats]:
    """Blend the fits of several scales and weigh the result against what loads are like."""
    fits = []
    for changes in scales:
        load_a = abs(changes.level[ONE, BRANCHES]).T
        fits.append(_fit(changes, supply, start_s, ((load_a >= from_a) & (load_a < to_a)).T))
    excess_s, variance, _ = blend(
        np.array([fit.excess_s for fit in fits]), np.array([fit.variance for fit in fits])
    )
    passive_s, size_s = fits[0].passive_s, fits[0].size_s
    learnt = (size_s > 0) & (variance < (30 * size_s) ** 2)
    unit_s = np.where(learnt, size_s, 1)
    excess, variance = _with_prior(excess_s / unit_s, variance / unit_s**2, passive_s / unit_s)
    variance += MODEL_ERROR**2 * (1 + power(excess))
    return passive_s, size_s, np.where(learnt, excess, 0), np.where(learnt, variance, PRIOR_VARIANCE)


def _with_prior(excess: Complexes, variance: Floats, direction: Complexes) -> tuple[Complexes, Floats]:
    """Posterior mean and variance under PRIOR."""
    centres, spreads = (PRIOR[:, 1:2] - 1) * direction, PRIOR[:, 2:].real ** 2
    totals = spreads + variance
    evidence = np.log(PRIOR[:, :1].real / totals) - power(excess - centres) / totals
    odds = np.exp(evidence - evidence.max(axis=0))
    odds /= odds.sum(axis=0)
    means = centres + spreads / totals * (excess - centres)
    mean = (odds * means).sum(axis=0)
    return mean, (odds * (spreads * variance / totals + power(means - mean))).sum(axis=0)


def _fit(changes: Changes, supply: Supply, start_s: Complexes, wanted: Bools) -> _Fit:
    """dI2 = Y dV2 + the branch's own changes, with its dI1 as a control."""
    shunts_ohm = 1 / (1 / supply.z_ohm + start_s.sum() - start_s)
    # The voltage behind the rest of the network moves with every source but the branch itself.
    outside_v = changes.inner[TWO, VOLTAGE] + shunts_ohm[:, None] * changes.inner[TWO, BRANCHES]
    background_v = supply.background_v(changes.outer)
    valid = wanted & _telling(changes, background_v) & np.isfinite(outside_v)
    softness = GUARDED_SOFTNESS if changes.guard else SOFTNESS
    index, weights = pick_largest(np.where(valid, power(outside_v), 0), softness)
    flat, used = index + valid.shape[1] * np.arange(len(index))[:, None], weights > 0

    def picked(series: Complexes) -> Complexes:
        return np.where(used, series.take(flat), 0)

    v1, v2 = changes.level[:, VOLTAGE]
    dv1, dv2 = changes.outer[:, VOLTAGE]
    i1, i2 = map(picked, changes.level[:, BRANCHES])
    di1, di2 = map(picked, changes.outer[:, BRANCHES])
    # Compare I2/I1 with V2/V1, since a load that only grows keeps its I2/I1. V2 also moves an unbalanced
    # load's I1, which hides part of Y: all of it, for a load on one phase.
    unbalance = i2 * i1.conj() / (np.maximum(power(i1), power(i2)) + TINY)
    felt_v = (dv2 - v2 / v1.real * dv1)[index] * (1 - power(unbalance))
    passive_s = i1 / v1.real[index]
    response_a = di2 - unbalance * di1 - passive_s * felt_v
    instruments = np.stack([picked(outside_v), picked(changes.inner[ONE, BRANCHES])], axis=1)
    zeros = np.zeros(len(index), complex)
    moments = robust_moments(response_a, np.stack([felt_v, di1], axis=1), instruments, weights, zeros)

    # An error in Z_S2 lets the branch's own changes into the instrument, and noise is in it anyway.
    own_a2 = typical_power(moments.residuals, used)
    by_supply = supply.variance**0.5 * own_a2 / (1 + 2 * changes.guard)
    noise_v2, noise_a2 = _noise(changes, background_v)
    by_current = np.minimum(abs(shunts_ohm) * np.minimum(noise_a2, own_a2), noise_v2 / abs(shunts_ohm))
    bias = np.hypot(by_supply, 2 * np.hypot(by_current, abs(start_s) * noise_v2))
    fitted, variances = moments.solve(bias * moments.weights.sum(axis=1), np.full(len(index), CONTROL_SPREAD))
    information = moments.weights * power(instruments[:, 0])
    information /= information.sum(axis=1, keepdims=True) + TINY
    usual_s, size_s = (information * passive_s).sum(axis=1), (information * abs(passive_s)).sum(axis=1)
    return _Fit(fitted[:, 0], variances[:, 0], usual_s, size_s)


def _telling(changes: Changes, background_v: Complexes) -> Bools:
    """Shape (branches, n): the branch is on and measured, and there is no wild value or fault upstream."""
    calm = power(background_v) <= 25 * typical_power(background_v) + 0.01 * power(changes.outer[TWO, VOLTAGE])
    load = np.fmax(power(changes.level[ONE, BRANCHES]), 0)
    # Not the very largest load, which may be a wild value.
    switched_on = load > OFF_FRACTION**2 * np.sort(load)[:, -1 - load.shape[1] // 8, None]
    return calm & switched_on & np.isfinite(changes.outer[TWO, BRANCHES])


def _noise(changes: Changes, background_v: Complexes) -> tuple[float, Floats]:
    """Bounds on the mean square of the noise in dV2 and in each branch's dI2."""
    if changes.guard:
        return 0.0, changes.noise_limits[BRANCHES]
    return (
        min(float(white_power(background_v)), float(changes.noise_limits[VOLTAGE])),
        np.fmin(white_power(changes.inner[TWO, BRANCHES]), changes.noise_limits[BRANCHES]),
    )
