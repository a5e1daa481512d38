"""Fitting the supply: dV2 = -Z_S2 dI2 - Z_21 dI1 + the background's change."""

from dataclasses import dataclass

import numpy as np

from drivers.blocks import Complexes
from monitor.attribute.history import SUPPLY, VOLTAGE, Changes
from monitor.attribute.regression import (
    RADIUS_95,
    TINY,
    blend,
    pick_largest,
    power,
    robust_moments,
    typical_power,
    white_power,
)
from monitor.results import Impedance
from monitor.site.attribution import SupplySettings

COUPLING_SPREAD = 0.05
"""Z_21 over Z_S2, for untransposed lines and transformer errors."""
MODEL_ERROR = 0.003
"""What the linear model misses of Z_S2."""
K = dict(soft=6, nb=0.5)


@dataclass(frozen=True, slots=True, kw_only=True)
class Supply:
    """The supply's impedances, each with the mean square of its error."""

    z_ohm: complex
    variance: float
    coupling_ohm: complex = 0j
    coupling_variance: float | None = None
    """None if the coupling was not measured."""
    learnt_ns: int | None = None

    @property
    def radius_ohm(self) -> float:
        return float(RADIUS_95 * self.variance**0.5)

    def coupling(self) -> Impedance | None:
        if self.coupling_variance is None:
            return None
        return Impedance(self.coupling_ohm, RADIUS_95 * self.coupling_variance**0.5)

    def background_v(self, phasors: Complexes) -> Complexes:
        """E2, or its change, from phasors or changes of shape (2, channels, n)."""
        drop_v = self.z_ohm * phasors[1, SUPPLY] + self.coupling_ohm * phasors[0, SUPPLY]
        return np.asarray(phasors[1, VOLTAGE] + drop_v)

    def known_within(self, fraction: float) -> bool:
        return self.radius_ohm < fraction * abs(self.z_ohm)

    def resembles(self, other: "Supply") -> bool:
        """Whether the two are of a size, as a load's impedance and its supply's never are."""
        return abs(other.z_ohm) / 3 < abs(self.z_ohm) < 3 * abs(other.z_ohm)

    def contradicts(self, other: "Supply", radii: float) -> bool:
        """Whether the two differ by more than 3 % and by so many of their joint 95 % radii."""
        allowed_ohm = max(radii * np.hypot(self.radius_ohm, other.radius_ohm), 0.03 * abs(other.z_ohm))
        return bool(abs(self.z_ohm - other.z_ohm) > allowed_ohm)


def configured_supply(settings: SupplySettings, line_kv: float | None) -> Supply | None:
    """What the site file says of the supply. A short-circuit level needs the voltage."""
    if settings.r_ohm is not None and settings.x_ohm is not None:
        z_ohm = complex(settings.r_ohm, settings.x_ohm)
    elif settings.short_circuit_mva and settings.x_over_r and line_kv:
        direction = complex(1, settings.x_over_r)
        z_ohm = line_kv**2 / settings.short_circuit_mva * direction / abs(direction)
    else:
        return None
    return Supply(z_ohm=z_ohm, variance=(abs(z_ohm) * settings.uncertainty_percent / 100 / RADIUS_95) ** 2)


def fit_supply(scales: list[Changes], load_s: complex, load_variance: float, guess: Supply | None) -> Supply:
    """Blend the fits of several scales, given the admittance of all branches together."""
    fits = [_fit(changes, load_s, load_variance, guess) for changes in scales]
    values = np.array([[fit.z_ohm, fit.coupling_ohm] for fit in fits])
    variances = np.array([[fit.variance, fit.coupling_variance] for fit in fits])
    (z_ohm, coupling_ohm), (variance, coupling_variance) = blend(values, variances)
    return Supply(
        z_ohm=complex(z_ohm),
        variance=float(variance + (MODEL_ERROR * abs(z_ohm)) ** 2),
        coupling_ohm=complex(coupling_ohm),
        coupling_variance=float(coupling_variance),
        learnt_ns=fits[variances[:, 0].argmin()].learnt_ns,
    )


def _fit(changes: Changes, load_s: complex, load_variance: float, guess: Supply | None) -> Supply:
    # The current that the loads emit, unlike the current they draw, does not answer to the background.
    emitted_a = changes.inner[1, SUPPLY] - load_s * changes.inner[1, VOLTAGE]
    positions, weights = pick_largest(power(emitted_a)[None], softness=K["soft"])
    index = positions[0]
    drop_v, currents_a = -changes.outer[1, VOLTAGE, index], changes.outer[::-1, SUPPLY][:, index]
    if guess is not None:
        # A change of load turns V1, so a still background seems to turn the other way.
        level = changes.level[:, : SUPPLY + 1, index]
        turn_rad = (guess.z_ohm * currents_a[1]).imag / level[0, VOLTAGE].real
        drop_v += 1j * turn_rad * guess.background_v(level)
    ratios = (drop_v * currents_a[0].conj() / (power(currents_a[0]) + TINY))[weights[0] >= np.median(weights)]
    start_ohm = np.median(ratios.real) + 1j * np.median(ratios.imag)
    instruments = np.array([emitted_a[index], changes.inner[0, SUPPLY, index]])
    moments = robust_moments(
        drop_v[None], currents_a[None], instruments[None], weights, np.array([start_ohm])
    )

    size_ohm = abs(start_ohm) + TINY
    background = float(typical_power(moments.residuals[0]))
    bias = load_variance**0.5 * background / (3 if changes.guarded else 1)
    if not changes.guarded:
        noise_a2 = min(float(white_power(emitted_a)), background / size_ohm**2)
        bias = np.hypot(bias, K["nb"] * size_ohm * noise_a2)
    fitted, variances = moments.solve(
        bias * moments.weights.sum(axis=1), np.array([COUPLING_SPREAD * size_ohm])
    )
    information = np.cumsum(moments.weights[0] * power(instruments[0]))
    return Supply(
        z_ohm=complex(fitted[0, 0]),
        variance=float(variances[0, 0] + (changes.smear * size_ohm / 2) ** 2),
        coupling_ohm=complex(fitted[0, 1]),
        coupling_variance=float(variances[0, 1]),
        learnt_ns=int(changes.time_ns[index[information.searchsorted(0.95 * information[-1])]]),
    )
