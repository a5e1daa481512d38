"""Learning a bus's impedances from its sliding window, and judging whether the data supports them."""

from dataclasses import replace

import numpy as np

from drivers.blocks import NS_PER_S
from monitor.attribute.admittance import Loads, fit_loads
from monitor.attribute.history import MIN_BLOCKS, ONE, Changes, History
from monitor.attribute.regression import TINY, typical_power
from monitor.attribute.rows import BRANCHES, VOLTAGE, Rows
from monitor.attribute.supply import Supply, fit_supply, seems_off

MIN_VALUES, MIN_SPAN_S = 60, 30
IDENTIFIED = 0.15
"""The largest 95 % radius of an estimate, over its size."""
TELLING = 0.35
"""The same for a stretch of data to confirm or contradict an estimate."""
CHANGE_RADII, ROUGHNESS_RADII = 1.8, 5
"""A fit so many 95 % radii away shows a change; more for a rough fit, whose radius is rough too."""
LARGEST_DROP = 0.35
"""Z_S2 I1 over V1. No supply is weaker, so a larger impedance is that of the load."""

TOO_SHORT = (
    f"too little undisturbed data: learning the supply impedance takes at least {MIN_SPAN_S} s "
    f"and {MIN_VALUES} values"
)
TOO_STILL = (
    "the loads change too little, against the background and meter noise, to show the supply impedance"
)
NOT_PASSIVE = (
    "the data gives an impedance that no supply has: the changes come from upstream, "
    "or a current transformer is reversed"
)
CHANGED = "the supply impedance has changed, and the loads have not yet shown the new one"


class Learner:
    """Holds the window and what was last learnt from it."""

    def __init__(self, branches: int) -> None:
        self.history = History.empty(branches)
        self.supply: Supply | None = None
        """The last estimate that the data supported."""
        self.loads = Loads.unknown(branches)
        self.doubt = TOO_SHORT
        """Why the present data supports no estimate; empty if it does."""
        self.impossible: Supply | None = None
        """The last fit, if it was precise but no supply could have it."""

    def add(self, batch: Rows | None, oldest_ns: int) -> None:
        history = self.history if batch is None else self.history.extended(batch)
        self.history = history.since(oldest_ns)

    def watch(self, starts_ns: list[int]) -> None:
        """Start afresh if the values since any of these times contradict the estimate."""
        if (supply := self.supply) is None or len(self.history) < MIN_BLOCKS:
            return
        load_s = complex(self.loads.at(self.history.passive_s())[0].sum())
        for start_ns in starts_ns:
            recent = self.history.since(start_ns)
            for scale in recent.scales()[supply.scale : supply.scale + 1]:
                if seems_off(supply, recent.phasors, scale, load_s):
                    self._drop_if_contradicted(self._fit([recent.changes(scale)]))

    def refit(self, recent_ns: int, fallback: Supply | None) -> None:
        """Fit the whole window. The supply's fit counts only if the values since `recent_ns` bear it out."""
        history, scales = self.history, self.history.scales()
        self.impossible = None
        if not scales or len(history) < MIN_VALUES or np.ptp(history.time_ns) < MIN_SPAN_S * NS_PER_S:
            self._set_doubt(TOO_SHORT)
            return
        changes = [history.changes(scale) for scale in scales]
        whole = self._fit(changes)
        # Each of Z_S2 and Y sharpens the other, so a rough Z_S2 is enough to start on Y.
        rough = whole if whole.known_within(2 * TELLING) and self._possible(whole) else None
        self._judge(whole, history.since(recent_ns))
        supply = self.supply or fallback or rough
        if supply is not None and len(self.history):
            start_s, _ = self.loads.at(history.passive_s())
            self.loads = self.loads.renewed(fit_loads(changes, supply, start_s))

    def scatter_v(self, supply: Supply) -> float | None:
        """The usual change of the background from one value to the next."""
        if len(self.history) < MIN_VALUES:
            return None
        return float(typical_power(np.diff(supply.background_v(self.history.phasors[:, :, -1000:]))) ** 0.5)

    def _fit(self, changes: list[Changes]) -> Supply:
        """Y is taken over the fitted stretch, in which a motor may have started or stopped."""
        levels = changes[0].level[ONE]
        sample = levels[:, :: 1 + levels.shape[1] // 32]
        admittances_s, variances = self.loads.at((sample[BRANCHES] / sample[VOLTAGE].real).T)
        total_s = admittances_s.sum(axis=1)
        variance = np.median(variances.sum(axis=1)) + total_s.var()
        return fit_supply(changes, complex(total_s.mean()), float(variance))

    def _judge(self, whole: Supply, recent: History) -> None:
        if self._drop_if_contradicted(whole):
            return
        if not whole.known_within(IDENTIFIED):
            self._set_doubt(TOO_STILL)
        elif not self._possible(whole):
            self.impossible = whole
            self._set_doubt(NOT_PASSIVE)
        elif not (scales := recent.scales()):
            self._set_doubt(TOO_SHORT)
        else:
            same = len(recent) == len(self.history)
            self._confirm(whole, whole if same else self._fit([recent.changes(scale) for scale in scales]))

    def _confirm(self, whole: Supply, recent: Supply) -> None:
        if not (recent.known_within(TELLING) and self._possible(recent)):
            self._set_doubt(TOO_STILL)
            return
        # A resistance that is zero within its uncertainty is that of a transformer.
        z_ohm = complex(max(whole.z_ohm.real, 0), max(whole.z_ohm.imag, 0))
        self.supply, self.doubt = replace(whole, z_ohm=z_ohm, learnt_ns=recent.learnt_ns), ""
        self._drop_if_contradicted(recent)

    def _drop_if_contradicted(self, fit: Supply) -> bool:
        known = self.supply
        if known is None:
            return False
        alike = fit.resembles(known)
        # Noise alone fits a tiny impedance, so only a like one is judged by the known size.
        roughness = fit.radius_ohm / (max(abs(fit.z_ohm), alike * abs(known.z_ohm)) + TINY)
        if not (roughness < TELLING and fit.contradicts(known, CHANGE_RADII + ROUGHNESS_RADII * roughness)):
            return False
        if not (alike or self._possible(fit)):
            return False
        # The moment of the change is uncertain, so none of the window can be trusted.
        self.history = self.history.since(int(self.history.time_ns[-1]) + 1)
        self.supply, self.doubt = None, CHANGED
        return True

    def _possible(self, fit: Supply) -> bool:
        sample = abs(self.history.phasors[ONE, :, :: 1 + len(self.history) // 16])
        load_s = np.median(np.nansum(sample[BRANCHES], axis=0) / sample[VOLTAGE])
        passive = min(fit.z_ohm.real, fit.z_ohm.imag) > -fit.radius_ohm - 0.02 * abs(fit.z_ohm)
        return bool(passive and abs(fit.z_ohm) * load_s < LARGEST_DROP)

    def _set_doubt(self, doubt: str) -> None:
        # A change stays the news until the new impedance is known, unless something is wrong.
        if self.doubt != CHANGED or doubt == NOT_PASSIVE:
            self.doubt = doubt
