"""The names of a command's folder and of its jobs' subfolders, by which a later command resumes."""

import hashlib
import os
import re
from datetime import datetime

from pipeline.errors import UsageError
from pipeline.setup.config import Job

# Stored sweeps have their jobs under names of these lengths.
MAX_NAME_LENGTH = 80  # without the hash
NAME_HASH_DIGITS = 8
COMMAND_HASH_DIGITS = 6


def job_names(jobs: list[Job]) -> list[str]:
    """Name each job's subfolder after its swept values, so that the sweep's order plays no part."""
    shared_overrides = set.intersection(*(set(job.overrides) for job in jobs))
    names = []
    for job in jobs:
        swept_overrides = sorted(set(job.overrides) - shared_overrides)
        names.append(_safe_name(",".join(swept_overrides) or "job"))
    if len(set(names)) < len(names):
        raise UsageError("the sweep has the same job twice")
    return names


def default_folder(job: Job, arguments: list[str]) -> str:
    """Name a new folder after the time or, so that it resumes if requeued, after the Slurm job."""
    if job.config.ray.address == "slurm":
        command_hash = _short_hash(repr(arguments), COMMAND_HASH_DIGITS)
        return f"outputs/slurm-{os.environ.get('SLURM_JOB_ID')}_{command_hash}"
    return f"outputs/{datetime.now():%Y-%m-%d_%H-%M-%S}_{os.urandom(2).hex()}"


def resume_arguments(arguments: list[str], out: str) -> list[str]:
    """Return arguments that lead to the folder `out` again, even if it was named after the time."""
    out_arguments = [word for word in arguments if word.lstrip("+").startswith("out=")]
    if out_arguments:
        value = out_arguments[-1].partition("=")[2]
        if value not in ("", "null") and "${" not in value:
            return arguments
    other_arguments = [word for word in arguments if word not in out_arguments]
    return [*other_arguments, f"out={out}"]


def _safe_name(text: str) -> str:
    """Return a name that any file system takes, and that no other text gets.

    It has no `=`, which would make dataset readers take the folder for a partition.
    """
    name = re.sub(r"[^A-Za-z0-9_.,-]+", "-", text).strip("-.")[:MAX_NAME_LENGTH]
    has_lost_characters = name != text.replace("=", "-")
    has_capitals = name != name.lower()  # some file systems ignore case
    if has_lost_characters or has_capitals:
        return f"{name}-{_short_hash(text, NAME_HASH_DIGITS)}"
    return name


def _short_hash(text: str, digits: int) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:digits]
