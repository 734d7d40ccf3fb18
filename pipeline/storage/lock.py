"""One run at a time in a folder, on a disk or a store. A killed run's lock does not outlive it."""

import math
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import cast

from pipeline.errors import UsageError
from pipeline.interrupts import uninterrupted
from pipeline.storage.folder import Folder, guarded, map_in_threads
from wcmdp.support.lease import Lease, Rival
from wcmdp.support.processes import is_flocked

LOCK = ".lock"  # how the name of a lease's file begins
LOOK_SECONDS = 1.0  # between two looks at a lease that may have run out


@contextmanager
def locked_all(folders: list[Folder]) -> Iterator[None]:
    """Hold all the folders or none, with one thread and at most one descriptor for them all.

    If the run stands still for so long that another takes over, its next write raises an OSError.
    """
    for folder in folders:
        _prepare(folder)
    each = map if folders[0].is_local else map_in_threads
    lease = Lease(folders, LOCK, each)
    try:
        _take(lease)
        try:
            with guarded(lease.confirm):
                yield
        finally:
            with suppress(OSError):
                lease.confirm()  # or the partial files are another run's
                list(each(Folder.remove_partial_files, folders))
    finally:
        with uninterrupted():
            lease.release()


def _prepare(folder: Folder) -> None:
    """Make a folder on a disk. Refuse if a release up to 0.3.0 runs there, which has no lease."""
    if path := folder.on_disk:
        path.mkdir(parents=True, exist_ok=True)
        if is_flocked(path / LOCK):
            raise _refusal(folder, "an earlier release")


def _take(lease: Lease) -> None:
    """Take the lease. Outwait an owner that may have died, and refuse one that shows life."""
    announced: set[str] = set()
    while rival := lease.take():
        folder = cast(Folder, rival.place)
        if rival.is_live:
            raise _refusal(folder, str(rival))
        if str(rival) not in announced:
            announced.add(str(rival))
            _announce_wait(folder, rival)
        time.sleep(min(LOOK_SECONDS, rival.seconds_left))


def _announce_wait(folder: Folder, rival: Rival) -> None:
    print(
        f"{folder.label} is locked by {rival}, which may have been killed. "
        f"Waiting up to {math.ceil(rival.seconds_left)} s for its lease to run out.",
        file=sys.stderr,
        flush=True,
    )


def _refusal(folder: Folder, owner: str) -> UsageError:
    return UsageError(
        f"another run is writing to {folder.label} ({owner}); wait for it, or give another out="
    )
