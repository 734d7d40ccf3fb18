"""One run at a time in a folder. A killed run's lock does not outlive it.

On a disk this is the system's file lock. An object store has no locks, so there it is a lease: a
file that names its owner, who keeps renewing it.
"""

import json
import os
import socket
import threading
import time
import uuid
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from dataclasses import asdict, dataclass
from pathlib import Path

from filelock import FileLock, Timeout

from pipeline.errors import UsageError
from pipeline.storage.folder import Folder

LOCK = ".lock"
RENEW_SECONDS = 15.0
EXPIRY_SECONDS = 90.0  # several renewals may fail before another run can take the lease
SETTLE_SECONDS = 0.5  # of two runs that write a lease within this time, the later one wins


@dataclass(frozen=True)
class _Lease:
    """What the lock's file says on an object store."""

    host: str
    pid: int
    run: str  # a random name
    time: float  # of the last renewal

    def is_live(self) -> bool:
        """Say whether the owner may still run. On its own host, its death shows at once."""
        if self.host == socket.gethostname() and os.name == "posix" and not _is_running(self.pid):
            return False
        return time.time() - self.time < EXPIRY_SECONDS


def locked(folder: Folder) -> AbstractContextManager[None]:
    """Hold the folder for the length of a `with` statement, or refuse if another run does."""
    return _file_lock(folder) if folder.is_local else _leased(folder)


@contextmanager
def _file_lock(folder: Folder) -> Iterator[None]:
    Path(folder.root).mkdir(parents=True, exist_ok=True)
    lock = FileLock(folder.path(LOCK))
    try:
        lock.acquire(blocking=False)
    except Timeout:
        raise _refusal(folder) from None
    try:
        yield
    finally:
        folder.remove_partial_files()
        lock.release()


@contextmanager
def _leased(folder: Folder) -> Iterator[None]:
    lease = _read_lease(folder)
    if lease and lease.is_live():
        raise _refusal(folder)
    run = uuid.uuid4().hex
    stop = threading.Event()
    renewer = threading.Thread(target=_keep_renewing, args=(folder, run, stop), daemon=True)
    try:
        _write_lease(folder, run)
        time.sleep(SETTLE_SECONDS)
        if not _is_leased_to(folder, run):
            raise _refusal(folder)
        renewer.start()
        yield
    finally:
        stop.set()
        if renewer.is_alive():
            renewer.join()
        with suppress(OSError):
            _end_lease(folder, run)


def _keep_renewing(folder: Folder, run: str, stop: threading.Event) -> None:
    while not stop.wait(RENEW_SECONDS):
        with suppress(OSError):  # the run's own writes report a store that stays away
            _write_lease(folder, run)


def _write_lease(folder: Folder, run: str) -> None:
    lease = _Lease(socket.gethostname(), os.getpid(), run, time.time())
    folder.write(LOCK, json.dumps(asdict(lease)).encode())


def _read_lease(folder: Folder) -> _Lease | None:
    """Return the lease, if any. It is written whole, so a damaged one has no live owner."""
    try:
        fields = json.loads(folder.read(LOCK))
        return _Lease(
            host=str(fields["host"]),
            pid=int(fields["pid"]),
            run=str(fields["run"]),
            time=float(fields["time"]),
        )
    except (FileNotFoundError, ValueError, KeyError, TypeError):
        return None


def _end_lease(folder: Folder, run: str) -> None:
    if _is_leased_to(folder, run):
        with suppress(OSError):
            folder.remove_partial_files()
        folder.delete(LOCK)


def _is_leased_to(folder: Folder, run: str) -> bool:
    lease = _read_lease(folder)
    return lease is not None and lease.run == run


def _is_running(pid: int) -> bool:
    try:
        os.kill(pid, 0)  # on POSIX, signal 0 only asks whether the process exists
    except ProcessLookupError:
        return False
    except PermissionError:  # it is another user's
        return True
    return True


def _refusal(folder: Folder) -> UsageError:
    return UsageError(
        f"another run is writing to {folder.label}; wait for it, or give another out="
    )
