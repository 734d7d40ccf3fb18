"""Where compiled kernels are kept, and how the processes of one user share the work.

A cache folder must be the user's own. Another user's files could be neither locked nor replaced,
and Numba runs whatever it finds there.
"""

import atexit
import os
import shutil
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any

import numba

from wcmdp.support.lease import Directory, Lease

LOOK_SECONDS = 0.1  # between two looks at a kernel that another process compiles
SILENT_SECONDS = 10.0  # a longer wait is announced
WAIT_SECONDS = 120.0  # several times what the largest kernel takes

config: Any = numba.config  # its settings are made at run time
INSTALLED = Path(__file__).parent / "__pycache__"
_USER = os.geteuid() if hasattr(os, "geteuid") else 0  # Windows gives every file the owner 0


@contextmanager
def located() -> Iterator[None]:
    """Cache the functions that Numba wraps in this block in wcmdp's folder, and no others."""
    previous_folder = config.CACHE_DIR
    config.CACHE_DIR = str(_folder())
    try:
        yield
    finally:
        config.CACHE_DIR = previous_folder


def has(name: str, version: str) -> bool:
    """Say whether the cache or the install holds a kernel, for whatever processor."""
    pattern = _file_pattern(name, version)
    return any(_folder().rglob(pattern)) or any(INSTALLED.rglob(pattern))


@contextmanager
def turn(folder: Path, name: str, version: str, is_cached: Callable[[], bool]) -> Iterator[None]:
    """Hold a kernel's lease unless it is cached, so that one process compiles it for all.

    The lease only saves work, as Numba writes each file whole. So a process that cannot get it
    goes on without.
    """
    lease = Lease([Directory(folder)], f"{name}.lease")
    try:
        with suppress(OSError):
            if _wait_for(lease, name, is_cached):
                _delete_other_versions(folder, name, version)
                if not any(folder.glob(_file_pattern(name, version))):
                    _copy_from_install(folder, name, version)
        yield
    finally:
        lease.release()


def _wait_for(lease: Lease, name: str, is_cached: Callable[[], bool]) -> bool:
    """Take the lease and return True, unless the kernel is cached or the time is up before that."""
    began = time.monotonic()
    is_announced = False
    while not is_cached():
        rival = lease.take()
        if rival is None:
            return True
        waited = time.monotonic() - began
        if waited >= SILENT_SECONDS and not is_announced:
            is_announced = True
            print(
                f"wcmdp: waiting up to {WAIT_SECONDS:.0f} s for {rival} to compile {name}",
                file=sys.stderr,
                flush=True,
            )
        if waited >= WAIT_SECONDS:
            break
        time.sleep(LOOK_SECONDS)
    return False


def _file_pattern(name: str, version: str) -> str:
    """Return the glob pattern of a kernel's index (.nbi) and its compiled code (.nbc)."""
    return f"*.{name}_{version}-*.nb[ic]"


def _delete_other_versions(folder: Path, name: str, version: str) -> None:
    any_version = "?" * len(version)
    for path in folder.glob(_file_pattern(name, any_version)):
        if version not in path.name:
            path.unlink(missing_ok=True)


def _copy_from_install(folder: Path, name: str, version: str) -> None:
    """Copy a kernel's files from the install, which its owner may have compiled."""
    # Numba names a subfolder after the source's path, which another machine's may not be.
    # So all subfolders are searched. In sorted order, the index comes after the code that it lists.
    with suppress(OSError):
        for compiled in sorted(INSTALLED.rglob(_file_pattern(name, version))):
            partial = shutil.copyfile(compiled, folder / f"{name}.partial")
            Path(partial).replace(folder / compiled.name)


@cache
def _folder() -> Path:
    """Return the first candidate that the user owns and can write to, or else a temporary one."""
    for folder in _candidates():
        mode = 0o777 if folder == INSTALLED else 0o700  # others may read what the install holds
        with suppress(OSError):
            folder.mkdir(mode, parents=True, exist_ok=True)
            if folder.lstat().st_uid == _USER:
                tempfile.TemporaryFile(dir=folder).close()  # raises if it is read-only
                return folder
    folder = Path(tempfile.mkdtemp(prefix="wcmdp-"))
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return folder


def _candidates() -> Iterator[Path]:
    """Yield the folders that could hold the cache, the best first."""
    subfolder = f"wcmdp-{_USER}"
    if config.CACHE_DIR:
        yield Path(config.CACHE_DIR, subfolder)
    yield INSTALLED
    with suppress(RuntimeError):  # a container's user may have no home at all
        cache_home = os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache"
        yield Path(cache_home, subfolder)
    yield Path(tempfile.gettempdir(), subfolder)
