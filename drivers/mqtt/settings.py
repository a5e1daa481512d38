"""Site-file keys of a mqtt source."""

from typing import Literal

from drivers.settings import SourceSettings


class MqttSettings(SourceSettings):
    type: Literal["mqtt"]
