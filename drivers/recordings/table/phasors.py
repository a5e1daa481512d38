"""Phasors from a table's columns: as given, or rebuilt from magnitudes and powers."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from drivers import rebuild
from drivers.blocks import Channel, Complexes, Floats
from drivers.recordings.notes import Notes
from drivers.recordings.table.headings import Heading
from drivers.recordings.table.signals import Signal, channels_of, find_signals, whole_sets

_MISSING_MARKS = (-999.0, -9999.0, -99999.0, -999999.0, -32768.0, -9999.9, -999.9, -999.99, -9999.99)
_LINES: tuple[Literal["ab"], Literal["bc"], Literal["ca"]] = ("ab", "bc", "ca")


class Values:
    """Rows of some columns, looked up by their headings."""

    def __init__(self, headings: Sequence[Heading], rows: Floats) -> None:
        self._places = {heading.column: place for place, heading in enumerate(headings)}
        self._rows = rows

    def of(self, headings: Sequence[Heading]) -> Floats:
        return self._rows[:, [self._places[heading.column] for heading in headings]]

    def signed(self, headings: Sequence[Heading]) -> Floats:
        values = self.of(headings)
        marks = np.multiply.outer([heading.scale for heading in headings], _MISSING_MARKS)
        if (values <= -999).any():
            values[(values[..., None] == marks).any(axis=-1)] = np.nan
        return values

    def magnitudes(self, signals: Sequence[Signal]) -> Floats:
        values = self.of([signal.first for signal in signals])
        return np.where(values >= 0, values, np.nan)


@dataclass(frozen=True, slots=True)
class Group:
    """Channels that are worked out together."""

    channels: list[Channel]
    headings: list[Heading]
    phasors: Callable[[Values], Complexes]


def _median(values: Floats) -> float:
    known = values[np.isfinite(values)]
    return float(np.median(known)) if len(known) else np.nan


def _firsts(signals: Sequence[Signal]) -> list[Heading]:
    return [signal.first for signal in signals]


def _seconds(signals: Sequence[Signal]) -> list[Heading]:
    return [signal.second for signal in signals if signal.second]


def _channels(signals: Sequence[Signal]) -> list[Channel]:
    return [signal.channel for signal in signals]


class PhasorPlanner:
    """Chooses how to get each three-phase set, by the headings and a sample of the values."""

    def __init__(self, headings: list[Heading], sample: Values, angle_unit: str | None, notes: Notes) -> None:
        self._headings = headings
        self._sample = sample
        self._notes = notes
        self._pairs, self._singles = find_signals(headings)
        self._radians = angle_unit == "rad" if angle_unit else None
        self._unstated_radians = self._angles_look_like_radians()
        self._phase_voltages: list[Group] = []

    def groups(self) -> list[Group]:
        """Return the groups; none if the table holds neither phasors nor enough to rebuild them."""
        self._phase_voltages = [self._given(three) for three in whole_sets(self._pairs, "voltage")]
        has_voltage = self._phase_voltages or sum(len(s.channel.phase or "") == 2 for s in self._pairs) >= 2
        rebuilt = [] if has_voltage else self._rebuilt_voltages()
        lagging = [three for three in whole_sets(self._pairs, "current") if self._is_displacement(three)]
        given = [signal for signal in self._pairs if not any(signal in three for three in lagging)]
        if rebuilt and not any(len(group.channels[0].phase or "") == 1 for group in rebuilt):
            given = []  # With line voltages alone, the reference of the currents' angles is not known.
        groups = [self._given(given)] if given else []
        groups += rebuilt + [group for three in lagging if (group := self._displaced(three))]
        groups += self._from_powers(
            {channel.circuit for g in groups for channel in g.channels if channel.quantity == "current"}
        )
        has_current = any(channel.quantity == "current" for group in groups for channel in group.channels)
        if groups and not has_current and whole_sets(self._singles + self._pairs, "current"):
            self._notes.add("its currents were left out: they need angles, or P and Q for each phase")
        return groups

    def _given(self, signals: list[Signal]) -> Group:
        polar = np.array([signal.polar for signal in signals])
        to_radians = np.array([self._to_radians(signal) for signal in signals])

        def phasors(values: Values) -> Complexes:
            first, second = values.signed(_firsts(signals)), values.signed(_seconds(signals))
            angle = second * to_radians
            result = np.where(first >= 0, first, np.nan) * (np.cos(angle) + 1j * np.sin(angle))
            return result if polar.all() else np.where(polar, result, first + 1j * second)

        return Group(_channels(signals), _firsts(signals) + _seconds(signals), phasors)

    def _to_radians(self, signal: Signal) -> float:
        radians = next(
            unit for unit in (self._radians, signal.radians, self._unstated_radians) if unit is not None
        )
        return 1.0 if radians else np.pi / 180

    def _angles_look_like_radians(self) -> bool:
        """The phases of a set are a third of a turn apart, however far the angles are unwrapped."""
        unstated = [signal for signal in self._pairs if signal.polar and signal.radians is None]
        sets = (
            whole_sets(unstated, "voltage")
            + whole_sets(unstated, "voltage", True)
            + whole_sets(unstated, "current")
        )
        for three in sets:
            apart = np.diff(self._sample.signed(_seconds(three)), axis=1)
            if _median(np.abs(apart)) > 0.5:
                as_degrees, as_radians = (
                    _median(np.abs(np.cos(apart * unit) + 0.5)) for unit in (np.pi / 180, 1)
                )
                return as_radians < as_degrees and (as_degrees > 0.5 or as_radians < 0.1 < as_degrees)
        angles = np.nan_to_num(self._sample.signed(_seconds(unstated)))
        return bool(0 < np.abs(angles).max(initial=0) <= 2 * np.pi + 0.01)

    def _rebuilt_voltages(self) -> list[Group]:
        phase_sets = whole_sets(self._singles, "voltage")
        line_sets = whole_sets(self._singles, "voltage", line_to_line=True)
        if not line_sets and len(phase_sets) == 2:
            # French practice writes V1 for a phase voltage and U1 for a line voltage.
            low, high = sorted(phase_sets, key=self._level)
            if abs(self._level(high) / np.sqrt(3) - self._level(low)) < 0.03 * self._level(low) and low[
                0
            ].channel.circuit.strip("0123456789 ()#") == high[0].channel.circuit.strip("0123456789 ()#"):
                lines = [
                    replace(s, channel=replace(s.channel, phase=p, circuit=low[0].channel.circuit))
                    for s, p in zip(high, _LINES, strict=True)
                ]
                phase_sets, line_sets = [low], [lines]
        groups = []
        for lines in line_sets:
            lines = [
                replace(s, channel=replace(s.channel, phase=p)) for s, p in zip(lines, _LINES, strict=True)
            ]
            fitting = [
                three for three in phase_sets if self._belong_together(three, lines, len(line_sets) == 1)
            ]
            groups.append(self._from_magnitudes(fitting[0] if fitting else [], lines))
        if groups:
            self._notes.add(
                "it has no voltage angles; they were rebuilt from the line voltages, taking the rotation as abc"
            )
        return groups

    def _level(self, three: list[Signal]) -> float:
        return _median(self._sample.magnitudes(three))

    def _belong_together(self, phases: list[Signal], lines: list[Signal], only_set: bool) -> bool:
        named_alike = only_set or phases[0].channel.circuit == lines[0].channel.circuit
        # A meter on three wires leaves its phase voltages empty or at zero.
        return named_alike and abs(
            self._level(phases) * np.sqrt(3) - self._level(lines)
        ) <= 0.2 * self._level(lines)

    def _from_magnitudes(self, phases: list[Signal], lines: list[Signal]) -> Group:
        def line_voltages(values: Values) -> Complexes:
            return rebuild.line_voltages(values.magnitudes(lines))

        def star_voltages(values: Values) -> Complexes:
            line = line_voltages(values)
            return (line - np.roll(line, 1, axis=1)) / 3

        def phase_voltages(values: Values) -> Complexes:
            return rebuild.phase_voltages(values.magnitudes(phases), values.magnitudes(lines))

        if not phases:
            self._phase_voltages.append(Group(_channels(lines), _firsts(lines), star_voltages))
            return Group(_channels(lines), _firsts(lines), line_voltages)
        self._phase_voltages.append(Group(_channels(phases), _firsts(phases + lines), phase_voltages))
        return self._phase_voltages[-1]

    def _voltage_for(self, circuit: str) -> Group | None:
        own = [group for group in self._phase_voltages if group.channels[0].circuit == circuit]
        choices = own or self._phase_voltages
        return choices[0] if len(choices) == 1 else None

    def _is_displacement(self, three: list[Signal]) -> bool:
        """Some meters give each current's angle against its own voltage: then all three are alike."""
        if not all(signal.polar for signal in three) or not self._voltage_for(three[0].channel.circuit):
            return False
        phasors = self._given(three).phasors(self._sample)
        total = np.abs(phasors).sum(axis=1)
        return (
            _median(np.abs(phasors.sum(axis=1))[total > 0] / total[total > 0]) > 0.95
            and all(self._level([signal]) > 0.2 * self._level(three) > 0 for signal in three)
            and _median(total) > 0
        )

    def _displaced(self, three: list[Signal]) -> Group | None:
        given, voltage = self._given(three), self._voltage_for(three[0].channel.circuit)
        if voltage is None or self._powers().get(three[0].channel.circuit):
            self._singles += three  # P and Q leave no doubt about the sign.
            return None
        lag_is_positive = _median(np.sin(np.angle(given.phasors(self._sample)))) > 0
        self._notes.add(
            f'the angles of "{three[0].channel.name}" and its two neighbours are alike, so each was taken '
            "against its own phase voltage, with the sign that makes the load inductive"
        )

        def phasors(values: Values) -> Complexes:
            current = given.phasors(values)
            return (current.conj() if lag_is_positive else current) * np.exp(
                1j * np.angle(voltage.phasors(values))
            )

        return Group(given.channels, given.headings + voltage.headings, phasors)

    def _powers(self) -> dict[str, tuple[list[Signal], list[Signal]]]:
        by_role = []
        for role in ("active", "reactive"):
            headings = [heading for heading in self._headings if heading.role == role]
            signals = [Signal(*pair) for pair in zip(channels_of(headings, "A"), headings, strict=True)]
            by_role.append(
                {three[0].channel.circuit: three for three in reversed(whole_sets(signals, "current"))}
            )
        active, reactive = by_role
        if len(active) == len(reactive) == 1:
            return {circuit: (three, *reactive.values()) for circuit, three in active.items()}  # type: ignore[misc]
        return {
            circuit: (active[circuit], reactive[circuit])
            for circuit in reversed(active)
            if circuit in reactive
        }

    def _from_powers(self, done: set[str]) -> list[Group]:
        powers = self._powers()
        currents = {three[0].channel.circuit: three for three in whole_sets(self._singles, "current")}
        if len(powers) == 1 and len(currents) + len(done) == 1:
            powers = dict.fromkeys([*currents, *done], *powers.values())  # type: ignore[assignment]
        return [
            self._from_power(voltage, *power, currents.get(circuit, []))
            for circuit, power in powers.items()
            if circuit not in done and (voltage := self._voltage_for(circuit))
        ]

    def _from_power(
        self, voltage: Group, active: list[Signal], reactive: list[Signal], measured: list[Signal]
    ) -> Group:
        def phasors(values: Values, magnitude_a: Floats | None = None) -> Complexes:
            p_w, q_var = values.signed(_firsts(active)), values.signed(_firsts(reactive))
            return rebuild.currents(voltage.phasors(values), p_w, q_var, magnitude_a)

        def with_measured_magnitude(values: Values) -> Complexes:
            return phasors(values, values.magnitudes(measured))

        if not measured and not active[0].first.unit:
            self._notes.add(f'"{active[0].first.name}" states no unit, so powers were taken as W and var')
        headings = voltage.headings + _firsts(active + reactive + measured)
        level_a = _median(np.abs(phasors(self._sample)))
        agrees = not measured or abs(level_a - self._level(measured)) <= 0.2 * level_a
        return Group(_channels(measured or active), headings, phasors if agrees else with_measured_magnitude)
