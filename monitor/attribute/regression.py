"""Robust complex least squares with instruments, for several equations at once."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from drivers.blocks import Bools, Complexes, Floats

RADIUS_95 = 1.73
"""Radius of the 95 % circle of a circular complex error, over its RMS."""
CLUSTERS = 32
TINY = 1e-30
FEWEST_PICKED = 384
REJECT_SIGMAS = 3.5


def power(values: Complexes) -> Floats:
    return values.real**2 + values.imag**2


def typical_power(values: Complexes, valid: Bools | None = None) -> Floats:
    """Mean square along the last axis, taken from the median so that outliers do not count."""
    powers = power(values)
    if valid is None:
        middle = powers.shape[-1] // 2
        return np.asarray(np.partition(powers, middle)[..., middle] / np.log(2))
    ranked = np.sort(np.where(valid, powers, np.inf))
    median = np.take_along_axis(ranked, valid.sum(axis=-1, keepdims=True) // 2, axis=-1)[..., 0]
    return np.asarray(np.where(np.isfinite(median), median, 0) / np.log(2))


def white_power(changes: Complexes, typical: Floats | None = None) -> Floats:
    """The part of the changes' mean square that the next change takes back, as it does with meter noise."""
    single = typical_power(changes) if typical is None else typical
    double = typical_power(changes[..., 1:] + changes[..., :-1])
    return np.clip(2 * single - double, 0.03 * single, single)


def pick_largest(powers: Floats, softness: float) -> tuple[NDArray[np.intp], Floats]:
    """Positions of each row's largest changes, in order of time, and a weight for each.

    Weights fade below `softness` times the median, and fall at the top so that no few changes decide a fit.
    """
    total = powers.shape[1]
    count = max(total // 4, min(total, FEWEST_PICKED))
    count -= count % CLUSTERS
    index = np.sort(np.argpartition(powers, total - count)[:, total - count :])
    picked = np.take_along_axis(powers, index, axis=1)
    ranked = np.sort(powers)
    median, cap = ranked[:, total // 2, None], ranked[:, -max(6, total // 600), None]
    weights = picked / (picked + softness * median + TINY)
    return index, weights * np.minimum(1, cap / (picked + TINY))


def pick_telling(powers: Floats, cost: float) -> tuple[NDArray[np.intp], Floats]:
    """Positions of the changes worth fitting, in order of time, and a weight for each.

    Every change adds the same bias to a fit, but a large one tells more. Bias and scatter together are least
    with the weights 1 - threshold / power, where the threshold is `cost` times the number of changes above
    it, and `cost` is the square of that bias over the mean square of the residuals.
    """
    total = len(powers)
    ranked = np.sort(powers)
    worth = int(np.count_nonzero(ranked >= cost * np.arange(total, 0, -1)))
    count = max(worth - worth % CLUSTERS, CLUSTERS)
    index = np.sort(np.argpartition(powers, total - count)[total - count :])
    picked, threshold = powers[index] + TINY, min(ranked[total - count], cost * count)
    # Weights fall again at the top, so that no few changes decide a fit.
    return index, (1 - threshold / picked) * np.minimum(1, ranked[-max(6, total // 600)] / picked)


@dataclass(frozen=True, slots=True, kw_only=True)
class Moments:
    """The equations `matrix @ coefficients = target`, which hold up to `covariance`."""

    matrix: Complexes
    target: Complexes
    covariance: Complexes
    weights: Floats
    trust: Floats
    """The factor on each given weight: 1 for a perfect fit, 0 for a change that was dropped."""
    residuals: Complexes

    def solve(self, bias: Floats, control_spread: Floats) -> tuple[Complexes, Floats]:
        """Coefficients (equations, 2) and their variances.

        `bias` is how far the first equation may be off besides. The second coefficient is taken to
        be within `control_spread` of zero, which settles it when both regressors move as one.
        """
        covariance = self.covariance * (1 + 1e-9 * np.eye(2)) + TINY * np.eye(2)
        covariance[:, 0, 0] += bias**2
        projection = np.linalg.solve(covariance, self.matrix).conj().transpose(0, 2, 1)
        information = projection @ self.matrix * (1 + 1e-12 * np.eye(2)) + TINY * np.eye(2)
        information[:, 1, 1] += 1 / (control_spread**2 + TINY)
        spread = np.linalg.inv(information)
        return (spread @ projection @ self.target[:, :, None])[:, :, 0], np.abs(spread.diagonal(0, 1, 2))


def robust_moments(
    response: Complexes, regressors: Complexes, instruments: Complexes, weights: Floats, start: Complexes
) -> Moments:
    """Fit `response` (equations, n) to two `regressors` (equations, 2, n), dropping what does not fit.

    `start` is a rough first coefficient. Residuals are made orthogonal to the `instruments`.
    """
    conjugates, valid = instruments.conj(), weights > 0
    columns = regressors.transpose(0, 2, 1)
    explained = start[:, None] * regressors[:, 0]
    for _ in range(3):
        residuals = response - explained
        scale = typical_power(residuals, valid)[:, None] + 0.03**2 * power(explained) + TINY
        trust = np.maximum(1 - power(residuals) / (REJECT_SIGMAS**2 * scale), 0) ** 2
        robust = weights * trust
        weighted = conjugates * robust[:, None]
        matrix, target = weighted @ columns, weighted @ response[:, :, None]
        coefficients = np.linalg.solve(matrix * (1 + 1e-9 * np.eye(2)) + TINY * np.eye(2), target)
        explained = (columns @ coefficients)[:, :, 0]
    residuals = response - explained
    return Moments(
        matrix=matrix,
        target=target[:, :, 0],
        covariance=_score_covariance(weighted * residuals[:, None], robust * power(instruments[:, 0])),
        weights=robust,
        trust=trust,
        residuals=residuals,
    )


def _score_covariance(scores: Complexes, information: Floats) -> Complexes:
    """From the scatter between stretches of time, since neighbouring changes are not independent."""
    equations = len(scores)
    sums = scores.reshape(equations, 2, CLUSTERS, -1).sum(axis=3)
    shares = information.reshape(equations, CLUSTERS, -1).sum(axis=2)
    effective = shares.sum(axis=1) ** 2 / ((shares**2).sum(axis=1) + TINY)
    # Reweighting hides some scatter, and a few stretches tell little about it.
    inflation = 1.4 * (1 + 5 / np.maximum(effective - 2, 0.01))
    return np.asarray(sums @ sums.conj().transpose(0, 2, 1) * inflation[:, None, None])


def blend(values: Complexes, variances: Floats) -> tuple[Complexes, Floats, NDArray[np.intp]]:
    """Combine fits of the same data along the first axis; also gives the position of the best.

    They share errors, so no variance is gained. The last is the hardest to bias: a fit further from it
    than chance explains is taken to be off by that much.
    """
    variances = variances + np.maximum(power(values - values[-1]) - 4 * (variances + variances[-1]), 0)
    least = variances.min(axis=0)
    weights = ((least + TINY) / (variances + TINY)) ** 2.5
    return (weights * values).sum(axis=0) / weights.sum(axis=0), least, variances.argmin(axis=0)
