"""The memory that this job may use, and whether it has run out.

Ray reads only the root cgroup, which is a container's. Slurm and systemd put their limits on
cgroups further down.
"""

import os
import re
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from pipeline.graph import slurm

OWN_CGROUPS = Path("/proc/self/cgroup")
CGROUP_ROOT = Path("/sys/fs/cgroup")
# Each has its name in version 1 of cgroups, and then in version 2.
LIMIT_FILES = ("memory.limit_in_bytes", "memory.max")
EVENT_FILES = ("memory.oom_control", "memory.events")
NO_LIMIT = 2**62  # version 1 writes a number above this for none
MEGABYTE = 2**20  # as Slurm counts
RAN_OUT = "ran out of memory"


class RaySizes(NamedTuple):
    """In bytes. With None, Ray chooses."""

    object_store: int | None = None
    tasks: int | None = None


def limit() -> int | None:
    """Return the bytes that this process and its children may use, if anything limits them."""
    limits = [int(text) for text in _read_cgroups(LIMIT_FILES) if text.strip().isdecimal()]
    if megabytes := slurm.megabytes_for(int(os.environ.get("SLURM_CPUS_ON_NODE", "0"))):
        limits.append(megabytes * MEGABYTE)
    return min((size for size in limits if size < NO_LIMIT), default=None)


def ray_sizes() -> RaySizes:
    """Share the limit out as Ray would share out the machine's memory."""
    from ray._private.ray_constants import OBJECT_STORE_MINIMUM_MEMORY_BYTES
    from ray._private.utils import estimate_available_memory, resolve_object_store_memory

    allowed = limit()
    if allowed is None or allowed >= estimate_available_memory():
        return RaySizes()
    object_store = max(resolve_object_store_memory(allowed), OBJECT_STORE_MINIMUM_MEMORY_BYTES)
    return RaySizes(object_store, max(allowed - object_store, 0))


class Watch:
    """Notices when the kernel kills a process of this job for lack of memory."""

    def __init__(self) -> None:
        self._earlier_kills = _count_kills()

    def shortage(self) -> str | None:
        """Say so, if that has happened since the watch began."""
        if _count_kills() <= self._earlier_kills:
            return None
        allowed = limit()
        at_limit = f", at the job's limit of {allowed // MEGABYTE:,} MB" if allowed else ""
        return f"{os.environ.get('SLURMD_NODENAME', 'this machine')} {RAN_OUT}{at_limit}"


def _count_kills() -> int:
    """Count them in the nearest cgroup, as those further up hold other jobs too."""
    for events in _read_cgroups(EVENT_FILES):
        if count := re.search(r"^oom_kill (\d+)", events, re.MULTILINE):
            return int(count[1])
    return 0


def _read_cgroups(names: tuple[str, ...]) -> list[str]:
    """Return the text of these files in this process's memory cgroup, and then in those above."""
    texts = []
    for folder in _cgroup_folders():
        for name in names:
            with suppress(OSError):
                texts.append((folder / name).read_text())
    return texts


def _cgroup_folders() -> list[Path]:
    try:
        lines = OWN_CGROUPS.read_text().splitlines()
    except OSError:  # only Linux has cgroups
        return []
    folders = []
    for line in lines:
        _, controllers, path = line.split(":", 2)
        if not controllers or "memory" in controllers.split(","):  # version 2 names none
            cgroup = Path(path.lstrip("/"))
            folders += [CGROUP_ROOT / controllers / level for level in (cgroup, *cgroup.parents)]
    return folders
