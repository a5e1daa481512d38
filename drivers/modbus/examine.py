"""For commissioning: does each meter's map give plausible values, and if not, which setting would?"""

import time
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import product

import numpy as np

from drivers.errors import InputError
from drivers.modbus import phasors, plausibility
from drivers.modbus.driver import register_map
from drivers.modbus.link import AddressError, Link, RefusalError, UnitError
from drivers.modbus.profile import Profile, load_profile
from drivers.modbus.registers import Readings, RegisterMap
from drivers.modbus.settings import ModbusSettings, UnitSettings

Mend = dict[str, int | bool]
"""Keys of the unit's section in the site file, with the values to give them."""

_GOOD_FIT = 3e-4
_MEANINGS = {
    "address_offset": "the map is off by one register",
    "swap_words": "the words are swapped",
    "swap_bytes": "the bytes are swapped",
    "line_voltages_only": "only the line voltages are valid, as in a three-wire connection",
}


@dataclass(frozen=True, slots=True)
class Examination:
    profile: Profile
    problem: str | None = None
    mend: Mend = field(default_factory=dict)
    remarks: tuple[tuple[str, Mend], ...] = ()
    """What may be amiss but does not keep the meter from being read, each with its mend if it has one."""
    answered: bool = True


async def examine(settings: ModbusSettings) -> dict[str, Examination]:
    """Examine each unit, by name. Raises DeviceError if the line itself cannot be reached."""
    for name, unit in settings.units.items():
        register_map(name, unit)
    async with Link(settings) as link:
        return {name: await _examine_unit(link, unit) for name, unit in settings.units.items()}


async def round_duration_s(settings: ModbusSettings) -> float:
    """How long one reading of all units takes, at the best of three. A failed poll does not count."""
    async with Link(settings) as link:
        return sum([await _poll_duration_s(link, name, unit) for name, unit in settings.units.items()])


async def _poll_duration_s(link: Link, name: str, unit: UnitSettings) -> float:
    registers, durations_s = register_map(name, unit), []
    for _ in range(3):
        began_s = time.monotonic()
        with suppress(UnitError):
            await link.poll(unit.id, registers)
            durations_s.append(time.monotonic() - began_s)
    return min(durations_s, default=0.0)


async def _examine_unit(link: Link, unit: UnitSettings) -> Examination:
    profile = load_profile(unit.profile)
    try:
        readings = await _poll(link, profile, unit)
    except AddressError as error:
        return _with_mend(profile, str(error), await _working_mends(link, profile, unit))
    except UnitError as error:
        return Examination(profile, str(error), answered=False)
    if reason := plausibility.implausible(readings, unit):
        problem = f"unit {unit.id}: the values are implausible: {reason}"
        return _with_mend(profile, problem, await _working_mends(link, profile, unit))
    # A float read one register off with its words swapped keeps its first two digits, and looks right.
    if (misfit := plausibility.misfit(readings, unit)) > _GOOD_FIT:
        mends = await _working_mends(link, profile, unit)
        if better := [(fit, mend) for fit, mend in mends if fit < misfit / 30 and "swap_words" in mend]:
            problem = f"unit {unit.id}: registers that must agree are {100 * misfit:.2f} % apart"
            return _with_mend(profile, problem, better)
    if reason := plausibility.mirrored(readings, unit):
        problem = f"unit {unit.id}: the angles are mirrored: {reason}"
        return Examination(profile, problem, {"mirror_angles": not unit.mirror_angles})
    return Examination(profile, remarks=tuple(_remarks(readings, unit)))


async def _poll(link: Link, profile: Profile, unit: UnitSettings) -> Readings:
    registers = RegisterMap(profile, unit)
    try:
        return await link.poll(unit.id, registers)
    except RefusalError:
        raise
    except UnitError:
        # One lost reply is no fault of the map.
        return await link.poll(unit.id, registers)


async def _working_mends(link: Link, profile: Profile, unit: UnitSettings) -> list[tuple[float, Mend]]:
    """The changes that give plausible values, each with its misfit, the best first."""
    found = [(await _misfit_with(link, profile, unit, mend), mend) for mend in _layout_changes(unit)]
    working = sorted((pair for pair in found if np.isfinite(pair[0])), key=lambda pair: pair[0])
    three_wire: Mend = {"line_voltages_only": True}
    if not working and np.isfinite(misfit := await _misfit_with(link, profile, unit, three_wire)):
        return [(misfit, three_wire)]
    return working


def _layout_changes(unit: UnitSettings) -> list[Mend]:
    changes = []
    for swap_bytes, step, swap_words in product((False, True), (0, -1, 1), (False, True)):
        change: Mend = {"address_offset": unit.address_offset + step} if step else {}
        change |= {"swap_words": not unit.swap_words} if swap_words else {}
        change |= {"swap_bytes": not unit.swap_bytes} if swap_bytes else {}
        changes.append(change)
    return sorted(filter(None, changes), key=len)


async def _misfit_with(link: Link, profile: Profile, unit: UnitSettings, mend: Mend) -> float:
    """Infinite if the change gives no plausible values."""
    changed = unit.model_copy(update=mend)
    try:
        readings = await _poll(link, profile, changed)
    except (UnitError, InputError):
        return np.inf
    return np.inf if plausibility.implausible(readings, changed) else plausibility.misfit(readings, changed)


def _with_mend(profile: Profile, problem: str, mends: list[tuple[float, Mend]]) -> Examination:
    if not mends:
        hint = "no other offset or word order helps, so check the profile, and that the meter has voltage"
        return Examination(profile, f"{problem}; {hint}")
    (best_fit, best), *others = mends
    problem += f"; it seems that {_meaning(best)}"
    if others and others[0][0] <= 3 * best_fit:
        problem += f" (or else {_meaning(others[0][1])}: compare every digit with the meter's display)"
    return Examination(profile, problem, best)


def _meaning(mend: Mend) -> str:
    return " and ".join(_MEANINGS[key] for key in mend)


def _remarks(readings: Readings, unit: UnitSettings) -> Iterator[tuple[str, Mend]]:
    if "frequency_hz" in readings and not np.isfinite(phasors.frequency_hz(readings)):
        text = f"the frequency register reads {readings['frequency_hz'][0]:.4g} and is left out"
        yield f"{text}; correct its address in a copy of the profile", {}
    if plausibility.leads(readings, unit):
        text = "its currents lead their voltages: unless the load is capacitive, its Q has the other sign"
        yield text, {"reverse_q": not unit.reverse_q}
