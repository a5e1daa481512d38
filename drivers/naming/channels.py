"""Choose among the readings of a device's names, so that whole three-phase sets come out."""

import re
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import takewhile

from drivers.blocks import Channel, Quantity
from drivers.naming.readings import FIELD_RANK, Reading, read_name
from drivers.naming.units import is_unstated, split_unit, unit_quantity
from drivers.naming.words import is_neutral, quantity_in

_Member = tuple[int, Reading]
_LONGEST_NAME = 256


@dataclass(frozen=True, slots=True)
class _Label:
    name: str
    quantity: Quantity | None
    neutral: bool
    circuit_field: str
    readings: list[Reading]


def describe(name: str, unit: str = "", phase: str = "", circuit: str = "") -> Channel:
    """Read one name by itself. Where the device's other names are known, `describe_all` does better."""
    label = _label(name, unit, phase, circuit)
    likely = [r for r in label.readings if r.clear] or label.readings
    if label.neutral or not likely:
        return _unphased(label)
    return Channel(label.name, likely[0].quantity, likely[0].phase, likely[0].circuit or label.circuit_field)


def describe_all(
    names: Sequence[str],
    units: Sequence[str] | None = None,
    phases: Sequence[str] | None = None,
    circuits: Sequence[str] | None = None,
) -> tuple[Channel, ...]:
    """Describe a device's channels, in order and with unique names."""
    blank = [""] * len(names)
    fields = zip(names, units or blank, phases or blank, circuits or blank, strict=True)
    labels = _without_serial_numbers([_label(*field) for field in fields])
    channels = [_unphased(label) for label in labels]
    groups = _choose_groups(labels)
    for group, circuit in zip(groups, _circuit_names(groups, labels), strict=True):
        for index, reading in group:
            channels[index] = Channel(labels[index].name, reading.quantity, reading.phase, circuit)
    return _with_unique_names(channels)


@lru_cache(maxsize=20_000)
def _label(name: str, unit: str, phase: str, circuit: str) -> _Label:
    name = name.strip(" \t\r\n\0\ufeff\u3000\xa0")
    stem, written = split_unit(name[:_LONGEST_NAME])
    unit = written if is_unstated(unit) else unit
    quantity = unit_quantity(unit)
    circuit = "" if unit_quantity(circuit) else circuit.strip()
    if quantity is None and not is_unstated(unit):
        return _Label(name, None, False, circuit, [])
    readings = read_name(stem, quantity, phase)
    neutral = is_neutral(stem, phase) and not any(reading.clear for reading in readings)
    clear = next((reading.quantity for reading in readings if reading.clear), None)
    return _Label(name, quantity or clear or quantity_in(stem), neutral, circuit, [] if neutral else readings)


def _without_serial_numbers(labels: list[_Label]) -> list[_Label]:
    """In a list such as `PHS 1` to `PHS 14`, 1 is no phase and 12 no line voltage."""
    numbered = [re.fullmatch(r"(.*?)(\d{1,2})(\D*)", label.name[:_LONGEST_NAME]) for label in labels]
    sevenths = [
        (found, label) for found, label in zip(numbered, labels, strict=True) if found and found[2] == "7"
    ]
    # `L1 Feeder 7` has its phase elsewhere in the name.
    lists = {found.group(1, 3) for found, label in sevenths if not any(r.clear for r in label.readings)}
    return [
        replace(label, readings=[r for r in label.readings if r.scheme != "123" or r.rank == FIELD_RANK])
        if found and found.group(1, 3) in lists
        else label
        for label, found in zip(labels, numbered, strict=True)
    ]


def _unphased(label: _Label) -> Channel:
    return Channel(label.name, label.quantity, "n" if label.neutral else None)


def _choose_groups(labels: list[_Label]) -> list[list[_Member]]:
    """Take the likeliest groups first; each channel joins one at most."""
    free = set(range(len(labels)))
    chosen = []

    def take(candidates: Iterator[list[_Member]]) -> None:
        for group in sorted(candidates, key=_doubt):
            if all(index in free for index, _ in group):
                free.difference_update(index for index, _ in group)
                chosen.append(group)

    def whole(group: list[_Member]) -> bool:
        return len(group) == 3 and _believable(group, labels)

    take(filter(whole, _runs(labels, free, lambda reading: reading.circuit)))
    # Names that carry a terminal's number, as F5-VA, F6-VB and F7-VC, or only a phase field.
    take(g for g in _runs(labels, free, _without_numbers) if whole(g) and _adjacent(g))
    take(g for g in _runs(labels, free, lambda reading: "") if whole(g) and _by_field(g, labels))
    take(filter(_is_two_of_three, _runs(labels, free, lambda reading: reading.circuit)))
    take(g for g in _runs(labels, free, _without_numbers) if _is_two_of_three(g) and _adjacent(g, gap=2))
    take([(i, r)] for i in sorted(free) for r in labels[i].readings if r.clear and r.scheme == "abc")
    return sorted(chosen, key=lambda group: group[0][0])


def _runs(labels: list[_Label], free: set[int], key: Callable[[Reading], str]) -> Iterator[list[_Member]]:
    """Gather channels that are read the same way. A phase that comes again starts a new run."""
    runs: dict[object, list[list[_Member]]] = defaultdict(lambda: [[]])
    uses = Counter(label.name for label in labels)
    for index in sorted(free):
        label = labels[index]
        # Some recorders put a channel number in the circuit field, so it counts only where names repeat.
        field = label.circuit_field.casefold() if uses[label.name] > 1 else ""
        for r in label.readings:
            alike = runs[r.quantity, r.scheme, r.rank, len(r.phase), key(r).casefold(), field]
            if any(other == index for other, _ in alike[-1]):
                continue
            if any(set(other.phase) == set(r.phase) for _, other in alike[-1]):
                alike.append([])
            alike[-1].append((index, r))
    return (run for alike in runs.values() for run in alike)


def _doubt(group: list[_Member]) -> tuple[int, int]:
    return group[0][1].rank, group[-1][0] - group[0][0]


def _believable(group: list[_Member], labels: list[_Label]) -> bool:
    """Refuse to read `Bay 1 Ia`, `Bay 2 Ia` and `Bay 3 Ia` as three phases."""
    if group[0][1].rank < FIELD_RANK:
        return True
    clear = [{r.phase for r in labels[index].readings if r.clear} for index, _ in group]
    return not set.intersection(*clear)


def _without_numbers(reading: Reading) -> str:
    return re.sub(r"\d+", "", reading.circuit)


def _adjacent(group: list[_Member], gap: int = 1) -> bool:
    return group[-1][0] - group[0][0] <= gap * (len(group) - 1)


def _by_field(group: list[_Member], labels: list[_Label]) -> bool:
    fields = {labels[index].circuit_field for index, _ in group}
    return group[0][1].rank == FIELD_RANK and (_adjacent(group) or (len(fields) == 1 and fields != {""}))


def _is_two_of_three(group: list[_Member]) -> bool:
    """Two line voltages, or two currents of a three-wire circuit."""
    first = group[0][1]
    if len(group) != 2 or first.rank > FIELD_RANK:
        return False
    if first.quantity == "voltage":
        return len(first.phase) == 2
    # I1 and I2 without I3 are sequence components, or two circuits.
    return first.scheme == "abc" or {reading.phase for _, reading in group} == {"a", "c"}


def _circuit_names(groups: list[list[_Member]], labels: list[_Label]) -> list[str]:
    """Name each group by its channels' names, and by their circuit field where the names do not tell."""
    kinds = [(group[0][1].quantity, len(group[0][1].phase)) for group in groups]
    stems = [_common([reading.circuit for _, reading in group]) for group in groups]
    counts = Counter((k, stem) for k, stem, g in zip(kinds, stems, groups, strict=True) if len(g) > 1)
    seen: Counter[object] = Counter()
    names = []
    for group, kind, stem in zip(groups, kinds, stems, strict=True):
        fields = {labels[index].circuit_field for index, _ in group}
        name = stem
        if len(fields) == 1 and (not stem or counts[kind, stem] > 1):
            name = f"{fields.pop()} {stem}".strip()
        seen[kind, name] += 1
        names.append(name if seen[kind, name] == 1 else f"{name} #{seen[kind, name]}".strip())
    return names


def _common(circuits: list[str]) -> str:
    if len({circuit.casefold() for circuit in circuits}) == 1:
        return circuits[0]
    columns = zip(*(circuit.split() for circuit in circuits), strict=False)
    return " ".join(words[0] for words in takewhile(lambda w: len(set(w)) == 1, columns)) or circuits[0]


def _with_unique_names(channels: list[Channel]) -> tuple[Channel, ...]:
    taken = {channel.name for channel in channels}
    seen: set[str] = set()
    unique = []
    for number, channel in enumerate(channels, 1):
        name = channel.name
        if not name or name in seen:
            name = f"{name} #{number}".strip()
            while name in taken:
                name += "'"
        seen.add(name)
        unique.append(replace(channel, name=name))
    return tuple(unique)
