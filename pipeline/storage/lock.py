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

from filelock import FileLock, Timeout

from pipeline.errors import UsageError
from pipeline.storage.folder import Folder

LOCK = ".lock"
RENEW_SECONDS = 15.0
STALE_SECONDS = 90.0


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

    if folder.exists(LOCK) and _is_live(folder.read(LOCK)):
        raise _refusal(folder)
    sign()
    time.sleep(0.5)  # of two runs that start together, the later signature wins
    if json.loads(folder.read(LOCK))["run"] != owner["run"]:
        raise _refusal(folder)
    thread = threading.Thread(target=renew, daemon=True)
    thread.start()
    try:
        yield
    finally:
        stop.set()
        thread.join()
        with suppress(OSError):
            folder.delete(LOCK)


def _is_live(content: bytes) -> bool:
    lease = json.loads(content)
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
