"""A sheet of an XLSX workbook as tab-separated lines."""

import datetime
import tempfile
import warnings
import weakref
import zipfile
import zlib
from collections.abc import Generator, Iterator
from contextlib import closing, contextmanager
from itertools import islice
from pathlib import Path
from typing import Any

import openpyxl

from drivers.errors import InputError
from drivers.recordings.errors import NotARecordingError
from drivers.recordings.notes import Notes
from drivers.recordings.table.text import TextLines, refuse_ballooning

MAX_ROWS = 1_048_576
"""Excel's own limit."""
MAX_TEXT_BYTES = 32 << 20
"""Of each part other than a sheet, such as the texts that cells share: these are held in memory."""
_BATCH_ROWS = 250
_SPACES = str.maketrans('\t\r\n"', "    ")
# openpyxl lets the errors of its XML parser and of its own descriptors through.
_DAMAGE = (
    zipfile.BadZipFile,
    zlib.error,
    EOFError,
    LookupError,
    ValueError,
    TypeError,
    SyntaxError,
    AttributeError,
    NotImplementedError,
    RuntimeError,
    OSError,
)


def sheet_names(path: Path) -> list[str]:
    with _opened(path) as book:
        return [sheet.title for sheet in book.worksheets]


@contextmanager
def _opened(path: Path) -> Iterator[Any]:
    with path.open("rb") as file:
        try:
            with zipfile.ZipFile(file) as archive:
                _check_parts(path, archive.infolist())
            with warnings.catch_warnings(action="ignore"):
                book = openpyxl.load_workbook(file, read_only=True, data_only=True, keep_links=False)
            with closing(book):
                yield book
        except _DAMAGE as error:
            raise InputError(f"{path}: the workbook is damaged ({error}); save it again, or as CSV") from None


def _check_parts(path: Path, parts: list[zipfile.ZipInfo]) -> None:
    if not any(part.filename.startswith("xl/") and part.filename.endswith(".xml") for part in parts):
        raise NotARecordingError(
            f"{path}: it is a ZIP archive but no XLSX workbook; unpack it, or save it as CSV"
        )
    # zipfile stops at the size that a part declares, so these cannot be understated.
    refuse_ballooning(path, sum(part.file_size for part in parts), path.stat().st_size)
    for part in parts:
        if part.file_size > MAX_TEXT_BYTES and "worksheets/" not in part.filename:
            raise InputError(
                f"{path}: its part {part.filename} is larger than the limit of {MAX_TEXT_BYTES >> 20} MB; "
                "save the sheet as CSV"
            )


class SheetLines:
    """Parsing a sheet is slow, so the first full pass leaves a copy as text for the later ones."""

    ends_mid_line = False

    def __init__(self, path: Path, sheet: str) -> None:
        self.progress = 0.0
        self._path = path
        self._sheet = sheet
        self._copy: TextLines | None = None

    def batches(self) -> Generator[list[str], None, None]:
        if self._copy is not None:
            for lines in self._copy.batches():
                self.progress = self._copy.progress
                yield lines
            return
        with tempfile.NamedTemporaryFile("w", encoding="utf-8", prefix="vumon-", delete=False) as copy:
            weakref.finalize(self, Path(copy.name).unlink, missing_ok=True)
            for lines in self._parsed():
                copy.writelines(line + "\n" for line in lines)
                yield lines
        self._copy = TextLines(Path(copy.name), "utf-8", Notes(self._path))

    def _parsed(self) -> Iterator[list[str]]:
        with _opened(self._path) as book:
            sheet = book[self._sheet]
            sheet.reset_dimensions()  # Some writers declare a size that is too small, or absurd.
            rows = sheet.iter_rows(values_only=True)
            count = characters = 0
            while True:
                with warnings.catch_warnings(action="ignore"):
                    lines = ["\t".join(map(_text, row)) for row in islice(rows, _BATCH_ROWS)]
                if not lines:
                    return
                count += len(lines)
                characters += sum(map(len, lines))
                if count > MAX_ROWS:
                    raise InputError(
                        f"{self._path}: more than the limit of {MAX_ROWS:,} rows; save it as CSV"
                    )
                refuse_ballooning(self._path, characters, self._path.stat().st_size)
                yield lines


def _text(value: object) -> str:
    if isinstance(value, float | int):
        return str(value)
    if isinstance(value, datetime.datetime | datetime.time):
        return value.isoformat(timespec="microseconds")
    if isinstance(value, datetime.timedelta):
        return _text(datetime.datetime(1970, 1, 1) + value)
    return "" if value is None else str(value).translate(_SPACES)
