"""run.json: what was run, with what, and how it went."""

import json
from datetime import UTC, datetime
from typing import Any

from pipeline.errors import UsageError
from pipeline.storage.folder import Folder
from pipeline.storage.reports import INDEX, PAGE
from pipeline.storage.store import CURRENT, SUPERSEDED, holds_blocks
from pipeline.storage.tables import FORMAT_VERSION, SCHEMAS, UNREADABLE, from_parquet

RUN, SWEEP = "run.json", "sweep.json"
RESULTS = (*(f"{t}.parquet" for t in SCHEMAS if t != "replicas"), PAGE, "figures", INDEX)


class DamagedRecordError(ValueError):
    """A run.json or sweep.json that cannot be read."""


def write_record(folder: Folder, record: dict[str, Any], name: str = RUN) -> None:
    folder.write(name, json.dumps(record, indent=2, ensure_ascii=False, default=repr).encode())


def find_runs(folder: Folder) -> dict[str, Folder]:
    """The runs in a folder, by subfolder; a lone run has the name ""."""
    if folder.exists(RUN):
        return {"": folder}
    if folder.exists(SWEEP):  # its list leaves out the jobs of earlier sweeps
        return {name: folder / name for name in read_record(folder, SWEEP)["jobs"]}
    runs = {
        f"{name}/{job}" if job else name: run
        for name in folder.names()
        if folder.exists(f"{name}/{RUN}") or folder.exists(f"{name}/{SWEEP}")
        for job, run in find_runs(folder / name).items()
    }
    if not runs:
        raise FileNotFoundError(f"there is no run in {folder.label}")
    return runs


def read_record(folder: Folder, name: str = RUN) -> dict[str, Any]:
    try:
        record: dict[str, Any] = json.loads(folder.read(name))
        version = int(record["format_version"])
        if version <= FORMAT_VERSION and ("status" if name == RUN else "jobs") not in record:
            raise KeyError
    except (ValueError, KeyError, TypeError):
        raise DamagedRecordError(
            f"{folder.label}/{name} is damaged, or was not written by wcmdp; "
            "if it was, run its command again to repair it"
        ) from None
    if version > FORMAT_VERSION:
        raise ValueError(
            f"{folder.label} has format {version}, and this wcmdp reads up to {FORMAT_VERSION}; "
            "upgrade it"
        )
    return record


def holds_results(folder: Folder) -> bool:
    """Whether a run of ours wrote here, whatever has become of its run.json."""
    if holds_blocks(folder):
        return True
    try:
        metadata = from_parquet(folder.read("instances.parquet")).schema.metadata
    except UNREADABLE:
        return False
    return b"wcmdp.format_version" in (metadata or {})


def check_folder(folder: Folder, kind: str) -> None:
    """Refuse to write over what is not a run (RUN) or a sweep (SWEEP) of ours."""
    names = set(folder.names())
    if kind in names and _read(folder, kind):
        return
    clashes = names & {RUN, SWEEP, CURRENT, *RESULTS}
    if not clashes or (clashes == {kind} and not folder.read(kind).strip(b"\0")):
        return  # there is nothing to lose
    # The record is damaged or gone, but the results beside it may show that the folder is ours.
    if kind == RUN and SWEEP not in names and holds_results(folder):
        return
    if kind == SWEEP and SWEEP in names and RUN not in names and _jobs_in(folder):
        return
    what = "a run" if kind == RUN else "a sweep"
    raise UsageError(
        f"{folder.label} holds {min(clashes)} but is not {what}'s folder; give another out="
    )


def begin(folder: Folder, record: dict[str, Any], kind: str = RUN) -> str | None:
    """Write the record. A different run's results move away first; this returns where to.

    So do the jobs of an earlier sweep that this one does not have.
    """
    previous = _read(folder, kind)
    if not previous and kind == SWEEP and folder.exists(SWEEP):
        previous = {"jobs": _jobs_in(folder)}
    stale = [job for job in previous.get("jobs", ()) if job not in record["jobs"]]
    if previous.get("fingerprint") != record["fingerprint"]:
        stale += RESULTS
    present = [name for name in stale if folder.exists(name)]
    old = folder.read(kind) if folder.exists(kind) else b""
    archive = None
    if present or (old and "fingerprint" not in previous):
        archive = f"{SUPERSEDED}/{datetime.now(UTC):%Y-%m-%d_%H-%M-%S.%f}"
        if old:
            folder.write(f"{archive}/{kind}", old)
        for name in present:
            folder.move_all(name, f"{archive}/{name}")
    write_record(folder, record, kind)
    return archive


def _read(folder: Folder, kind: str) -> dict[str, Any]:
    """The record; empty if it is damaged or missing."""
    try:
        return read_record(folder, kind) if folder.exists(kind) else {}
    except DamagedRecordError:
        return {}


def _jobs_in(sweep: Folder) -> list[str]:
    """The subfolders that hold a run."""
    nested = (file.split("/") for file in sweep.files(""))
    names = sorted({parts[0] for parts in nested if len(parts) > 1} - {SUPERSEDED})
    return [name for name in names if _read(sweep / name, RUN) or holds_results(sweep / name)]
