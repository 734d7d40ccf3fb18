"""The files and folders that a plug-in's settings name, such as a checkpoint.

A plug-in may read one at any time, so its content is part of a cell's key, and the workers check
that they have the same. Nothing tells a path from a word, so any text that names a file counts.
"""

import hashlib
import os
import re
import time
import warnings
from collections.abc import Iterable, Iterator, Mapping
from functools import cache
from itertools import islice
from pathlib import Path
from typing import NamedTuple

from pipeline.setup.plugins import PROJECT_PACKAGES

# The names of the settings that say where a plug-in writes. What is there changes with each run.
OUTPUT_SETTING = re.compile(r"(out|output)(_?(dir|folder|file|path))?|log_?dir")
NO_PATH = (OSError, ValueError, RuntimeError)  # from text that cannot be opened, even by a plug-in
SKIPPED_FOLDERS = ("__pycache__", ".git")
RECORDS = ("run.json", "sweep.json")  # one of them marks a folder of wcmdp's results
# A word can name a huge folder by chance, so these bound the time that a folder takes.
MAX_ENTRIES = 10_000
MAX_FOLDER_BYTES = 10**9  # in a larger one, a file's size and date stand for its content
SETTLED_SECONDS = 2  # a file that is younger could change again and keep its date


class NamedFile(NamedTuple):
    """A file or folder, as the driver found it."""

    path: str  # as the setting has it
    digest: str
    out: Path | None  # the run's own folder, which the digest leaves out


def named_files(settings: object, out: str | None = None) -> list[NamedFile]:
    """Return what the settings of any plug-ins in `settings` name. The run writes to `out`."""
    out_folder = Path(out).expanduser().resolve() if out else None
    found = []
    for path in sorted(set(_texts(settings))):
        if not _holds_working_folder(path) and (digest := _digest(path, out_folder)):
            found.append(NamedFile(path, digest, out_folder))
    return found


def still_named(files: Iterable[NamedFile], pickled: bytes) -> tuple[NamedFile, ...]:
    """Return those that a pickled plug-in may yet read. Its constructor is done with the others."""

    def names(path: str) -> tuple[str, str]:
        return Path(path).stem, Path(path).expanduser().resolve().stem

    return tuple(f for f in files if any(os.fsencode(name) in pickled for name in names(f.path)))


def check_files(files: Iterable[NamedFile]) -> tuple[str, ...]:
    """On a worker, return a clause for each file that is not what the driver found.

    Neither is an error: the plug-in may have read the file on the driver, or may write to it.
    """
    doubts = []
    for file in files:
        digest = _digest(file.path, file.out)
        if digest is None:
            doubts.append(
                f"{file.path}, which a plug-in's setting names, a worker found nothing. Unless "
                "only the constructor reads it, give an absolute path that every node has, and run "
                "again with another out="
            )
        elif digest != file.digest:
            doubts.append(
                f"{file.path}, the content changed during the run, or differs between nodes. If a "
                "plug-in reads it, the rows are of several versions, so run again with another "
                "out=. If it only writes there, call that setting out_file or out_dir"
            )
    return tuple(doubts)


def _texts(settings: object, in_plugin: bool = False) -> Iterator[str]:
    """Yield each text among the settings of a plug-in, at any depth."""
    if isinstance(settings, Mapping):
        if "_target_" in settings:
            in_plugin |= str(settings["_target_"]).partition(".")[0] not in PROJECT_PACKAGES
        for key, value in settings.items():
            if key != "_target_" and not OUTPUT_SETTING.fullmatch(str(key)):
                yield from _texts(value, in_plugin)
    elif isinstance(settings, list):
        for item in settings:
            yield from _texts(item, in_plugin)
    elif in_plugin and isinstance(settings, str | Path):
        yield str(settings)


def _holds_working_folder(text: str) -> bool:
    """Say whether this is "", ".", "..", "/" or the like, which is seldom meant as an input."""
    try:
        return text == "~" or Path.cwd().is_relative_to(Path(text).expanduser().resolve())
    except NO_PATH:
        return False


def _digest(text: str, out: Path | None) -> str | None:
    """Return a hash of what a text names, or None if that is no file, and no folder with any."""
    try:
        path = Path(text).expanduser()
        if path.is_file():
            return _file_digest(path)
        return _folder_digest(path, out) if path.is_dir() else None
    except NO_PATH:
        return None


def _folder_digest(folder: Path, out: Path | None) -> str | None:
    entries = list(islice(_entries(folder, out), MAX_ENTRIES + 1))
    if len(entries) > MAX_ENTRIES:
        warnings.warn(
            f"a plug-in's setting names {folder}, which has over {MAX_ENTRIES:,} files. A change "
            "there is not noticed, so use another out= after one",
            stacklevel=1,
        )
        return None
    files = {path: path.stat() for path in entries if path.is_file()}
    is_small = sum(status.st_size for status in files.values()) <= MAX_FOLDER_BYTES
    digest = hashlib.sha256()
    for path, status in files.items():
        content = _file_digest(path) if is_small else f"{status.st_size} {status.st_mtime_ns}"
        digest.update(os.fsencode(f"{path.relative_to(folder).as_posix()}\0{content}\0"))
    return digest.hexdigest() if files else None


def _entries(folder: Path, out: Path | None) -> Iterator[Path]:
    """Yield all that can be read below a folder, in a fixed order, but for the results of runs."""
    if folder.resolve() == out:
        return
    for path in sorted(folder.iterdir()):
        if path.name in SKIPPED_FOLDERS or not os.access(path, os.R_OK):
            continue
        yield path
        if path.is_dir() and not _holds_results(path):
            yield from _entries(path, out)


def _holds_results(folder: Path) -> bool:
    """Other tools write a run.json too, so its first key must be wcmdp's."""
    records = [folder / name for name in RECORDS if (folder / name).is_file()]
    return any(b'"format_version"' in record.read_bytes()[:40] for record in records)


def _file_digest(path: Path) -> str:
    status = path.stat()
    if time.time() - status.st_ctime < SETTLED_SECONDS:
        return _read_digest(path)
    return _known_digest(path.resolve(), status.st_size, status.st_mtime_ns, status.st_ctime_ns)


@cache
def _known_digest(path: Path, *size_and_dates: int) -> str:
    """A process reads a file once, for as long as its size and dates stay."""
    return _read_digest(path)


def _read_digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
