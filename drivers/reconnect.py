"""Keeping a driver connected for ever."""

import asyncio
import logging
import random
import time
from collections.abc import Callable
from contextlib import aclosing

from drivers.blocks import Block
from drivers.contract import Driver
from drivers.errors import VumonError

log = logging.getLogger(__name__)

FIRST_PAUSE_S = 0.5
LONGEST_PAUSE_S = 15.0
_PROVEN_S = 5.0


async def stay_connected(
    driver: Driver, on_block: Callable[[Block], None], on_status: Callable[[str | None], None]
) -> None:
    """Pass on the driver's blocks until cancelled, reconnecting with back-off.

    `on_status` gets None with the first block of a connection, and the cause when one fails.
    """
    pause_s, logged = FIRST_PAUSE_S, None
    while True:
        flowing_since: float | None = None
        try:
            async with aclosing(driver.blocks()) as blocks:
                async for block in blocks:
                    if flowing_since is None:
                        flowing_since = time.monotonic()
                        on_status(None)
                    on_block(block)
            cause = "the device ended the stream"
        except (VumonError, OSError) as error:
            cause = str(error) or type(error).__name__
        except Exception as error:
            # A fault in one driver must not take the other devices down with it.
            cause = f"unexpected {type(error).__name__} in the driver"
            if cause != logged:
                log.exception(cause)
                logged = cause
        on_status(cause)
        # A peer that gives one block and hangs up each time has not earned a quick retry.
        if flowing_since is not None and time.monotonic() - flowing_since > _PROVEN_S:
            pause_s = FIRST_PAUSE_S
        await asyncio.sleep(pause_s * random.uniform(0.8, 1.2))
        pause_s = min(2 * pause_s, LONGEST_PAUSE_S)
