"""What run.json says of a workload before it starts."""

import hashlib
import json
import platform
from dataclasses import asdict
from datetime import UTC, datetime
from importlib import metadata
from typing import Any

from pipeline.graph import cluster
from pipeline.setup.arguments import as_typed
from pipeline.setup.usage import command_line, redacted
from pipeline.setup.workload import Workload, versions
from pipeline.storage.tables import FORMAT_VERSION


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
    used = ["ray"] * cluster.uses_ray(config.ray) + ["hydra-core", "pyarrow"]
    others = {name: metadata.version(name) for name in used}
    return {
        "format_version": FORMAT_VERSION,
        "status": "running",
        "started": datetime.now(UTC).isoformat(timespec="seconds"),
        "command": command_line([*folders, *map(as_typed, workload.job.overrides)]),
        "config": asdict(config) | {"out": config.out and redacted(config.out)},
        "seed": config.seed,
        "versions": {"python": platform.python_version(), **versions(), **others},
        "fingerprint": hashlib.sha256(json.dumps(wanted).encode()).hexdigest(),
        "names": {instance.name: instance.naming._asdict() for instance in workload.instances},
        "skipped": workload.skipped,
        "failures": [],
    }
