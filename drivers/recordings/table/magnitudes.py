"""Phasors rebuilt from a table's magnitudes and powers."""

from dataclasses import dataclass, replace

import numpy as np

from drivers import rebuild
from drivers.blocks import Complexes, Floats, Phase
from drivers.recordings.table.groups import Group, Values, circuit_of, firsts, median
from drivers.recordings.table.headings import Heading
from drivers.recordings.table.signals import Signal, channels_of, whole_sets

_LINES: tuple[Phase, ...] = ("ab", "bc", "ca")


def rebuilt_voltages(singles: list[Signal], sample: Values) -> list[Group]:
    """Return a group for each set of line voltages: the phase voltages if it has them too, else itself."""
    phase_sets = whole_sets(singles, "voltage")
    line_sets = whole_sets(singles, "voltage", line_to_line=True)
    if not line_sets and len(phase_sets) == 2:
        # French practice writes V1 for a phase voltage and U1 for a line voltage.
        low, high = sorted(phase_sets, key=sample.level)
        if high[0].first.stem.replace("U", "V") == low[0].first.stem and _root_three_apart(low, high, sample):
            phase_sets, line_sets = [low], [high]
    groups = []
    for lines in line_sets:
        # A meter on three wires leaves its phase voltages empty or at zero.
        fitting = [phases for phases in phase_sets if _root_three_apart(phases, lines, sample)]
        own = [phases for phases in fitting if circuit_of(phases) == circuit_of(lines)]
        choices = own or (fitting if len(line_sets) == 1 else [])
        groups.append(_phase_voltages(choices[0], lines) if choices else _line_voltages(lines))
    return groups


def _root_three_apart(phases: list[Signal], lines: list[Signal], sample: Values) -> bool:
    return bool(abs(sample.level(phases) * np.sqrt(3) - sample.level(lines)) <= 0.2 * sample.level(lines))


def _line_voltages(lines: list[Signal]) -> Group:
    # A magnitude has no direction, so U13 is as good as U31.
    forward = [
        replace(signal, channel=replace(signal.channel, phase=phase))
        for signal, phase in zip(lines, _LINES, strict=True)
    ]
    return Group(forward, firsts(lines), lambda values: rebuild.line_voltages(values.magnitudes(lines)))


def _phase_voltages(phases: list[Signal], lines: list[Signal]) -> Group:
    def phasors(values: Values) -> Complexes:
        return rebuild.phase_voltages(values.magnitudes(phases), values.magnitudes(lines))

    return Group(phases, firsts(phases + lines), phasors)


def to_star_point(voltage: Group) -> Group:
    """Return the voltages that a meter takes its powers against: from lines, those with no zero sequence."""

    def phasors(values: Values) -> Complexes:
        lines = voltage.phasors(values)
        return (lines - np.roll(lines, 1, axis=1)) / 3

    return replace(voltage, phasors=phasors) if voltage.channels[0].phase == "ab" else voltage


@dataclass(frozen=True, slots=True)
class Powers:
    """One circuit's P and Q for each phase."""

    active: list[Signal]
    reactive: list[Signal]


def find_powers(headings: list[Heading]) -> dict[str, Powers]:
    active, reactive = (
        _power_sets([h for h in headings if h.role == role]) for role in ("active", "reactive")
    )
    if len(active) == len(reactive) == 1:
        reactive = dict(zip(active, reactive.values(), strict=True))
    return {circuit: Powers(active[circuit], reactive[circuit]) for circuit in active if circuit in reactive}


def _power_sets(headings: list[Heading]) -> dict[str, list[Signal]]:
    signals = [Signal(*pair) for pair in zip(channels_of(headings, "A"), headings, strict=True)]
    return {circuit_of(three): three for three in whole_sets(signals, "current")}


def rebuilt_currents(voltage: Group, powers: Powers, measured: list[Signal], sample: Values) -> Group:
    """Take the currents from the powers; only their angles, if measured currents belie the powers' unit."""

    def phasors(values: Values, magnitude_a: Floats | None = None) -> Complexes:
        p_w, q_var = values.measured(firsts(powers.active)), values.measured(firsts(powers.reactive))
        return rebuild.currents(voltage.phasors(values), p_w, q_var, magnitude_a)

    headings = voltage.headings + firsts(powers.active + powers.reactive + measured)
    level_a = median(np.abs(phasors(sample)))
    if not measured or abs(level_a - sample.level(measured)) < 0.2 * level_a:
        return Group(measured or powers.active, headings, phasors)
    return Group(measured, headings, lambda values: phasors(values, values.magnitudes(measured)))
