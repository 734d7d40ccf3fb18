"""What run.json and sweep.json say before the work starts."""

import hashlib
import json
import platform
from dataclasses import asdict
from datetime import UTC, datetime
from importlib import metadata

from pipeline.graph import cluster
from pipeline.setup.arguments import as_typed, key_of
from pipeline.setup.cell import versions
from pipeline.setup.config import Config, Job
from pipeline.setup.usage import command_line, redacted
from pipeline.setup.workload import Workload
from pipeline.storage.record import Record
from pipeline.storage.tables import FORMAT_VERSION


def new_record(workload: Workload) -> Record:
    """Return the run.json of a job that is about to start."""
    config = workload.config
    settings = asdict(config)
    if config.out:
        settings["out"] = redacted(config.out)
    interpolations = workload.job.interpolations
    if interpolations and interpolations.variables:  # two jobs may differ in nothing else
        settings["variables"] = interpolations.variables
    return {
        "format_version": FORMAT_VERSION,
        "status": "running",
        "started": datetime.now(UTC).isoformat(timespec="seconds"),
        "command": _command_of(workload.job),
        "config": settings,
        "seed": config.seed,
        "versions": _all_versions(config),
        "fingerprint": _fingerprint(workload),
        "names": {instance.name: instance.naming._asdict() for instance in workload.instances},
        "skipped": workload.skipped,
        "failures": [],
    }


def new_sweep_record(
    arguments: list[str], job_names: list[str], job_records: list[Record]
) -> Record:
    """Return the sweep.json of a sweep with these jobs."""
    return {
        "format_version": FORMAT_VERSION,
        "command": _reproducing_line(arguments),
        "jobs": job_names,
        "fingerprint": sorted(record["fingerprint"] for record in job_records),
    }


def _fingerprint(workload: Workload) -> str:
    """Return a hash of all that the run's tables depend on."""
    config = workload.config
    dependencies = [
        sorted(cell.key for cell in workload.cells),
        sorted((instance.name, instance.model.digest) for instance in workload.instances),
        [config.replicas, config.precision, config.max_replicas, config.optimum],
        sorted(config.replicas_by_policy.items()),
    ]
    return hashlib.sha256(json.dumps(dependencies).encode()).hexdigest()


def _command_of(job: Job) -> str:
    """Return the command that runs this job alone."""
    arguments = []
    for folder in job.config_dirs:
        arguments += ["--config-dir", folder]
    if job.config_name != "config":
        arguments += ["--config-name", job.config_name]
    arguments += [as_typed(override) for override in job.overrides]
    return _reproducing_line(arguments)


def _reproducing_line(arguments: list[str]) -> str:
    """Return the command that a report shows, which is the same whenever the report is drawn."""
    return command_line([word for word in arguments if key_of(word) != "report.draw"])


def _all_versions(config: Config) -> dict[str, str]:
    """Return the versions that the rows depend on, with those of Python and the runner's tools."""
    tools = ["hydra-core", "pyarrow"]
    if cluster.uses_ray(config.ray):
        tools.insert(0, "ray")
    tool_versions = {tool: metadata.version(tool) for tool in tools}
    return {"python": platform.python_version()} | versions() | tool_versions
