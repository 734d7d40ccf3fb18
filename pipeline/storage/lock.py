"""One run at a time in a folder. A killed run's lock does not outlive it."""

import json
import os
import socket
import threading
import time
import uuid
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from pipeline.errors import UsageError
from pipeline.storage.folder import Folder

LOCK = ".lock"
RENEW_SECONDS = 15.0
STALE_SECONDS = 90.0
SETTLE_SECONDS = 0.5  # of two runs that sign within this time, the later one wins
_FIELDS = {"host": str, "pid": int, "run": str, "time": float}


def locked(folder: Folder) -> AbstractContextManager[None]:
    return _file_lock(folder) if folder.is_local else _lease(folder)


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
        folder.tidy()
        lock.release()


@contextmanager
def _lease(folder: Folder) -> Iterator[None]:
    """An object store has no locks, so the owner keeps renewing a file that says who it is."""
    owner = {"host": socket.gethostname(), "pid": os.getpid(), "run": uuid.uuid4().hex}
    stop = threading.Event()

    def sign() -> None:
        folder.write(LOCK, json.dumps(owner | {"time": time.time()}).encode())

    def renew() -> None:
        while not stop.wait(RENEW_SECONDS):
            with suppress(OSError):  # the run's own writes report a store that stays away
                sign()

    if _is_live(_read_lease(folder)):
        raise _refusal(folder)
    thread = threading.Thread(target=renew, daemon=True)
    try:
        sign()
        time.sleep(SETTLE_SECONDS)
        if _read_lease(folder).get("run") != owner["run"]:
            raise _refusal(folder)
        thread.start()
        yield
    finally:
        stop.set()
        if thread.is_alive():
            thread.join()
        with suppress(OSError):
            if _read_lease(folder).get("run") == owner["run"]:
                with suppress(OSError):
                    folder.tidy()
                folder.delete(LOCK)


def _read_lease(folder: Folder) -> dict[str, Any]:
    """Empty if there is none. A lease is written whole, so a damaged one has no live owner."""
    try:
        lease = json.loads(folder.read(LOCK))
        return {key: kind(lease[key]) for key, kind in _FIELDS.items()}
    except (FileNotFoundError, ValueError, KeyError, TypeError):
        return {}


def _is_live(lease: dict[str, Any]) -> bool:
    if not lease:
        return False
    if lease["host"] == socket.gethostname() and os.name == "posix":
        try:
            os.kill(lease["pid"], 0)  # signal 0 only asks whether the process exists
        except ProcessLookupError:
            return False
        except PermissionError:
            pass
    return bool(time.time() - lease["time"] < STALE_SECONDS)


def _refusal(folder: Folder) -> UsageError:
    return UsageError(
        f"another run is writing to {folder.label}; wait for it, or give another out="
    )
