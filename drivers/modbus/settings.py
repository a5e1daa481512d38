"""Site-file keys of a modbus source."""

from typing import Literal

from drivers.settings import SourceSettings


class ModbusSettings(SourceSettings):
    type: Literal["modbus"]
