"""Options that several commands share."""

import math
import re
from collections.abc import Mapping
from typing import TYPE_CHECKING, Annotated, Any

import typer

from drivers.errors import InputError

if TYPE_CHECKING:
    from drivers.recordings.settings import ReadOptions

Json = Annotated[bool, typer.Option("--json", help="Print one JSON document.")]

_UNIT_S = {"ms": 0.001, "s": 1, "m": 60, "min": 60, "h": 3600, "d": 86_400, "w": 604_800}
_LONGEST_S = 100 * 366 * 86_400


def parse_duration(text: str, option: str = "duration") -> float:
    """Seconds in a text such as `20s`, `10m`, `1h30m` or `7d`."""
    if re.search(r"\d\s*M\b", text):
        raise InputError(f'{option}: "{text}" could be minutes or months; write it like 10m or 30d')
    number, plain = r"(\d+(?:\.\d*)?|\.\d+)", text.strip().lower()
    plain += "s" * bool(re.fullmatch(number, plain))
    piece = rf"{number}\s*([a-z]+)\s*"
    pieces = re.findall(piece, plain) if re.fullmatch(f"(?:{piece})+", plain) else []
    seconds = sum(float(count) * _UNIT_S.get(unit, math.nan) for count, unit in pieces)
    if not 0 < seconds <= _LONGEST_S:
        raise InputError(f'{option}: "{text}" is no length of time; write it like 20s, 10m, 2h or 7d')
    return seconds


def _reading(flag: str, metavar: str, help_text: str) -> Any:
    return typer.Option(flag, metavar=metavar, help=help_text, show_default=False)


Encoding = Annotated[
    str | None, _reading("--encoding", "NAME", "Text encoding of the files, such as cp1251.")
]
Timezone = Annotated[
    str | None, _reading("--timezone", "ZONE", "IANA zone of times that name none; else UTC.")
]
DateOrder = Annotated[
    str | None, _reading("--date-order", "dmy|mdy|ymd", "How to read a date like 03/02/2026.")
]
Decimal = Annotated[str | None, _reading("--decimal", "point|comma", "Decimal mark of a table's numbers.")]
Sheet = Annotated[str | None, _reading("--sheet", "NAME", "The workbook's sheet to read.")]
TimeColumn = Annotated[str | None, _reading("--time-column", "NAME", "The table's column of times.")]
TimeUnit = Annotated[
    str | None, _reading("--time-unit", "day|s|ms|us|ns", "Unit of times that are plain numbers.")
]
RateHz = Annotated[float | None, _reading("--rate-hz", "HZ", "Rows a second, for a table with no times.")]
AngleUnit = Annotated[str | None, _reading("--angle-unit", "deg|rad", "Unit of a table's angles.")]
FrequencyHz = Annotated[
    int | None, _reading("--frequency-hz", "50|60", "Nominal frequency, if the files lack it.")
]


def read_options(parameters: Mapping[str, Any]) -> "ReadOptions":
    """Gather the options above from a command's parameters, which are named as ReadOptions' fields."""
    from pydantic import ValidationError

    from drivers.recordings.settings import ReadOptions

    try:
        return ReadOptions.model_validate({key: parameters.get(key) for key in ReadOptions.model_fields})
    except ValidationError as error:
        lines = (
            f"--{problem['loc'][0]}: ".replace("_", "-")
            + re.sub("^(Value error,|Input) ", "", problem["msg"])
            for problem in error.errors()
        )
        raise InputError("\n".join(lines)) from None
