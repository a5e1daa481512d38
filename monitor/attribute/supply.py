"""Fitting the supply: dV2 = -Z_S2 dI2 - Z_21 dI1 + the background's change."""

from dataclasses import dataclass, replace

import numpy as np

from drivers.blocks import Complexes
from monitor.attribute.history import ONE, TWO, Changes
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
from monitor.attribute.rows import SUPPLY, VOLTAGE
from monitor.results import Impedance
from monitor.site.attribution import SupplySettings

COUPLING_SPREAD = 0.05
"""Z_21 over Z_S2, for untransposed lines and transformer errors."""
MODEL_ERROR = 0.003
"""What the linear model misses of Z_S2."""
TURNING_ERROR = 0.03
"""What is left of an error after correcting it for the turning of V1."""
SOFTNESS = 20
"""Changes under this many times the median power count for less: noise makes up too much of them."""
CLEAN = 100
"""Where the loads move V2 with this many times the background's power, every change counts alike."""


@dataclass(frozen=True, slots=True, kw_only=True)
class Supply:
    """The supply's impedances, each with the mean square of its error."""

    z_ohm: complex
    variance: float
    coupling_ohm: complex = 0j
    coupling_variance: float | None = None
    """None if the coupling was not measured."""
    learnt_ns: int | None = None
    scale: int = 0
    """The position of the scale that told most."""

    @property
    def radius_ohm(self) -> float:
        return float(RADIUS_95 * self.variance**0.5)

    def coupling(self) -> Impedance | None:
        if self.coupling_variance is None:
            return None
        return Impedance(self.coupling_ohm, RADIUS_95 * self.coupling_variance**0.5)

    def background_v(self, phasors: Complexes) -> Complexes:
        """E2, or its change, from phasors or changes of shape (2, channels, n)."""
        drop_v = self.z_ohm * phasors[TWO, SUPPLY] + self.coupling_ohm * phasors[ONE, SUPPLY]
        return np.asarray(phasors[TWO, VOLTAGE] + drop_v)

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


def fit_supply(scales: list[Changes], load_s: complex, load_variance: float) -> Supply:
    """Blend the fits of several scales, given the admittance of all branches together."""
    fits = [_Equation(changes, load_s, load_variance).fit() for changes in scales]
    values = np.array([[fit.z_ohm, fit.coupling_ohm] for fit in fits])
    variances = np.array([[fit.variance, fit.coupling_variance] for fit in fits])
    (z_ohm, coupling_ohm), (variance, coupling_variance), (best, _) = blend(values, variances)
    return Supply(
        z_ohm=complex(z_ohm),
        variance=float(variance + (MODEL_ERROR * abs(z_ohm)) ** 2),
        coupling_ohm=complex(coupling_ohm),
        coupling_variance=float(coupling_variance),
        learnt_ns=fits[best].learnt_ns,
        scale=int(best),
    )


class _Equation:
    """The supply's equation over the largest changes at one scale."""

    def __init__(self, changes: Changes, load_s: complex, load_variance: float) -> None:
        self._load_s, self._load_variance = load_s, load_variance
        # The current that the loads emit, unlike the current they draw, does not answer to the background.
        emitted_a = changes.inner[TWO, SUPPLY] - load_s * changes.inner[TWO, VOLTAGE]
        self._pick(changes, emitted_a, SOFTNESS, fraction=0.25)
        self._start = self._median_ratio()
        background_v = self._start.background_v(changes.inner)
        noise = white_power(np.array([background_v, emitted_a]))
        self._noise = np.minimum(noise, changes.noise_limits[: SUPPLY + 1])
        if abs(self._start.z_ohm) ** 2 * typical_power(emitted_a) > CLEAN * typical_power(background_v):
            self._pick(changes, emitted_a, softness=0, fraction=1)

    def _pick(self, changes: Changes, emitted_a: Complexes, softness: float, fraction: float) -> None:
        (index,), self._weights = pick_largest(power(emitted_a)[None], softness, fraction)
        self._changes = changes.at_supply(index)
        self._instruments = np.array([emitted_a[index], self._changes.inner[ONE, SUPPLY]])

    def fit(self) -> Supply:
        """Only very clean data needs more than one round: there the turning of V1 is what is left over."""
        drop_v = -self._changes.outer[TWO, VOLTAGE]
        turned_v = np.zeros_like(drop_v)
        fit, background = self._solve(drop_v, self._start)
        first_ohm = fit.z_ohm
        for _ in range(3):
            before_v, turned_v = turned_v, self._turning_v(fit)
            if typical_power(turned_v - before_v) <= 0.05 * background:
                break
            fit, background = self._solve(drop_v + turned_v, fit)
        return replace(fit, variance=fit.variance + (TURNING_ERROR * abs(fit.z_ohm - first_ohm)) ** 2)

    def _median_ratio(self) -> Supply:
        """A start that wild values cannot move."""
        dv2, di2 = self._changes.outer[TWO][:, self._weights[0].argsort()[self._weights.size // 2 :]]
        ratios = -dv2 * di2.conj() / (power(di2) + TINY)
        middle = len(ratios) // 2
        return Supply(z_ohm=complex(np.sort(ratios.real)[middle], np.sort(ratios.imag)[middle]), variance=0)

    def _turning_v(self, fit: Supply) -> Complexes:
        """A change of load turns V1, so a still background seems to turn the other way by this much."""
        level, change = self._changes.level, self._changes.outer
        source_v, source_change_v = (
            part[ONE, VOLTAGE] + fit.z_ohm * part[ONE, SUPPLY] for part in (level, change)
        )
        turn_rad = (source_change_v * source_v.conj()).imag / (power(source_v) + TINY)
        return 1j * turn_rad * fit.background_v(level)

    def _solve(self, drop_v: Complexes, start: Supply) -> tuple[Supply, float]:
        """The fit, and the mean square of the background's change."""
        changes, size_ohm = self._changes, abs(start.z_ohm) + TINY
        currents_a = changes.outer[::-1, SUPPLY]
        moments = robust_moments(
            drop_v[None], currents_a[None], self._instruments[None], self._weights, np.array([start.z_ohm])
        )
        background = float(typical_power(moments.residuals[0]))
        # An error in Y lets the background into the instrument, and noise is in it anyway.
        by_loads = self._load_variance**0.5 * background / (1 + 2 * changes.guard)
        by_current = min(size_ohm * self._noise[SUPPLY], background / size_ohm)
        by_voltage = abs(self._load_s) * min(self._noise[VOLTAGE], background)
        bias = np.hypot(by_loads, 1.5 * np.hypot(by_current, by_voltage))
        fitted, variances = moments.solve(bias, np.array([COUPLING_SPREAD * size_ohm]))
        information = np.cumsum(moments.weights[0] * power(self._instruments[0]))
        fit = Supply(
            z_ohm=complex(fitted[0, 0]),
            variance=float(variances[0, 0] + (changes.smear * size_ohm / 2) ** 2),
            coupling_ohm=complex(fitted[0, 1]),
            coupling_variance=float(variances[0, 1]),
            learnt_ns=int(changes.time_ns[information.searchsorted(0.95 * information[-1])]),
        )
        return fit, background
