"""Finding how far apart two devices' clocks are, from the bus voltage that both measure."""

import numpy as np

from drivers.blocks import NS_PER_S, Complexes, Floats, Times
from monitor.measure.rows import BASE_NS, Rows
from monitor.values import NEGATIVE, POSITIVE

CHECK_EVERY_NS = 20 * NS_PER_S
FARTHEST_NS = 30 * NS_PER_S
_SPAN_NS = 90 * NS_PER_S
_LEAST_CHANGES = 25
_ALIKE = 0.6
_CLEARLY_BETTER = 0.3


class LagTracker:
    """Shifts a device's time only where that clearly lines its changes of V2 up with the bus's."""

    memory_ns = _SPAN_NS + 2 * FARTHEST_NS

    def __init__(self) -> None:
        self.offset_ns = 0
        """To be added to the device's times."""
        self._time_ns: list[Times] = []
        self._ratio: list[Complexes] = []

    def update(self, bus: Rows, device: Rows) -> None:
        """Take the bus's next rows, which must not run past a multiple of CHECK_EVERY_NS by more than one."""
        before_ns = self._time_ns[-1][-1] if self._time_ns else bus.centre_ns[0]
        previous_ns = bus.centre_ns[-2] if len(bus) > 1 else before_ns
        self._time_ns.append(bus.centre_ns)
        self._ratio.append(_unbalance(bus))
        now_ns = int(bus.centre_ns[-1])
        if now_ns // CHECK_EVERY_NS == previous_ns // CHECK_EVERY_NS:
            return
        time_ns, ratio = np.concatenate(self._time_ns), np.concatenate(self._ratio)
        recent = time_ns > now_ns - _SPAN_NS
        self._time_ns, self._ratio = [time_ns[recent]], [ratio[recent]]
        # Only what must have arrived by now may count, or the result would depend on the blocks' sizes.
        known = (device.centre_ns <= now_ns - self.offset_ns) & (
            device.centre_ns > now_ns - _SPAN_NS - FARTHEST_NS
        )
        if known.sum() > _LEAST_CHANGES and recent.sum() > _LEAST_CHANGES:
            self._compare(time_ns[recent], ratio[recent], device.centre_ns[known], _unbalance(device)[known])

    def _compare(self, bus_ns: Times, bus: Complexes, device_ns: Times, device: Complexes) -> None:
        offsets_ns = np.arange(-FARTHEST_NS, FARTHEST_NS + 1, BASE_NS)
        now = _likeness(bus_ns, bus, device_ns, device, np.array([self.offset_ns]))[0]
        if now > 1 - _CLEARLY_BETTER:
            return
        likeness = _likeness(bus_ns, bus, device_ns, device, offsets_ns)
        best = int(np.argmax(likeness))
        # A load that repeats itself fits at several offsets, and then none can be believed.
        elsewhere = np.abs(offsets_ns - offsets_ns[best]) > 2 * max(
            np.median(np.diff(bus_ns)), np.median(np.diff(device_ns))
        )
        rival = max(now, likeness[elsewhere].max(initial=0))
        if likeness[best] > max(_ALIKE, rival + _CLEARLY_BETTER):
            self.offset_ns = int(offsets_ns[best])


def _unbalance(rows: Rows) -> Complexes:
    one, other = rows.phasors[:, 0, POSITIVE], rows.phasors[:, 0, NEGATIVE]
    ratio = np.where(np.abs(one) >= np.abs(other), other / one, one / other)
    return np.where(rows.flagged, np.nan, ratio)


def _likeness(
    bus_ns: Times, bus: Complexes, device_ns: Times, device: Complexes, offsets_ns: Times
) -> Floats:
    """For each offset, the correlation of the two series' changes, from 0 to 1."""
    at_ns = device_ns + offsets_ns[:, None]
    seen = bus[(bus_ns[1:] - np.diff(bus_ns) // 2).searchsorted(at_ns)]
    theirs = np.diff(np.where((at_ns >= bus_ns[0]) & (at_ns <= bus_ns[-1]), seen, np.nan))
    both = np.isfinite(theirs) & np.isfinite(np.diff(device))
    theirs, ours = np.where(both, theirs, 0), np.where(both, np.diff(device), 0)
    size = np.linalg.norm(theirs, axis=1) * np.linalg.norm(ours, axis=1)
    likeness = np.abs((theirs * ours.conj()).sum(axis=1)) / np.maximum(size, 1e-300)
    return np.where(both.sum(axis=1) >= _LEAST_CHANGES, likeness, 0)
