"""A guard for libraries that wait with `asyncio.wait_for`."""

import asyncio


def honour_cancellation() -> None:
    """In Python 3.11, `wait_for` swallows a cancellation that meets its result. This raises it again."""
    if (task := asyncio.current_task()) and task.cancelling():
        raise asyncio.CancelledError
