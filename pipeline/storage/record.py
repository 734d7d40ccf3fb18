"""run.json and sweep.json: what was run, with what, and how it went.

A record also marks a folder as wcmdp's. Its `kind` is its file's name, RUN or SWEEP.
"""

import json
from collections.abc import Iterable
from datetime import UTC, datetime
from typing import Any

from pipeline.errors import UsageError
from pipeline.storage.folder import Folder
from pipeline.storage.reports import FIGURES_FOLDER, INDEX, PAGE
from pipeline.storage.store import CURRENT, SUPERSEDED, holds_blocks
from pipeline.storage.tables import FORMAT_VERSION, SCHEMAS, UNREADABLE, from_parquet

RUN = "run.json"
SWEEP = "sweep.json"
_TABLE_FILES = [f"{table}.parquet" for table in SCHEMAS if table != "replicas"]
RESULTS = (*_TABLE_FILES, PAGE, FIGURES_FOLDER, INDEX)  # all that is made from the blocks
SHOWN_CAUTIONS = 3

Record = dict[str, Any]  # as in the file; an earlier release's lacks some keys


class DamagedRecordError(ValueError):
    """A run.json or sweep.json that cannot be read."""


def write_record(folder: Folder, record: Record, kind: str = RUN) -> None:
    text = json.dumps(record, indent=2, ensure_ascii=False, default=repr)
    folder.write(kind, text.encode())


def read_record(folder: Folder, kind: str = RUN) -> Record:
    """Return a folder's record. Refuse one that is damaged, or of a later format."""
    try:
        record: Record = json.loads(folder.read(kind))
        version = int(record["format_version"])
    except (ValueError, KeyError, TypeError):
        raise _damaged(folder, kind) from None
    if version > FORMAT_VERSION:
        raise ValueError(
            f"{folder.label} has format {version}, and this wcmdp reads up to {FORMAT_VERSION}; "
            "upgrade it"
        )
    required_key = "status" if kind == RUN else "jobs"
    if required_key not in record:
        raise _damaged(folder, kind)
    return record


def cautions_of(records: Iterable[Record]) -> list[str]:
    """Return the first few of these runs' cautions, as sentences."""
    found = list(dict.fromkeys(text for record in records for text in record.get("cautions", ())))
    sentences = [f"On {text}." for text in found[:SHOWN_CAUTIONS]]
    if len(found) > SHOWN_CAUTIONS:
        sentences.append(f"{RUN} has {len(found) - SHOWN_CAUTIONS:,} more such cautions.")
    return sentences


def find_runs(folder: Folder) -> dict[str, Folder]:
    """Return the runs in a folder, by subfolder. A lone run has the name ""."""
    if folder.exists(RUN):
        return {"": folder}
    if folder.exists(SWEEP):  # its list leaves out the jobs of earlier sweeps
        return {job: folder / job for job in read_record(folder, SWEEP)["jobs"]}
    runs = {}
    for name in folder.names():
        subfolder = folder / name
        if subfolder.exists(RUN) or subfolder.exists(SWEEP):
            for job, run in find_runs(subfolder).items():
                runs[f"{name}/{job}" if job else name] = run
    if not runs:
        raise FileNotFoundError(f"there is no run in {folder.label}")
    return runs


def holds_results(folder: Folder) -> bool:
    """Say whether a run of wcmdp wrote here, whatever has become of its run.json."""
    if holds_blocks(folder):
        return True
    try:
        metadata = from_parquet(folder.read("instances.parquet")).schema.metadata
    except UNREADABLE:
        return False
    return b"wcmdp.format_version" in (metadata or {})


def check_folder(folder: Folder, kind: str) -> None:
    """Refuse to write over anything but wcmdp's own run or sweep, as `kind` says."""
    names = set(folder.names())
    if kind in names and _read_or_empty(folder, kind):
        return
    clashes = names & {RUN, SWEEP, CURRENT, *RESULTS}
    if not clashes:
        return
    if clashes == {kind} and _is_blank(folder.read(kind)):  # there is nothing to lose
        return
    if _is_known_by_its_results(folder, kind, names):
        return
    what = "a run" if kind == RUN else "a sweep"
    raise UsageError(
        f"{folder.label} holds {min(clashes)} but is not {what}'s folder; give another out="
    )


def begin(folder: Folder, record: Record, kind: str = RUN) -> str | None:
    """Write the record of a run or a sweep that starts, after archiving what it would replace.

    That is the results of a different run, the jobs that only an earlier sweep had, and a damaged
    record. Return the archive's subfolder, or None if none was needed.
    """
    previous = _read_or_empty(folder, kind)
    if not previous and kind == SWEEP and folder.exists(SWEEP):
        previous = {"jobs": _jobs_in(folder)}
    stale = [job for job in previous.get("jobs", ()) if job not in record["jobs"]]
    if previous.get("fingerprint") != record["fingerprint"]:
        stale += RESULTS
    stale = [name for name in stale if folder.exists(name)]

    previous_bytes = folder.read(kind) if folder.exists(kind) else b""
    is_damaged = bool(previous_bytes) and "fingerprint" not in previous
    archive = None
    if stale or is_damaged:
        archive = f"{SUPERSEDED}/{datetime.now(UTC):%Y-%m-%d_%H-%M-%S.%f}"
        if previous_bytes:
            folder.write(f"{archive}/{kind}", previous_bytes)
        for name in stale:
            folder.move_all(name, f"{archive}/{name}")
    write_record(folder, record, kind)
    return archive


def repeats_complete_run(folder: Folder, record: Record) -> bool:
    """Say whether the folder holds this very run, complete, so that any report there is true."""
    previous = _read_or_empty(folder, RUN)
    return (
        previous.get("status") == "complete"
        and previous.get("fingerprint") == record["fingerprint"]
        and _report_content(previous) == _report_content(record)
    )


def _report_content(record: Record) -> dict[str, object]:
    """Return the options that say what a run's report shows."""
    options = record.get("config", {}).get("report", {})
    return {name: value for name, value in options.items() if name != "draw"}


def _damaged(folder: Folder, kind: str) -> DamagedRecordError:
    return DamagedRecordError(
        f"{folder.label}/{kind} is damaged, or was not written by wcmdp; "
        "if it was, run its command again to repair it"
    )


def _read_or_empty(folder: Folder, kind: str) -> Record:
    """Return the record, or an empty one if it is damaged or missing."""
    if not folder.exists(kind):
        return {}
    try:
        return read_record(folder, kind)
    except DamagedRecordError:
        return {}


def _is_blank(content: bytes) -> bool:
    """Say whether a file is empty or all zeros, as a crash can leave it."""
    return not content.strip(b"\0")


def _is_known_by_its_results(folder: Folder, kind: str, names: set[str]) -> bool:
    """Say whether a folder whose record is damaged or gone still shows that it is wcmdp's."""
    if kind == RUN:
        return SWEEP not in names and holds_results(folder)
    return SWEEP in names and RUN not in names and bool(_jobs_in(folder))


def _jobs_in(sweep: Folder) -> list[str]:
    """Return the subfolders that hold a run."""
    subfolders = {path.partition("/")[0] for path in sweep.files("") if "/" in path}
    return [
        name
        for name in sorted(subfolders - {SUPERSEDED})
        if _read_or_empty(sweep / name, RUN) or holds_results(sweep / name)
    ]
