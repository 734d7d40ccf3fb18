"""What an embedded Ray may use of this machine: its CPUs, and a folder for its sockets."""

import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from pipeline.errors import UsageError

# A socket's path has at most 103 bytes on macOS and 107 on Linux, and Ray adds up to 68.
LONGEST_FOLDER = 35
SHORT_FOLDERS = ("/tmp", "/var/tmp", "/dev/shm")


def usable_cpus() -> int:
    """Ray heeds a container's quota, but not the affinity that `taskset` and Slurm set."""
    from ray._private.utils import get_num_cpus

    cpus = int(get_num_cpus(override_docker_cpu_warning=True))
    if hasattr(os, "sched_getaffinity"):
        cpus = min(cpus, len(os.sched_getaffinity(0)))
    return max(1, cpus)


@contextmanager
def ray_folder() -> Iterator[str]:
    """The usual temporary folder if Ray can use it; otherwise a short one, removed afterwards."""
    usual = str(Path(os.environ.get("RAY_TMPDIR") or tempfile.gettempdir()).absolute())
    if len(os.fsencode(usual)) <= LONGEST_FOLDER and _writable(Path(usual, "ray")):
        yield usual
        return
    for parent in SHORT_FOLDERS:
        if os.access(parent, os.W_OK | os.X_OK):
            with tempfile.TemporaryDirectory(dir=parent, ignore_cleanup_errors=True) as folder:
                yield folder
            return
    raise UsageError(
        f"Ray cannot keep its sockets in {usual}; set RAY_TMPDIR to a writable folder whose path "
        f"has at most {LONGEST_FOLDER} characters"
    )


def _writable(folder: Path) -> bool:
    with suppress(OSError):
        tempfile.TemporaryFile(dir=folder if folder.exists() else folder.parent).close()
        return True
    return False
