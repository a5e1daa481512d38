"""Telling systemd how the service is doing, as sd_notify(3) does."""

import os
import socket
from contextlib import suppress


def notify(message: str) -> None:
    """Does nothing outside a `Type=notify` unit, and never blocks."""
    address = os.environ.get("NOTIFY_SOCKET", "")
    if not address.startswith(("/", "@")):
        return
    with suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as channel:
        channel.setblocking(False)
        channel.sendto(message.encode(), "\0" + address[1:] if address[0] == "@" else address)
