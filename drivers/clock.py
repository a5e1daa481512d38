"""Guarding a live stream against its device's clock."""

from collections import deque
from dataclasses import replace

import numpy as np

from drivers.blocks import NS_PER_S, Block
from drivers.settings import SourceSettings

TOLERANCE_NS = 2 * NS_PER_S
ABSURD_NS = 86_400 * NS_PER_S
_AHEAD_NS = 60 * NS_PER_S
_STEP_NS = 5 * NS_PER_S
_WATCH_NS = 5 * NS_PER_S


def as_configured(block: Block, settings: SourceSettings) -> Block:
    """Apply what the site file says of a source's clock."""
    if settings.time_offset_s:
        block = replace(block, time_ns=block.time_ns + round(settings.time_offset_s * NS_PER_S))
    return replace(block, synchronised=True) if settings.clock == "synchronised" else block


class ClockGuard:
    """Moves one device's timestamps onto the host's clock when they are off or jump.

    Old timestamps alone prove nothing, since a backlog has them too. A backlog catches up, though, and
    a wrong clock keeps its distance. A device that is locked to UTC is believed over the host, unless
    it is a day off or jumps.
    """

    def __init__(self) -> None:
        self.offset_ns = 0
        """What is being added to the device's timestamps."""
        self.steps = 0
        """How often that has changed."""
        self._lags: deque[tuple[int, int]] = deque(maxlen=2000)
        self._latest: tuple[int, int] | None = None
        self._least_lag_ns = 0

    def correct(self, block: Block, host_ns: int) -> Block:
        """Take a block with the host's time at its arrival. The result may have fewer rows."""
        if not len(block):
            return block
        block = _after_last_jump(block)
        lag_ns = host_ns - int(block.time_ns[-1])
        if (offset_ns := self._choose_offset(block, host_ns, lag_ns)) != self.offset_ns:
            self.offset_ns = offset_ns
            self.steps += 1
            self._lags.clear()
        self._latest = (host_ns, lag_ns - self.offset_ns)
        if not self.offset_ns:
            return block
        return replace(block, time_ns=block.time_ns + self.offset_ns, synchronised=False)

    def _choose_offset(self, block: Block, host_ns: int, lag_ns: int) -> int:
        if abs(lag_ns) <= TOLERANCE_NS and abs(self.offset_ns) > 2 * TOLERANCE_NS:
            return 0
        error_ns = lag_ns - self.offset_ns
        if abs(error_ns) > ABSURD_NS or self._jumped_ahead(block, error_ns):
            return lag_ns
        steady_ns = self._steady_lag(host_ns, lag_ns)
        if steady_ns is None or (
            block.synchronised and not self.offset_ns and not self._stepped_back(steady_ns)
        ):
            return self.offset_ns
        # A slow device may stamp a value with the start of its interval.
        if -TOLERANCE_NS <= steady_ns - self.offset_ns <= TOLERANCE_NS + NS_PER_S / block.rate_hz:
            return self.offset_ns
        return 0 if abs(steady_ns) <= TOLERANCE_NS else steady_ns

    def _jumped_ahead(self, block: Block, error_ns: int) -> bool:
        """Time that leaps into the future would make every right timestamp after it look late."""
        if self._latest is None:
            return error_ns < -_AHEAD_NS and not block.synchronised
        unexplained_ns = self._latest[1] - error_ns - (block.time_ns[-1] - block.time_ns[0])
        return bool(error_ns < -TOLERANCE_NS and unexplained_ns > _STEP_NS + NS_PER_S / block.rate_hz)

    def _stepped_back(self, steady_ns: int) -> bool:
        return steady_ns - self._least_lag_ns > _STEP_NS

    def _steady_lag(self, host_ns: int, lag_ns: int) -> int | None:
        """The least lag of the last seconds, if data came at the pace of real time throughout."""
        self._lags.append((host_ns, lag_ns))
        self._least_lag_ns = min(self._least_lag_ns, lag_ns) if self._latest else lag_ns
        while len(self._lags) > 3 and host_ns - self._lags[1][0] >= _WATCH_NS:
            self._lags.popleft()
        if len(self._lags) < 3 or (
            host_ns - self._lags[0][0] < _WATCH_NS and len(self._lags) != self._lags.maxlen
        ):
            return None
        lags = [lag for _, lag in self._lags]
        return min(lags) if max(lags) - min(lags) < TOLERANCE_NS / 2 else None


def _after_last_jump(block: Block) -> Block:
    """Keep one side of a step that falls inside the block, since only one offset can be right."""
    if block.time_ns[-1] - block.time_ns[0] <= _STEP_NS:
        return block
    jumps = np.flatnonzero(np.diff(block.time_ns) > ABSURD_NS)
    return block.rows(slice(jumps[-1] + 1, None)) if len(jumps) else block
