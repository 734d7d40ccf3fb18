"""run.json: what was run, with what, and how it went."""

import hashlib
import json
import platform
from dataclasses import asdict
from datetime import UTC, datetime
from importlib import metadata
from typing import Any

from pipeline.errors import UsageError
from pipeline.setup.arguments import as_typed
from pipeline.setup.usage import command_line, redacted
from pipeline.setup.workload import Workload, versions
from pipeline.storage.folder import Folder
from pipeline.storage.reading import RUN, SWEEP, DamagedRecordError, holds_results, read_record
from pipeline.storage.store import CURRENT, SUPERSEDED
from pipeline.storage.tables import FORMAT_VERSION

RESULTS = (
    "instances.parquet",
    "summary.parquet",
    "comparisons.parquet",
    "rates.parquet",
    "plans.parquet",
    "report.html",
    "figures",
)


def new_record(workload: Workload) -> dict[str, Any]:
    config = workload.config
    wanted = [
        sorted(cell.key for cell in workload.cells),
        sorted((instance.name, instance.model.digest) for instance in workload.instances),
        [config.replicas, config.precision, config.max_replicas, config.optimum],
        sorted(config.replicas_by_policy.items()),
    ]
    folders = [word for folder in workload.job.config_dirs for word in ("--config-dir", folder)]
    if workload.job.config_name != "config":
        folders += ["--config-name", workload.job.config_name]
    others = {name: metadata.version(name) for name in ("ray", "hydra-core", "pyarrow")}
    return {
        "format_version": FORMAT_VERSION,
        "status": "running",
        "started": datetime.now(UTC).isoformat(timespec="seconds"),
        "command": command_line([*folders, *map(as_typed, workload.job.overrides)]),
        "config": asdict(config) | {"out": config.out and redacted(config.out)},
        "seed": config.seed,
        "versions": {"python": platform.python_version(), **versions(), **others},
        "plan": hashlib.sha256(json.dumps(wanted).encode()).hexdigest(),
        "skipped": workload.skipped,
        "failures": [],
    }


def write_record(folder: Folder, record: dict[str, Any], name: str = RUN) -> None:
    folder.write(name, json.dumps(record, indent=2, ensure_ascii=False, default=repr).encode())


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
    if previous.get("plan") != record["plan"]:
        stale += RESULTS
    present = [name for name in stale if folder.exists(name)]
    old = folder.read(kind) if folder.exists(kind) else b""
    archive = None
    if present or (old and "plan" not in previous):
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
