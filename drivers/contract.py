"""The two ways that blocks arrive: from a live device, or from a recording."""

from collections.abc import AsyncGenerator, Iterator
from dataclasses import dataclass, field
from typing import Protocol

from drivers.blocks import Block, Channel


@dataclass(slots=True)
class Counters:
    """What a live driver has met since it started, over all its connections."""

    received: int = 0
    """Good frames, polls or messages."""
    corrupt: int = 0
    dropped: int = 0
    """Good data given up: a full queue, or a duplicate, retained or late message."""
    problems: dict[str, str] = field(default_factory=dict)
    """By device: what is wrong with it now, while the connection itself is up."""


class Driver(Protocol):
    """A live source. `drivers.reconnect` keeps it connected."""

    counters: Counters

    def blocks(self) -> AsyncGenerator[Block, None]:
        """Connect once and yield blocks. Raise DeviceError when the peer is lost or falls silent."""


class Recording(Protocol):
    """An opened file. Reading it raises InputError where it cannot give blocks."""

    notes: list[str]
    """What the user should know about how it was read. It may grow while reading."""

    def layout(self) -> dict[str, tuple[Channel, ...]]:
        """The channels of each device that `blocks` will yield."""

    def blocks(self) -> Iterator[Block]:
        """Yield blocks of bounded size from the start, in time order for each device."""

    def progress(self) -> float:
        """The part read so far, from 0 to 1."""
