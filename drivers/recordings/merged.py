"""Streams of blocks made into one."""

import heapq
from collections.abc import Iterator, Sequence

import numpy as np

from drivers.blocks import NS_PER_S, Block, Channel
from drivers.contract import Recording


class Merged:
    """Recordings of different devices, read side by side."""

    def __init__(self, recordings: Sequence[Recording], notes: list[str]) -> None:
        self.notes = notes
        self._recordings = recordings

    def layout(self) -> dict[str, tuple[Channel, ...]]:
        return {device: channels for part in self._recordings for device, channels in part.layout().items()}

    def blocks(self) -> Iterator[Block]:
        """Yield the blocks in the order of their first times."""
        streams = [filter(len, recording.blocks()) for recording in self._recordings]
        return heapq.merge(*streams, key=lambda block: int(block.time_ns[0]))

    def progress(self) -> float:
        return sum(recording.progress() for recording in self._recordings) / len(self._recordings)


def in_turn(streams: Sequence[tuple[int, Iterator[Block]]]) -> Iterator[Block]:
    """Interleave one device's streams, each given with its first time and started only when that comes.

    A stream goes on for as long as it has no gap, so the result may repeat times but never skips any.
    """
    waiting: list[tuple[int, int, Block | None]] = [
        (first_ns, place, None) for place, (first_ns, _) in enumerate(streams)
    ]
    heapq.heapify(waiting)
    while waiting:
        _, place, block = heapq.heappop(waiting)
        rest = None
        if block is not None:
            end = _end_of_turn(block, waiting[0][0]) if waiting else len(block)
            yield block.rows(slice(end))
            rest = block.rows(slice(end, None))
        if rest := rest or next(streams[place][1], None):
            heapq.heappush(waiting, (int(rest.time_ns[0]), place, rest))


def _end_of_turn(block: Block, other_ns: int) -> int:
    """Find the first gap that another stream, which goes on from `other_ns`, may fill."""
    if block.time_ns[-1] <= other_ns:
        return len(block)
    gaps = (np.diff(block.time_ns) > 1.5 * NS_PER_S / block.rate_hz) & (block.time_ns[1:] > other_ns)
    return int(gaps.argmax()) + 1 if gaps.any() else len(block)
