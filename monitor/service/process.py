"""The service as a process of its own: signals, systemd and the log."""

import asyncio
import logging
import signal
from pathlib import Path

from monitor.service.logs import Throttle
from monitor.service.service import Service
from monitor.service.systemd import notify
from monitor.site.model import Site

log = logging.getLogger(__name__)


def run_until_signalled(site: Site, store_path: Path) -> None:
    for handler in logging.getLogger().handlers:
        handler.addFilter(Throttle())
    asyncio.run(_run(site, store_path))
    log.info("stopped")


async def _run(site: Site, store_path: Path) -> None:
    service = Service(site, store_path, on_step=lambda: notify("WATCHDOG=1"))
    for number in (signal.SIGTERM, signal.SIGINT):
        asyncio.get_running_loop().add_signal_handler(number, service.stop)
    async with service:
        log.info("monitoring site %s into %s", site.name, store_path)
        if service.page_url:
            log.info("the page is at %s", service.page_url)
        notify("READY=1")
        try:
            await service.wait()
        finally:
            notify("STOPPING=1")
