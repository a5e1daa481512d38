"""Keeping a fault that lasts for months from filling the journal."""

import logging
import threading
from dataclasses import dataclass

BURST = 5
WINDOW_S = 3600.0
_MAX_TOPICS = 2000


@dataclass(slots=True)
class _Window:
    start_s: float
    seen: int = 0


class Throttle(logging.Filter):
    """Passes a few messages an hour on each topic, then says how many it held back.

    A topic is a place in the code and the first argument if that is a name, such as a source's.
    """

    def __init__(self) -> None:
        super().__init__()
        self._windows: dict[tuple[str, int, str], _Window] = {}
        self._lock = threading.Lock()

    def filter(self, record: logging.LogRecord) -> bool:
        first = record.args[0] if isinstance(record.args, tuple) and record.args else ""
        topic = (record.pathname, record.lineno, first if isinstance(first, str) else "")
        with self._lock:
            if topic not in self._windows and len(self._windows) >= _MAX_TOPICS:
                topic = (record.pathname, record.lineno, "")
            window = self._windows.setdefault(topic, _Window(record.created))
            if not 0 <= record.created - window.start_s < WINDOW_S:
                if window.seen > BURST:
                    _append(record, f"{window.seen - BURST} like it were not logged")
                window.start_s, window.seen = record.created, 0
            window.seen += 1
            if window.seen == BURST:
                _append(record, "more like it are not logged for up to an hour")
            return window.seen <= BURST


def _append(record: logging.LogRecord, remark: str) -> None:
    record.msg, record.args = f"{record.getMessage()} ({remark})", None
