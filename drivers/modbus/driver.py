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
        async with Link(self._settings) as link:
            while any(meter.failures < FAILURES_BEFORE_RECONNECT for meter in meters):
                await _next_tick(self._settings.interval_s)
                began_s = time.monotonic()
                for meter in _due(meters):
                    if (block := await self._poll(link, meter)) is not None:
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

    async def _poll(self, link: Link, meter: _Meter) -> PhasorBlock | None:
        time_ns = time.time_ns()
        try:
            readings = await link.poll(meter.unit.id, meter.registers)
        except UnitError as error:
            self.counters.corrupt += isinstance(error, GarbledError)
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


def _due(meters: list[_Meter]) -> list[_Meter]:
    """The healthy units first, so that they are read together; then one that has failed, in turn."""
    now_s = time.monotonic()
    healthy = [meter for meter in meters if not meter.failures]
    rested = [meter for meter in meters if meter.failures and meter.resting_until_s <= now_s]
    return healthy + sorted(rested, key=lambda meter: meter.resting_until_s)[:1]


async def _next_tick(interval_s: float) -> None:
    """Wait for the next multiple of the interval on the wall clock, which every line shares."""
    interval_ns = round(interval_s * NS_PER_S)
    tick_ns = (time.time_ns() // interval_ns + 1) * interval_ns
    # A sleep may end early; a wait longer than the interval means that the clock was set back.
    while 0 < (wait_ns := tick_ns - time.time_ns()) <= interval_ns:  # noqa: ASYNC110
        await asyncio.sleep(wait_ns / NS_PER_S)
