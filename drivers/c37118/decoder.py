"""From frames to blocks: keeps each stream's configuration. It does no I/O and reads no clock."""

from collections import OrderedDict, deque
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from itertools import groupby

import numpy as np

from drivers.blocks import Bools, PhasorBlock
from drivers.c37118.config import Config, ConfigError, Fragments, parse_config
from drivers.c37118.data import Octets, PmuReader, Stamps, pmu_readers, read_stamps, rising_stretches
from drivers.c37118.frames import Kind, Run
from drivers.contract import Counters

MAX_HELD_BYTES = 8 << 20
"""Of data frames that wait for their configuration. Beyond it the oldest are dropped."""
MAX_STREAMS = 512
MAX_PMUS = 2048
MAX_PHASORS = 50_000
_MAX_JOINING = 4
_HELD_RUN_OVERHEAD_BYTES = 1024

Origin = tuple[str, int]
"""The address and port that sent some frames."""
_Key = tuple[Origin, int]


@dataclass(slots=True)
class _Stream:
    config: Config
    frame_bytes: int
    readers: list[PmuReader]
    announcing: Bools | None = None
    """By PMU: the configuration-change bit of the newest frame."""
    doubted: Bools = field(default_factory=lambda: np.zeros(1, bool))
    """By PMU: that bit has changed since the configuration came."""
    outdated: bool = False


class _Held:
    """Data frames that wait for their configuration, by host and stream."""

    def __init__(self) -> None:
        self.frames = 0
        self._bytes = 0
        self._runs: OrderedDict[tuple[str, int], deque[tuple[_Key, Run]]] = OrderedDict()

    def add(self, key: _Key, run: Run) -> int:
        """Return how many older frames had to make room."""
        self._runs.setdefault((key[0][0], run.stream_id), deque()).append((key, run))
        self._count(run, 1)
        frames = self.frames
        while self._bytes > MAX_HELD_BYTES:
            sender, runs = next(iter(self._runs.items()))
            self._count(runs.popleft()[1], -1)
            if not runs:
                del self._runs[sender]
        return frames - self.frames

    def take(self, sender: tuple[str, int]) -> list[tuple[_Key, Run]]:
        runs = list(self._runs.pop(sender, ()))
        for _, run in runs:
            self._count(run, -1)
        return runs

    def _count(self, run: Run, sign: int) -> None:
        self.frames += sign * run.frames
        self._bytes += sign * (len(run.data) + _HELD_RUN_OVERHEAD_BYTES)


class Decoder:
    def __init__(self, counters: Counters, *, prefer: Kind = Kind.CFG2, require_sync: bool = True) -> None:
        self.config_error = ""
        """Why the last configuration frame could not be used, if so."""
        self._counters = counters
        self._prefer = prefer
        self._require_sync = require_sync
        self._streams: dict[_Key, _Stream] = {}
        self._joining: dict[_Key, Fragments] = {}
        self._devices: dict[tuple[object, ...], str] = {}
        self._held = _Held()

    @property
    def wants_config(self) -> bool:
        return not self._streams or any(stream.outdated for stream in self._streams.values())

    @property
    def held_frames(self) -> int:
        return self._held.frames

    @property
    def frame_interval_s(self) -> float:
        """Of the slowest stream; 0 before any configuration."""
        return max((1 / stream.config.rate_hz for stream in self._streams.values()), default=0.0)

    def decode(self, runs: Iterable[Run], origin: Origin = ("", 0)) -> Iterator[PhasorBlock]:
        for is_data, group in groupby(runs, key=lambda run: run.kind is Kind.DATA):
            if is_data:
                yield from self._data([((origin, run.stream_id), run) for run in group])
                continue
            for run in group:
                if run.kind in (Kind.CFG2, Kind.CFG3) and self._configure((origin, run.stream_id), run):
                    yield from self._release(origin[0], run.stream_id)

    def _data(self, runs: list[tuple[_Key, Run]]) -> Iterator[PhasorBlock]:
        readable: dict[_Key, list[bytes]] = {}
        for key, run in runs:
            known = self._find(key)
            if known and self._streams[known].frame_bytes == run.frame_bytes:
                readable.setdefault(known, []).append(run.data)
                continue
            if known:
                self._streams[known].outdated = True
            self._counters.dropped += self._held.add(key, run)
        for key, parts in readable.items():
            yield from self._read(self._streams[key], b"".join(parts))

    def _find(self, key: _Key) -> _Key | None:
        """The stream, or its like on another port: configuration may come by TCP and data by UDP."""
        if key in self._streams:
            return key
        (host, _), stream_id = key
        return next((other for other in self._streams if (other[0][0], other[1]) == (host, stream_id)), None)

    def _release(self, host: str, stream_id: int) -> Iterator[PhasorBlock]:
        """Decode what waited for this configuration. What still does not fit never will."""
        fitting = []
        for key, run in self._held.take((host, stream_id)):
            known = self._find(key)
            if known and self._streams[known].frame_bytes == run.frame_bytes:
                fitting.append((key, run))
            else:
                self._counters.dropped += run.frames
        return self._data(fitting)

    def _read(self, stream: _Stream, data: bytes) -> Iterator[PhasorBlock]:
        frames = np.frombuffer(data, np.uint8).reshape(-1, stream.frame_bytes)
        self._counters.received += len(frames)
        stamps, doubted = read_stamps(frames, stream.config), _follow_changes(stream, frames)
        stretches = rising_stretches(stamps.time_ns)
        self._counters.dropped += len(frames) - sum(len(doubted[rows]) for rows in stretches)
        for rows in stretches:
            chosen, times, doubts = (
                frames[rows],
                Stamps(stamps.time_ns[rows], stamps.locked[rows]),
                doubted[rows],
            )
            for column, reader in enumerate(stream.readers):
                yield from reader.blocks(chosen, times, doubts[:, column], self._require_sync)
                if reader.problem:
                    self._counters.problems[reader.device] = reader.problem
                else:
                    self._counters.problems.pop(reader.device, None)

    def _configure(self, key: _Key, run: Run) -> bool:
        try:
            payload = self._join(key, run.payload) if run.kind is Kind.CFG3 else run.payload
            if payload is None:
                return False
            self._adopt(key, parse_config(run.kind, payload))
        except ConfigError as error:
            self.config_error = str(error)
            self._counters.corrupt += 1
            return False
        self.config_error = ""
        return True

    def _join(self, key: _Key, payload: bytes) -> bytes | None:
        fragments = self._joining.pop(key, None) or Fragments()
        whole = fragments.add(payload)
        if whole is None:
            self._joining[key] = fragments
            if len(self._joining) > _MAX_JOINING:
                del self._joining[next(iter(self._joining))]
        return whole

    def _adopt(self, key: _Key, config: Config) -> None:
        old = self._streams.get(key)
        if old and (config == old.config or self._only_restates(config, old.config)):
            self._streams[key] = _Stream(old.config, old.frame_bytes, old.readers, old.announcing)
            return
        configs = [config, *(stream.config for other, stream in self._streams.items() if other != key)]
        if len(configs) > MAX_STREAMS:
            raise ConfigError(f"there are more streams than the limit of {MAX_STREAMS}")
        pmus = [pmu for each in configs for pmu in each.pmus]
        if len(pmus) > MAX_PMUS or sum(len(pmu.phasors) for pmu in pmus) > MAX_PHASORS:
            raise ConfigError(f"it passes the limit of {MAX_PMUS} PMUs or {MAX_PHASORS} phasors in all")
        readers = pmu_readers(config, self._name_devices(key, config))
        self._streams[key] = _Stream(config, config.frame_bytes, readers)
        for reader in old.readers if old else ():
            self._counters.problems.pop(reader.device, None)

    def _only_restates(self, new: Config, old: Config) -> bool:
        """CFG-2 and CFG-3 may name channels differently, so a device that sends both must not switch them."""
        unchanged = [(pmu.change_count, pmu.data_bytes) for pmu in new.pmus] == [
            (pmu.change_count, pmu.data_bytes) for pmu in old.pmus
        ]
        return unchanged and old.kind is self._prefer and new.kind is not self._prefer

    def _name_devices(self, key: _Key, config: Config) -> list[str]:
        """Name each PMU by its station, with its IDCODE if another PMU has that name already."""
        (host, _), stream_id = key
        taken = set(self._devices.values())
        seen: set[tuple[object, ...]] = set()
        names = []
        for position, pmu in enumerate(config.pmus, start=1):
            identity: tuple[object, ...] = (host, stream_id, pmu.id, pmu.station)
            identity += (position,) if identity in seen else ()
            seen.add(identity)
            if identity not in self._devices:
                if len(self._devices) >= MAX_PMUS:
                    raise ConfigError(f"it passes the limit of {MAX_PMUS} PMUs")
                station = pmu.station or f"PMU {pmu.id}"
                choices = (station, f"{station} #{pmu.id}", f"{station} #{pmu.id}.{len(self._devices)}")
                self._devices[identity] = next((name for name in choices if name not in taken), choices[-1])
                taken.add(self._devices[identity])
            names.append(self._devices[identity])
        return names


def _follow_changes(stream: _Stream, frames: Octets) -> Bools:
    """Return, by frame and PMU, whether the configuration may have changed since it was read.

    The standard raises the bit before a change and clears it at the change, but some devices raise it
    at the change. So either edge counts.
    """
    announcing = np.array([reader.announces_change(frames) for reader in stream.readers]).T
    if stream.announcing is None:
        stream.announcing = announcing[0]
        stream.outdated |= bool(announcing[0].any())
    doubted = np.logical_or.accumulate(announcing != stream.announcing) | stream.doubted
    stream.announcing, stream.doubted = announcing[-1], doubted[-1]
    stream.outdated |= bool(stream.doubted.any())
    return np.asarray(doubted)
