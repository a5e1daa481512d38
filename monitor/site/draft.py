"""Buses and feeders guessed from channel names, for when there is no site file."""

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from drivers.blocks import Channel
from drivers.errors import InputError
from drivers.naming import ChannelSet, find_sets

Layout = Mapping[str, Mapping[str, Sequence[Channel]]]
"""Channels by source, then by device."""
Magnitudes = Mapping[str, Mapping[str, Mapping[str, float]]]
"""First RMS values by source, device and channel name."""
Table = dict[str, Any]

SAME_LEVEL = 0.05
"""Meters on one bus agree this closely, even when their records start at different times."""
SPARE_INPUT = 5e-4
"""A voltage this far below a device's highest is noise on an input that is not wired."""
HOW_TO_CHOOSE = "run `vumon inspect FILE --write-site site.toml`, edit that file, and pass it with `--site`"
_RESERVED = ("upstream", "unmetered")
_INCOMER = re.compile(r"(?<![a-z])incomer(?![a-z])", re.IGNORECASE)


@dataclass(frozen=True, slots=True)
class Candidate:
    """A three-phase set, and where it is measured."""

    found: ChannelSet
    device: tuple[str, str]
    """Source and device."""
    name: str
    keys: Table
    """Its table in a site file."""
    level_v: float | None = None
    """Line to neutral."""

    def __str__(self) -> str:
        return f"{self.name or self.found.kind} ({', '.join(self.found.names)})"


@dataclass(slots=True)
class Draft:
    buses: dict[str, Table] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    """What was assumed."""
    voltages: list[Candidate] = field(default_factory=list)
    unplaced: list[Candidate] = field(default_factory=list)
    """Currents that could belong to more than one bus."""


@dataclass(slots=True)
class _Bus:
    voltage: Candidate
    currents: list[Candidate]


def draft_site(
    layout: Layout,
    magnitudes: Magnitudes | None = None,
    notes: list[str] | None = None,
    join_devices: bool = True,
) -> Table:
    """Return a site document without its sources, and add what was assumed to `notes`."""
    draft = plan_buses(layout, magnitudes, join_devices)
    if draft.unplaced:
        raise InputError(
            "the channel names do not tell which bus each current belongs to.\n"
            + _listed("Voltages", draft.voltages)
            + _listed("Currents", draft.unplaced)
            + f"To choose, {HOW_TO_CHOOSE}."
        )
    if notes is not None:
        notes.extend(draft.notes)
    return {"buses": draft.buses}


def plan_buses(layout: Layout, magnitudes: Magnitudes | None = None, join_devices: bool = True) -> Draft:
    """Group what can be grouped. With `join_devices`, meters at one voltage level share a bus."""
    if lack := missing_voltage([channels for devices in layout.values() for channels in devices.values()]):
        raise InputError(lack)
    draft = Draft()
    buses: list[_Bus] = []
    for source, devices in layout.items():
        for device in devices:
            candidates = _candidates(layout, source, device, (magnitudes or {}).get(source, {}).get(device))
            buses += _buses_of_device(candidates, draft)
    if join_devices:
        buses = _join(buses, draft.notes)
    if len(buses) == 1:
        buses[0].currents += draft.unplaced
        draft.unplaced = []
    for bus in buses:
        name = "bus" if len(buses) == 1 else unique_name(bus.voltage.name or "bus", draft.buses)
        draft.buses[name] = _bus_table(bus, draft.notes)
        draft.voltages.append(bus.voltage)
    return draft


def missing_voltage(devices: Sequence[Sequence[Channel]]) -> str | None:
    """Say what the channels lack for voltage unbalance, or None if they hold a three-phase voltage."""
    sets = [found for channels in devices for found in find_sets(channels)]
    if any(found.kind == "voltage" for found in sets):
        return None
    channels = [channel for device in devices for channel in device]
    voltages = [channel.name for channel in channels if channel.quantity == "voltage"]
    need = "voltage unbalance needs three phase voltages or two line voltages"
    if sets and not voltages:
        return f"the recording has currents only ({', '.join(sets[0].names)}); {need}"
    shown = voltages or [channel.name for channel in channels]
    names = ", ".join(shown[:12]) + (", ..." if len(shown) > 12 else "")
    return (
        f"no three-phase voltage is recognised among the channels ({names or 'none'}); {need}. "
        "If they are there under other names, list them as `voltage.channels` in a site file "
        "and pass it with `--site`"
    )


def unique_name(wanted: str, taken: Collection[str]) -> str:
    """Make a name that a site file accepts and that is not yet in use."""
    stem = "".join(c if c.isprintable() and c != "\\" else " " for c in wanted)[:100].strip() or "unnamed"
    name, number = stem, 1
    while name in taken or name.casefold() in _RESERVED:
        number += 1
        name = f"{stem} {number}"
    return name


def _candidates(layout: Layout, source: str, device: str, rms: Mapping[str, float] | None) -> list[Candidate]:
    where: Table = {"source": source} if len(layout) > 1 else {}
    if len(layout[source]) > 1:
        where["device"] = device
    sets = find_sets(layout[source][device])
    phase_circuits = {s.name for s in sets if s.kind == "voltage" and not s.line_to_line}
    sets = [s for s in sets if not (s.line_to_line and s.name in phase_circuits)]
    owner = where.get("device") or where.get("source", "")
    candidates = []
    for found in sets:
        alone = sum(other.kind == found.kind for other in sets) == 1
        # A meter's only set is named for the meter, unless its channels name it, as F1_Ia does.
        name = (found.name or owner) if alone or found.kind == "current" else f"{owner} {found.name}".strip()
        keys = where | {"channels": list(found.names)}
        candidates.append(Candidate(found, (source, device), name, keys, _level_v(found, rms or {})))
    return candidates


def _level_v(found: ChannelSet, rms: Mapping[str, float]) -> float | None:
    known = [rms[name] for name in found.names if rms.get(name, -1.0) >= 0]
    if found.kind != "voltage" or not known:
        return None
    return max(known) / (3**0.5 if found.line_to_line else 1.0)


def _buses_of_device(candidates: list[Candidate], draft: Draft) -> list[_Bus]:
    voltages = [c for c in candidates if c.found.kind == "voltage"]
    currents = [c for c in candidates if c.found.kind == "current"]
    floor_v = SPARE_INPUT * max((v.level_v or 0.0 for v in voltages), default=0.0)
    if spare := [v for v in voltages if v.level_v is not None and v.level_v < floor_v]:
        draft.notes.append(
            f"Left out, since they show no voltage at the start: {'; '.join(map(str, spare))}."
        )
    buses = [_Bus(voltage, []) for voltage in voltages if voltage not in spare]
    for current in currents:
        homes = buses if len(buses) == 1 else _named_alike(current, buses)
        (homes[0].currents if len(homes) == 1 else draft.unplaced).append(current)
    if len(buses) > 1 and any(bus.currents for bus in buses):
        draft.notes.append(
            "Each voltage is taken as a bus of its own, with the currents that bear its name. "
            f"If some are one bus, {HOW_TO_CHOOSE}."
        )
    return buses


def _named_alike(current: Candidate, buses: list[_Bus]) -> list[_Bus]:
    """The buses whose name starts the current's, as `Bus1_Va` and `Bus1_F2_Ia`."""
    words = _words(current.found.name)
    stems = [(bus, _words(bus.voltage.found.name)) for bus in buses]
    return [bus for bus, stem in stems if stem and words[: len(stem)] == stem]


def _words(name: str) -> list[str]:
    return re.findall(r"[^\W_]+", name.casefold())


def _join(buses: list[_Bus], notes: list[str]) -> list[_Bus]:
    """Join meters that each see one voltage, where the levels agree and there are currents to share."""
    devices = [bus.voltage.device for bus in buses]
    groups: list[list[_Bus]] = []
    for bus in buses:
        single = devices.count(bus.voltage.device) == 1
        peers = (g for g in groups if single and devices.count(g[0].voltage.device) == 1)
        if group := next((g for g in peers if _same_level(g[0].voltage, bus.voltage)), None):
            group.append(bus)
        else:
            groups.append([bus])
    if len(groups) > 1 and len(set(devices)) == len(buses):
        levels = ", ".join(f"{g[0].voltage.name} {g[0].voltage.level_v or 0:.0f} V" for g in groups)
        notes.append(f"The meters see different voltages ({levels}), so they are taken as separate buses.")
    return [bus for group in groups for bus in _merged(group, notes)]


def _same_level(one: Candidate, other: Candidate) -> bool:
    if one.level_v is None or other.level_v is None:
        return True
    return abs(one.level_v - other.level_v) <= SAME_LEVEL * max(one.level_v, other.level_v)


def _merged(group: list[_Bus], notes: list[str]) -> list[_Bus]:
    if len(group) == 1 or not any(bus.currents for bus in group):
        return group
    # A meter with no currents is there for the voltage; phase voltages also give the zero sequence.
    main = min(group, key=lambda bus: (bool(bus.currents), bus.voltage.found.line_to_line))
    meters = ", ".join(bus.voltage.device[1] or bus.voltage.device[0] for bus in group)
    measured = all(bus.voltage.level_v is not None for bus in group)
    reason = "since their voltage levels agree" if measured else "though their levels could not be compared"
    notes.append(
        f"The meters {meters} are taken to be on one bus, {reason}; its voltage is that of "
        f"{main.voltage.device[1] or main.voltage.device[0]}. If they are not, {HOW_TO_CHOOSE}."
    )
    return [_Bus(main.voltage, [current for bus in group for current in bus.currents])]


def _bus_table(bus: _Bus, notes: list[str]) -> Table:
    table: Table = {"voltage": bus.voltage.keys}
    names = [current.name for current in bus.currents]
    feeders: Table = {}
    incomers = [c for c in bus.currents if _INCOMER.search(c.name) or _INCOMER.search(c.device[1])]
    exact = [current for current in incomers if current.name.casefold() == "incomer"]
    incomers = exact or incomers
    if len(incomers) == 1:
        table["incomer"] = incomers[0].keys
    elif incomers:
        notes.append(f"A bus has one incomer, so these are left out: {'; '.join(map(str, incomers))}.")
    for current in bus.currents:
        if current not in incomers:
            name = current.name or "feeder"
            if names.count(name) > 1 and "device" in current.keys:
                name = current.keys["device"]
            feeders[unique_name(name, feeders)] = current.keys
    if feeders:
        table["feeders"] = feeders
    return table


def _listed(title: str, candidates: list[Candidate]) -> str:
    return f"{title}:\n" + "".join(f"  {candidate}\n" for candidate in candidates)
