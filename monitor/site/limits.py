"""Site-file keys for limits and their assessment."""

from drivers.settings import Settings


class ComplianceSettings(Settings):
    """Which standards a bus is held to."""


class EmissionSettings(Settings):
    """A feeder's keys for its emission limit."""
