"""Site-file keys of a recorded source."""

from typing import Literal

from drivers.settings import Settings, SitePath, SourceSettings


class ReadOptions(Settings):
    """Answers to what a file leaves open. Each is a site-file key and a command-line option."""

    encoding: str | None = None
    timezone: str | None = None
    """IANA zone of timestamps that name none; UTC if unset."""
    date_order: Literal["dmy", "mdy", "ymd"] | None = None


class RecordingSettings(SourceSettings, ReadOptions):
    type: Literal["recording"]
    files: tuple[SitePath, ...] = ()
    """Files, folders or patterns. Those on the command line take their place."""
