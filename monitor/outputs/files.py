"""Writing a result file without losing the one that was there."""

import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TextIO

from drivers.errors import InputError


def check_output(option: str, path: Path, inputs: Iterable[Path] = ()) -> None:
    """Refuse, before the work starts, a path that cannot be written or that is being read."""
    if path.is_dir():
        raise InputError(f"{option}: {path} is a folder; name a file")
    if not path.parent.is_dir():
        raise InputError(f"{option}: there is no folder {path.parent}; create it, or choose another path")
    if path.resolve() in (other.resolve() for other in inputs):
        raise InputError(f"{option}: {path} is also an input or another output; choose another name")


@contextmanager
def replacing(path: Path) -> Iterator[TextIO]:
    """A text file that takes the place of `path` only once it is whole."""
    is_device = path.exists() and not path.is_file()
    draft = path if is_device else path.with_name(f".{path.name}.{os.getpid()}.part")
    try:
        file = draft.open("w", encoding="utf-8", newline="")
    except OSError as error:
        raise InputError(f"{path}: cannot write it: {error.strerror}; choose another path") from None
    try:
        with file:
            yield file
        if not is_device:
            draft.replace(path)
    finally:
        if not is_device:
            draft.unlink(missing_ok=True)
