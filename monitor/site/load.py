"""Reading a site file, and reporting every mistake in it at once."""

import codecs
import re
import tomllib
from collections.abc import Iterator, Mapping
from pathlib import Path
from types import UnionType
from typing import Annotated, Any, Union, get_args, get_origin

from pydantic import BaseModel, ValidationError

from drivers.errors import InputError, suggest
from monitor.site.model import Site
from monitor.site.references import key_path, reference_problems

LARGEST_BYTES = 2_000_000

_WORDING = {
    "missing": "is missing; add it",
    "model_type": "should be a table of keys",
    "dict_type": "should be a table of keys",
    "model_attributes_type": "should be a table of keys",
    "tuple_type": "should be a list, in square brackets",
    "string_type": "should be text, in quotes",
}


def load_site(path: str | Path) -> Site:
    """Read and check a site file. Paths in it are relative to its folder."""
    path = Path(path)
    return parse_site(read_document(path), str(path), folder=path.parent)


def read_document(path: Path) -> dict[str, Any]:
    try:
        with path.open("rb") as file:
            raw = file.read(LARGEST_BYTES + 1)
    except OSError as error:
        raise InputError(
            f"{path}: {error.strerror}; `vumon inspect --write-site` drafts a site file"
        ) from None
    if len(raw) > LARGEST_BYTES:
        raise InputError(
            f"{path}: a site file may have {LARGEST_BYTES:,} bytes at most; is this the right file?"
        )
    text = re.sub("\r\n?", "\n", _decode(raw, path)).rstrip("\x1a")
    try:
        return tomllib.loads(text)
    except (tomllib.TOMLDecodeError, RecursionError, ValueError) as error:
        raise InputError(f"{path}: not valid TOML: {error}; {_syntax_hint(text, str(error))}") from None


def _decode(raw: bytes, path: Path) -> str:
    encoding = "utf-16" if raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)) else "utf-8-sig"
    try:
        return raw.decode(encoding)
    except UnicodeDecodeError as error:
        line = raw[: error.start].count(b"\n") + 1
        raise InputError(f"{path}: line {line} is not UTF-8 text; save the file as UTF-8") from None


def _syntax_hint(text: str, message: str) -> str:
    where = re.search(r"line (\d+)", message)
    line = text.split("\n")[int(where[1]) - 1] if where else ""
    if re.search("[“”‘’]", line):
        return "use straight quotes, not a word processor's curly ones"
    if "\xa0" in line:
        return "replace the no-break space on that line with a plain one"
    if "\\" in line:
        return "write a path with / or in single quotes"
    if re.search(r"=\s*-?\d+,\d", line):
        return "write numbers with a decimal point"
    return "text needs quotes, true and false are lower case, and a key may appear only once"


def parse_site(document: Mapping[str, Any], origin: str, folder: Path | None = None) -> Site:
    """Check a site document; `origin` starts each line of the error."""
    try:
        site = Site.model_validate(document, context={"folder": folder})
    except ValidationError as error:
        site = None
        problems = [text for problem in error.errors() if (text := _describe(problem, document))]
    else:
        problems = []
    problems += reference_problems(document, site)
    if problems or site is None:
        raise InputError("\n".join(f"{origin}: {problem}" for problem in dict.fromkeys(problems)))
    return site


def _describe(problem: Mapping[str, Any], document: Mapping[str, Any]) -> str:
    """Word one of pydantic's errors. Values stay out of it, since a misplaced one may be a secret."""
    location = [part for part in problem["loc"] if part != "[key]"]
    kind, context = problem["type"], problem.get("ctx", {})
    if kind == "extra_forbidden":
        text = f"is not a known key; {suggest(str(location[-1]), _keys_at(location[:-1]))}"
    elif kind in ("union_tag_invalid", "union_tag_not_found"):
        location.append("type")
        text = suggest(context.get("tag", ""), (_tag(model) for model in _models_at(location[:-1])))
    elif (
        kind == "too_short"
        and isinstance(problem["input"], list)
        and len(problem["input"]) >= context["min_length"]
    ):
        return ""  # Only an echo of an error in one of its items.
    elif kind in ("too_short", "too_long"):
        bound = (
            f"at least {context['min_length']}" if kind == "too_short" else f"at most {context['max_length']}"
        )
        text = f"should have {bound} {'entry' if bound.endswith(' 1') else 'entries'}"
    else:
        text = _WORDING.get(kind) or re.sub("^(Value error, |Input )", "", problem["msg"])
    if (
        len(location) > 2
        and location[0] == "sources"
        and location[2] == document["sources"][location[1]].get("type")
    ):
        del location[2]
    return f"{key_path(*location)}: {text}" if location else text


def _tag(model: type[BaseModel]) -> str:
    field = model.model_fields.get("type")
    return str(get_args(field.annotation)[0]) if field else ""


def _keys_at(location: list[str | int]) -> list[str]:
    return [key for model in _models_at(location) for key in model.model_fields]


def _models_at(location: list[str | int]) -> list[type[BaseModel]]:
    kinds: list[Any] = [Site]
    for part in location:
        kinds = [inner for kind in kinds for inner in _step(kind, part)]
    return [kind for kind in kinds if isinstance(kind, type) and issubclass(kind, BaseModel)]


def _step(kind: Any, part: str | int) -> Iterator[Any]:
    if get_origin(kind) in (dict, tuple, list):
        yield from _alternatives(get_args(kind)[get_origin(kind) is dict])
    elif isinstance(kind, type) and issubclass(kind, BaseModel):
        if part == _tag(kind):
            yield kind
        elif part in kind.model_fields:
            yield from _alternatives(kind.model_fields[str(part)].annotation)


def _alternatives(kind: Any) -> Iterator[Any]:
    if get_origin(kind) is Annotated:
        yield from _alternatives(get_args(kind)[0])
    elif get_origin(kind) in (Union, UnionType):
        for option in get_args(kind):
            yield from _alternatives(option)
    else:
        yield kind
