"""Which devices have been heard, and which of their rows are new. No I/O and no clock."""

from dataclasses import dataclass

from drivers.blocks import Block, PhasorBlock
from drivers.mqtt.payload import MalformedError

MAX_DEVICES = 1000
CLOCK_STEP_S = 5.0
"""Times that lie in the past, but keep rising for this long, come from a clock that was set back."""


@dataclass(slots=True)
class _Device:
    newest_ns: int = -1
    heard_s: float = 0.0
    interval_s: float = 0.0
    behind_since_s: float | None = None
    behind_ns: int = -1


class Roster:
    def __init__(self, timeout_s: float, problems: dict[str, str]) -> None:
        self._timeout_s = timeout_s
        self._problems = problems
        self._devices: dict[str, _Device] = {}
        self._complained_s: dict[str, float] = {}

    @property
    def patience_s(self) -> float:
        """How long all devices together may be silent."""
        return min((self._patience_s(device) for device in self._devices.values()), default=self._timeout_s)

    def fresh_rows(self, block: Block, now_s: float) -> Block | None:
        """The rows that are neither duplicates nor late, or None."""
        device = self._admit(block.device, now_s)
        interval_s = 1 / block.rate_hz
        if self._is_coarser_copy(device, block, now_s):
            return None
        if block.time_ns[-1] > device.newest_ns:
            if block.time_ns[0] <= device.newest_ns:
                block = block.rows(block.time_ns > device.newest_ns)
        elif not _clock_was_set_back(device, block, now_s):
            return None
        self._devices[block.device] = _Device(int(block.time_ns[-1]), now_s, interval_s)
        self._problems.pop(block.device, None)
        self._complained_s.pop(block.device, None)
        return block

    def complain(self, name: str, problem: str, now_s: float) -> None:
        if name in self._complained_s or len(self._complained_s) < MAX_DEVICES:
            self._problems[name] = problem
            self._complained_s[name] = now_s

    def review(self, now_s: float) -> None:
        """Withdraw old complaints, as about a status topic, and name the devices that have gone quiet."""
        for name, when_s in list(self._complained_s.items()):
            if now_s - when_s > self._timeout_s:
                del self._complained_s[name]
                self._problems.pop(name, None)
        for name in self._silent(now_s):
            self._problems.setdefault(name, "it has stopped publishing new measurements")

    def _admit(self, name: str, now_s: float) -> _Device:
        if name not in self._devices and len(self._devices) >= MAX_DEVICES:
            silent = self._silent(now_s)
            if not silent:
                raise MalformedError(f"more than {MAX_DEVICES} devices publish to these topics; narrow them")
            del self._devices[silent[0]]
            self._problems.pop(silent[0], None)
        return self._devices.setdefault(name, _Device())

    def _is_coarser_copy(self, device: _Device, block: Block, now_s: float) -> bool:
        """A device that sends 10-second and 10-minute means has told everything with the former."""
        is_coarser = isinstance(block, PhasorBlock) and 1 / block.rate_hz >= 2 * device.interval_s > 0
        return is_coarser and now_s - device.heard_s < max(3 * device.interval_s, CLOCK_STEP_S)

    def _silent(self, now_s: float) -> list[str]:
        return [name for name, d in self._devices.items() if now_s - d.heard_s > self._patience_s(d)]

    def _patience_s(self, device: _Device) -> float:
        return max(self._timeout_s, 3 * device.interval_s)


def _clock_was_set_back(device: _Device, block: Block, now_s: float) -> bool:
    rising = device.behind_ns < block.time_ns[0] and block.time_ns[-1] < device.newest_ns
    if device.behind_since_s is None or not rising:
        device.behind_since_s = now_s
    device.behind_ns = int(block.time_ns[-1])
    return now_s - device.behind_since_s >= CLOCK_STEP_S
