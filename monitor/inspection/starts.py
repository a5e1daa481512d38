"""The first phasors of each device in a recording or a live stream."""

from collections.abc import Sequence
from contextlib import aclosing
from dataclasses import dataclass

import numpy as np

from drivers.blocks import NS_PER_S, Block, Channel, WaveformBlock
from drivers.contract import Driver, Recording
from drivers.errors import InputError
from monitor.inspection.supply import supply_notes
from monitor.measure.snapshot import Snapshot, first_phasors
from monitor.site.draft import Draft, Table, plan_buses

_SLOWEST_HZ = 40.0
_FEWEST_CYCLES = 5
"""The frequency is measured over about this many, however few are asked for."""


@dataclass(frozen=True, slots=True)
class DeviceStart:
    name: str
    channels: tuple[Channel, ...]
    waveforms: bool = False
    rate_hz: float | None = None
    snapshot: Snapshot | None = None
    problem: str = ""
    """Why there is no snapshot."""


class _Gatherer:
    """Keeps each device's blocks until they span the cycles to be measured."""

    def __init__(self, cycles: int) -> None:
        self._cycles = cycles
        self._wanted_ns = max(cycles, _FEWEST_CYCLES) / _SLOWEST_HZ * NS_PER_S
        self.blocks: dict[str, list[Block]] = {}

    def has_enough(self, device: str) -> bool:
        blocks = self.blocks.get(device)
        return bool(blocks and blocks[-1].time_ns[-1] - blocks[0].time_ns[0] >= self._wanted_ns)

    def add(self, block: Block) -> None:
        if len(block) and not self.has_enough(block.device):
            self.blocks.setdefault(block.device, []).append(block)

    def start(self, device: str, channels: tuple[Channel, ...]) -> DeviceStart:
        if not (blocks := self.blocks.get(device)):
            return DeviceStart(device, channels, problem="it has no samples")
        first = blocks[0]
        facts = device, first.channels, isinstance(first, WaveformBlock), first.rate_hz
        try:
            return DeviceStart(*facts, snapshot=first_phasors(blocks, self._cycles))
        except InputError as error:
            return DeviceStart(*facts, problem=str(error))


def recording_starts(recording: Recording, cycles: int) -> list[DeviceStart]:
    """Read no further than the start of the device that begins last."""
    layout = recording.layout()
    gatherer = _Gatherer(cycles)
    for block in recording.blocks():
        gatherer.add(block)
        if all(map(gatherer.has_enough, layout)):
            break
    return [gatherer.start(device, channels) for device, channels in layout.items()]


async def live_starts(driver: Driver, cycles: int) -> list[DeviceStart]:
    gatherer = _Gatherer(cycles)
    async with aclosing(driver.blocks()) as blocks:
        async for block in blocks:
            # By the time that one device comes round again, all of the stream's have had their turn.
            if gatherer.has_enough(block.device):
                break
            gatherer.add(block)
    return [gatherer.start(device, blocks[0].channels) for device, blocks in gatherer.blocks.items()]


def plan_for(starts: Sequence[DeviceStart], join_devices: bool) -> Draft:
    """Group the devices' sets into buses, as far as their names and first values tell.

    `join_devices` lets meters at one voltage level share a bus. That suits files named together,
    but not the devices of one capture, which may stand in different substations.
    """
    phasors = {start.name: _by_name(start.snapshot) for start in starts if start.snapshot is not None}
    rms = {device: {name: abs(phasor) for name, phasor in own.items()} for device, own in phasors.items()}
    draft = plan_buses({start.name: start.channels for start in starts}, rms, join_devices)
    draft.notes += supply_notes(draft.buses, phasors)
    return draft


def _by_name(snapshot: Snapshot) -> dict[str, complex]:
    """Noise counts as no signal here; what is missing stays NaN."""
    phasors = np.where(np.array(snapshot.noisy) & np.isfinite(snapshot.phasors), 0, snapshot.phasors)
    return {channel.name: complex(phasor) for channel, phasor in zip(snapshot.channels, phasors, strict=True)}


def draft_for(recording: Recording, join_devices: bool) -> tuple[Table, list[str]]:
    """Return a site document, without sources, for a recording, and what it assumes."""
    starts = recording_starts(recording, cycles=4)
    draft = plan_for(starts, join_devices)
    if draft.unplaced and all(start.problem for start in starts):
        # Choosing the buses would be wasted work.
        raise InputError(f"{starts[0].problem}; record or export a longer stretch")
    return draft.document(), draft.notes
