"""A progress bar that shows only on a terminal, and only once the work has proved slow."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

_SHOW_AFTER_S = 1.0


@contextmanager
def progress_bar(label: str) -> Iterator[Callable[[float], None]]:
    """Yield a function that takes the part done, from 0 to 1."""
    from rich.console import Console
    from rich.progress import Progress

    console = Console(stderr=True)
    bar = Progress(console=console, transient=True, redirect_stdout=False, refresh_per_second=4)
    task = bar.add_task(label, total=1.0)
    show_at_s = time.monotonic() + _SHOW_AFTER_S

    def advance(done: float) -> None:
        bar.update(task, completed=done)
        if console.is_terminal and time.monotonic() > show_at_s:
            bar.start()

    try:
        yield advance
    finally:
        if bar.live.is_started:
            bar.stop()
