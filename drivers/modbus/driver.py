"""Polls the meters on one Modbus line and yields a block for each."""

import asyncio
import time
from collections.abc import AsyncGenerator
from dataclasses import dataclass

from drivers.blocks import NS_PER_S, PhasorBlock
from drivers.contract import Counters
from drivers.errors import DeviceError, InputError
from drivers.modbus import plausibility
from drivers.modbus.link import GarbledError, Link, UnitError
from drivers.modbus.phasors import to_block
from drivers.modbus.profile import load_profile
from drivers.modbus.registers import Readings, RegisterMap
from drivers.modbus.settings import ModbusSettings, UnitSettings

FAILURES_BEFORE_RECONNECT = 3
FAILURES_BEFORE_HURRY = 3
FULL_WAIT_EVERY = 500
"""Failures, or about four hours. A unit may have come back too slow for the rest of an interval."""
LONGEST_REST_S = 30.0
SLOW_ROUNDS_BEFORE_COMPLAINT = 10


@dataclass(slots=True)
class _Meter:
    name: str
    unit: UnitSettings
    registers: RegisterMap
    failures: int = 0
    resting_until_s: float = 0.0


def register_map(name: str, unit: UnitSettings) -> RegisterMap:
    try:
        return RegisterMap(load_profile(unit.profile), unit)
    except InputError as error:
        raise InputError(f"units.{name}: {error}") from None


class ModbusDriver:
    def __init__(self, settings: ModbusSettings) -> None:
        self.counters = Counters()
        self._settings = settings
        self._slow_rounds = 0
        self._maps = {name: register_map(name, unit) for name, unit in settings.units.items()}

    async def blocks(self) -> AsyncGenerator[PhasorBlock, None]:
        meters = [_Meter(name, unit, self._maps[name]) for name, unit in self._settings.units.items()]
        interval_ns, tick_ns = round(self._settings.interval_s * NS_PER_S), 0
        async with Link(self._settings) as link:
            while any(meter.failures < FAILURES_BEFORE_RECONNECT for meter in meters):
                tick_ns = await _next_tick(interval_ns, tick_ns)
                began_s = time.monotonic()
                for meter in _due(meters):
                    hurry = _is_dead(meter) and not all(one.failures for one in meters)
                    within_s = _rest_of_interval_s(tick_ns, interval_ns) if hurry else None
                    if (block := await self._poll(link, meter, within_s)) is not None:
                        yield block
                self._watch_pace(time.monotonic() - began_s)
        raise DeviceError(f"{self._settings.address}: {'; '.join(self.counters.problems.values())}")

    def _watch_pace(self, round_s: float) -> None:
        """Units that are read more than an interval apart cannot be joined into one bus."""
        self._slow_rounds = self._slow_rounds + 1 if round_s > self._settings.interval_s else 0
        if self._slow_rounds >= SLOW_ROUNDS_BEFORE_COMPLAINT:
            self.counters.problems[""] = "reading all units takes longer than interval_s; raise it"
        else:
            self.counters.problems.pop("", None)

    async def _poll(self, link: Link, meter: _Meter, within_s: float | None) -> PhasorBlock | None:
        time_ns = time.time_ns()
        try:
            async with asyncio.timeout(within_s):
                readings = await link.poll(meter.unit.id, meter.registers)
        except (UnitError, TimeoutError) as error:
            self.counters.corrupt += isinstance(error, GarbledError)
            if isinstance(error, UnitError):
                self.counters.problems[meter.name] = str(error)
            meter.failures += 1
            # Each time-out holds the line, so a unit that keeps failing is asked ever less often.
            rest_s = self._settings.timeout_s * (2 ** min(meter.failures - 1, 16) - 1)
            meter.resting_until_s = time.monotonic() + min(rest_s, LONGEST_REST_S)
            return None
        meter.failures = 0
        return self._judge(meter, readings, time_ns)

    def _judge(self, meter: _Meter, readings: Readings, time_ns: int) -> PhasorBlock | None:
        impossible = plausibility.impossible(readings, meter.unit)
        doubt = impossible or plausibility.mirrored(readings, meter.unit)
        if doubt:
            self.counters.problems[meter.name] = f"unit {meter.unit.id}: {doubt}; run vumon check"
        else:
            self.counters.problems.pop(meter.name, None)
        if impossible:
            self.counters.corrupt += 1
            return None
        self.counters.received += 1
        interval_s = self._settings.interval_s
        return to_block(
            readings,
            meter.unit,
            device=meter.name,
            time_ns=time_ns,
            interval_s=interval_s,
            flagged=bool(doubt),
        )


def _is_dead(meter: _Meter) -> bool:
    """Such a unit gets only the rest of the interval, since a gap in the others' values would flag them."""
    return meter.failures >= FAILURES_BEFORE_HURRY and meter.failures % FULL_WAIT_EVERY != 0


def _rest_of_interval_s(tick_ns: int, interval_ns: int) -> float:
    """Up to a little past the next tick; a whole interval if that is missed already."""
    left_ns = tick_ns + interval_ns + interval_ns // 5 - time.time_ns()
    return (left_ns if left_ns > 0 else interval_ns) / NS_PER_S


def _due(meters: list[_Meter]) -> list[_Meter]:
    """The healthy units first, so that they are read together; then one that has failed, in turn."""
    now_s = time.monotonic()
    healthy = [meter for meter in meters if not meter.failures]
    rested = [meter for meter in meters if meter.failures and meter.resting_until_s <= now_s]
    return healthy + sorted(rested, key=lambda meter: meter.resting_until_s)[:1]


async def _next_tick(interval_ns: int, last_ns: int) -> int:
    """Wait for the next multiple of the interval on the wall clock, which every line shares."""
    now_ns = time.time_ns()
    # A poll that is a little late is better than a gap.
    if 0 <= now_ns - (last_ns + interval_ns) < interval_ns // 2:
        return last_ns + interval_ns
    tick_ns = (now_ns // interval_ns + 1) * interval_ns
    # A sleep may end early; a wait longer than the interval means that the clock was set back.
    while 0 < (wait_ns := tick_ns - time.time_ns()) <= interval_ns:  # noqa: ASYNC110
        await asyncio.sleep(wait_ns / NS_PER_S)
    return tick_ns
