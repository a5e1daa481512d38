"""Giving out recorded blocks at the pace of a live feed."""

import heapq
import itertools
import time
from collections.abc import Iterable, Iterator

import numpy as np

from drivers.blocks import NS_PER_S, Block

_PIECE_S = 0.2
_LONGEST_SILENCE_S = 5.0
"""Of the wall clock: the weeks between two fault records are not worth waiting for."""

Feed = tuple[int, str, Block]
"""A block's first time with its source's offset, the source, and the block."""


def paced(feeds: Iterable[Feed], speed: float) -> Iterator[Feed]:
    due_s, previous_ns = time.monotonic(), None
    for feed in _pieces(feeds, max(1, round(_PIECE_S * speed * NS_PER_S))):
        first_ns, _, block = feed
        end_ns = first_ns + int(block.time_ns[-1] - block.time_ns[0])
        longest_s = max(_LONGEST_SILENCE_S, 2 / block.rate_hz / speed)
        due_s += min(max(0, end_ns - (previous_ns or first_ns)) / NS_PER_S / speed, longest_s)
        previous_ns = max(end_ns, previous_ns or end_ns)
        time.sleep(max(0.0, due_s - time.monotonic()))
        yield feed


def _pieces(feeds: Iterable[Feed], length_ns: int) -> Iterator[Feed]:
    """Cut the blocks short, keeping the pieces of all devices in order of their first times."""
    waiting: list[tuple[int, int, str, Block]] = []
    order = itertools.count()
    for first_ns, source, block in feeds:
        while waiting and waiting[0][0] <= first_ns:
            piece_ns, _, name, piece = heapq.heappop(waiting)
            yield piece_ns, name, piece
        since_ns = block.time_ns - block.time_ns[0]
        cuts = [0, *(np.flatnonzero(np.diff(since_ns // length_ns)) + 1), len(block)]
        for start, stop in itertools.pairwise(cuts):
            heapq.heappush(
                waiting,
                (first_ns + int(since_ns[start]), next(order), source, block.rows(slice(start, stop))),
            )
    for piece_ns, _, name, piece in sorted(waiting):
        yield piece_ns, name, piece
