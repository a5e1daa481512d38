"""From the command's arguments to jobs: which sites there are, and their names and files."""

import hashlib
import os
import re
from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from drivers.errors import InputError
from drivers.recordings.kinds import main_file
from monitor.replay.fleet.job import Job
from monitor.replay.inputs import Request, is_site_file
from monitor.replay.outputs import Outputs
from monitor.site.load import load_site, read_document

_LONGEST_NAME = 120
_LONGEST_FILE_BYTES = 200


def means_many_sites(request: Request, parallel_option: str | None) -> bool:
    """Whether a command without `--each` can only mean it."""
    files = request.files
    if request.site_file is None:
        return parallel_option is not None or (len(files) > 1 and all(map(is_site_file, files)))
    if parallel_option and len(files) > 1:
        raise InputError(
            f"{parallel_option} runs many sites at once, but these files are one site's. Leave it out, or "
            "add --each if every argument is a site of its own that --site describes"
        )
    return parallel_option is not None


def plan(request: Request, outputs: Outputs, last_s: float | None, speed: float | None) -> list[Job]:
    """`outputs` names folders, which are made here."""
    if request.site_file and not request.files:
        request = replace(request, files=[request.site_file], site_file=None)
    if not request.files:
        raise InputError("name the sites to replay: a site file, a recording or a folder for each")
    if request.site_file:
        if other := next(filter(is_site_file, request.files), None):
            raise InputError(f"--site describes recordings, but {other} is a site file itself; leave one out")
        load_site(request.site_file)
    # A shell pattern names a COMTRADE record once for each of its files.
    paths = list({os.path.realpath(path): path for path in map(main_file, request.files)}.values())
    names = _names(paths, must_keep=outputs.influx_url is not None)
    _make_folders(outputs)
    return [
        Job(
            name=name,
            path=path,
            request=replace(request, files=[path]),
            outputs=_outputs_of(name, outputs),
            last_s=last_s,
            speed=speed,
        )
        for name, path in zip(names, paths, strict=True)
    ]


def _names(paths: Sequence[Path], must_keep: bool) -> list[str]:
    """Of a site's possible names, the first that no other site has."""
    stated = [_stated_name(path) for path in paths]
    choices = [[*filter(None, [name]), *_path_names(path)] for name, path in zip(stated, paths, strict=True)]
    while True:
        owners = defaultdict(list)
        for place, own in enumerate(choices):
            owners[_file_stem(own[0]).casefold()].append(place)
        clashes = [places for places in owners.values() if len(places) > 1]
        if not clashes:
            return [own[0] for own in choices]
        for places in clashes:
            named = [place for place in places if choices[place][0] == stated[place]]
            if must_keep and len(named) > 1:
                raise InputError(
                    f'{paths[named[0]]} and {paths[named[1]]} are both named "{stated[named[0]]}", so their '
                    "points would mix in InfluxDB; give each site file a name of its own"
                )
            for place in places:
                if named != [place]:
                    choices[place] = choices[place][1:] or [f"{choices[place][0][-100:]}-{place + 1}"]


def _stated_name(path: Path) -> str | None:
    # A faulty site file is its worker's to report.
    with suppress(InputError):
        name = read_document(path).get("name") if is_site_file(path) else None
        return name if isinstance(name, str) else None
    return None


def _path_names(path: Path) -> list[str]:
    """Such as `day`, `north/day` and `2026/north/day`."""
    whole = Path(os.path.abspath(path))
    while re.search(r"[*?]", whole.name) and not os.path.exists(whole):
        whole = whole.parent
    stem = whole.name if os.path.isdir(whole) else Path(whole.name.removesuffix(".gz")).stem
    parts = [*whole.parent.parts[1:], *([] if whole.name == "site.toml" else [stem])]
    names = ["/".join(parts[-count:]) for count in range(1, min(len(parts), 3) + 1)] or ["site"]
    return [
        "".join(c if c.isprintable() and c != "\\" else "_" for c in name)[-_LONGEST_NAME:] or "site"
        for name in names
    ]


def _file_stem(name: str) -> str:
    stem = re.sub(r'[\x00-\x1f/\\:*?"<>|]|^\.', "_", name)
    raw = stem.encode()
    if len(raw) <= _LONGEST_FILE_BYTES:
        return stem
    return f"{raw[: _LONGEST_FILE_BYTES - 9].decode(errors='ignore')}-{hashlib.sha256(raw).hexdigest()[:8]}"


def _make_folders(outputs: Outputs) -> None:
    for option, folder in outputs.files().items():
        if not folder.is_dir() and (folder.exists() or folder.suffix.lower() in (".csv", ".html", ".db")):
            raise InputError(
                f"{option}: with many sites each gets its own file, so name a folder in place of {folder}"
            )
    for option, folder in outputs.files().items():
        try:
            folder.mkdir(exist_ok=True)
        except OSError as error:
            raise InputError(
                f"{option}: cannot make {folder}: {error.strerror}; choose another path"
            ) from None


def _outputs_of(name: str, outputs: Outputs) -> Outputs:
    stem = _file_stem(name)
    return replace(
        outputs,
        values=outputs.values and outputs.values / f"{stem}.csv",
        report=outputs.report and outputs.report / f"{stem}.html",
        store=outputs.store and outputs.store / f"{stem}.db",
    )
