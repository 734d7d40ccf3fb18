"""run.json: what was run, with what, and how it went."""

import hashlib
import json
import platform
import shlex
from dataclasses import asdict
from datetime import UTC, datetime
from importlib import metadata
from typing import Any

from pipeline.errors import UsageError
from pipeline.setup.workload import Workload, versions
from pipeline.storage.folder import Folder, redacted
from pipeline.storage.reading import RUN, SWEEP, read_record
from pipeline.storage.store import CURRENT, SUPERSEDED
from pipeline.storage.tables import FORMAT_VERSION

RESULTS = ("instances.parquet", "summary.parquet", "rates.parquet", "report.html", "figures")


def new_record(workload: Workload) -> dict[str, Any]:
    config = workload.config
    wanted = [
        sorted(cell.key for cell in workload.cells),
        sorted((instance.name, instance.model.digest) for instance in workload.instances),
        [config.replicas, config.precision, config.max_replicas, config.optimum],
    ]
    folders = [word for folder in workload.job.config_dirs for word in ("--config-dir", folder)]
    if workload.job.config_name != "config":
        folders += ["--config-name", workload.job.config_name]
    others = {name: metadata.version(name) for name in ("ray", "hydra-core", "pyarrow")}
    return {
        "format_version": FORMAT_VERSION,
        "status": "running",
        "started": datetime.now(UTC).isoformat(timespec="seconds"),
        "command": command([*folders, *workload.job.overrides]),
        "config": asdict(config) | {"out": config.out and redacted(config.out)},
        "seed": config.seed,
        "versions": {"python": platform.python_version(), **versions(), **others},
        "plan": hashlib.sha256(json.dumps(wanted).encode()).hexdigest(),
        "skipped": workload.skipped,
        "failures": [],
    }


def command(arguments: list[str]) -> str:
    return shlex.join(["wcmdp", *map(redacted, arguments)])


def write_record(folder: Folder, record: dict[str, Any], name: str = RUN) -> None:
    folder.write(name, json.dumps(record, indent=2, ensure_ascii=False, default=repr).encode())


def check_folder(folder: Folder, kind: str) -> None:
    """Refuse to write over what is not a run (RUN) or a sweep (SWEEP) of ours."""
    names = set(folder.names())
    if kind in names:
        read_record(folder, kind)
    elif clashes := names & {RUN, SWEEP, CURRENT, *RESULTS}:
        what = "a run" if kind == RUN else "a sweep"
        raise UsageError(
            f"{folder.label} holds {min(clashes)} but is not {what}'s folder; give another out="
        )


def begin(folder: Folder, record: dict[str, Any], kind: str = RUN) -> str | None:
    """Write the record. A different run's results move away first; this returns where to.

    So do the jobs of an earlier sweep that this one does not have.
    """
    previous = read_record(folder, kind) if folder.exists(kind) else record
    stale = [job for job in previous.get("jobs", ()) if job not in record["jobs"]]
    if previous.get("plan") != record["plan"]:
        stale += RESULTS
    archive = None
    if present := [name for name in stale if folder.exists(name)]:
        archive = f"{SUPERSEDED}/{datetime.now(UTC):%Y-%m-%d_%H-%M-%S.%f}"
        folder.write(f"{archive}/{kind}", folder.read(kind))
        for name in present:
            folder.move_all(name, f"{archive}/{name}")
    write_record(folder, record, kind)
    return archive
