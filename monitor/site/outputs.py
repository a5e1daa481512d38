"""Site-file keys for the store, InfluxDB and the page."""

from drivers.settings import Settings


class OutputSettings(Settings):
    """Where results go."""
