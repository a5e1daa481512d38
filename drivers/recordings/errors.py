"""Why a file gave no blocks. In a folder, the kind of error decides whether the file is passed over."""

from drivers.errors import InputError


class NotARecordingError(InputError):
    """The file holds nothing from which unbalance could be had."""


class OpenQuestionError(InputError):
    """The file can be read in more than one way. The text names the option that settles it."""


class DateOrderError(OpenQuestionError):
    """Nothing in the file tells days from months. The files beside it may."""
