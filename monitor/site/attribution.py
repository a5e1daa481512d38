"""Site-file keys for attribution."""

from typing import Literal

from drivers.settings import Settings


class AttributionSettings(Settings):
    method: Literal["robust", "sun"] = "robust"


class SupplySettings(Settings):
    """What is known of a bus's supply beforehand."""
