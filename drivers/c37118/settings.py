"""Site-file keys of a c37118 source."""

from typing import Literal

from drivers.settings import SourceSettings


class C37118Settings(SourceSettings):
    type: Literal["c37118"]
