"""The time of a record's first sample."""

import re
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from zoneinfo import ZoneInfo

from drivers.blocks import NS_PER_S
from drivers.recordings.notes import Notes
from drivers.recordings.settings import ReadOptions

STAMP = re.compile(
    r"(\d{1,4}) *[/.-] *(\d{1,2}) *[/.-] *(\d{1,4})[ ,T]+"
    r"(\d{1,2}) *: *(\d{1,2})(?: *: *(\d{1,2})[.,:]?(\d*)(?:\.0*)?)? *([ap]m)?[ ,Z]*",
    re.IGNORECASE,
)
_TIME_CODE = re.compile(r"([-+]?)(\d{1,2})(?:[h:]?([0-5]\d)|h)?t?", re.IGNORECASE)
_ORDER_WORDS = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}


def zone_of(time_code: str, options: ReadOptions) -> tzinfo:
    """The file's own offset from UTC, such as `+9` or `-5h30`; else the user's zone; else UTC."""
    code = _TIME_CODE.fullmatch(time_code)
    if code and int(code[2]) <= 14:
        offset = timedelta(hours=int(code[2]), minutes=int(code[3] or 0))
        # Many recorders write 0 because nobody set it, so the user's word counts for more.
        if offset:
            return timezone(-offset if code[1] == "-" else offset)
    return ZoneInfo(options.timezone) if options.timezone else UTC


def read_stamp(
    stamp: re.Match[str], revision: int, zone: tzinfo, options: ReadOptions, notes: Notes
) -> int | None:
    """Nanoseconds since 1970, or None if there is no such date."""
    usual = "ymd" if len(stamp[1]) == 4 else options.date_order or ("mdy" if revision == 1991 else "dmy")
    others = [] if options.date_order else [order for order in ("dmy", "mdy") if order != usual]
    for order in (usual, *others):
        if (time_ns := _time_ns(stamp, order, zone)) is not None:
            if order != usual:
                notes.add(f'the date in "{stamp[0]}" is read {_ORDER_WORDS[order]}, against the standard.')
            return time_ns
    return None


def _time_ns(stamp: re.Match[str], order: str, zone: tzinfo) -> int | None:
    parts = dict(zip(order, map(int, stamp.group(1, 2, 3)), strict=True))
    year = parts["y"] if parts["y"] > 99 else parts["y"] + (1900 if parts["y"] >= 70 else 2000)
    hour, second = int(stamp[4]), int(stamp[6] or 0)
    if stamp[8]:
        hour = hour % 12 + (12 if stamp[8].lower() == "pm" else 0)
    if not 1900 <= year <= 2200 or second > 60:
        return None
    try:
        minute = datetime(year, parts["m"], parts["d"], hour, int(stamp[5]), tzinfo=zone)
    except ValueError:
        return None
    return (int(minute.timestamp()) + second) * NS_PER_S + int((stamp[7] or "").ljust(9, "0")[:9])
