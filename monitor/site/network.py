"""Site-file keys that describe lines and loads."""

from drivers.settings import Settings


class LineSettings(Settings):
    """One line."""


class BusNetworkSettings(Settings):
    """How to split a bus's VUF into lines and loads."""
