"""Options that several commands share."""

import re
from typing import Annotated

import typer

from drivers.errors import InputError

Json = Annotated[bool, typer.Option("--json", help="Print one JSON document.")]

_UNIT_S = {"ms": 0.001, "s": 1, "m": 60, "min": 60, "h": 3600, "d": 86_400, "w": 604_800}
_LONGEST_S = 100 * 366 * 86_400


def parse_duration(text: str, option: str = "duration") -> float:
    """Seconds in a text such as `20s`, `10m`, `1.5h` or `7d`."""
    match = re.fullmatch(r"\s*(\d+\.?\d*|\.\d+)\s*([a-z]*)\s*", text.lower())
    seconds = float(match[1]) * _UNIT_S.get(match[2] or "s", 0) if match else 0
    if not 0 < seconds <= _LONGEST_S:
        raise InputError(f'{option}: "{text}" is no length of time; write it like 20s, 10m, 2h or 7d')
    return seconds
