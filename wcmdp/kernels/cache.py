"""Where compiled kernels are kept, and how the processes of one user share the work.

A cache folder must be the user's own. Another user's files could be neither locked nor replaced,
and Numba runs whatever it finds there.
"""

import atexit
import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any

import numba
from filelock import FileLock

config: Any = numba.config  # its settings are made at run time
INSTALLED = Path(__file__).parent / "__pycache__"
_USER = os.geteuid() if hasattr(os, "geteuid") else 0  # Windows gives every file the owner 0


@contextmanager
def located() -> Iterator[None]:
    """Functions that Numba wraps in this block are cached in our folder; others' are not moved."""
    before, config.CACHE_DIR = config.CACHE_DIR, str(_folder())
    try:
        yield
    finally:
        config.CACHE_DIR = before


@contextmanager
def turn(folder: Path, name: str, version: str) -> Iterator[None]:
    """One process compiles a kernel; the others on the machine wait, then load its work."""
    with FileLock(folder / f"{name}.{_USER}.lock"):
        for stale in folder.glob(f"*.{name}_{'?' * len(version)}-*.nb[ic]"):
            if version not in stale.name:
                stale.unlink(missing_ok=True)
        current = f"*.{name}_{version}-*.nb[ic]"
        if not any(folder.glob(current)):
            # Numba names a subfolder after the source's path, which another machine's may not be.
            with suppress(OSError):  # a read-only install may have been compiled by its owner
                for compiled in sorted(INSTALLED.rglob(current)):  # the index comes last
                    partial = shutil.copyfile(compiled, folder / f"{name}.partial")
                    Path(partial).replace(folder / compiled.name)
        yield


@cache
def _folder() -> Path:
    for folder in _candidates():
        with suppress(OSError):
            folder.mkdir(0o777 if folder == INSTALLED else 0o700, parents=True, exist_ok=True)
            if folder.lstat().st_uid == _USER:
                tempfile.TemporaryFile(dir=folder).close()
                return folder
    folder = Path(tempfile.mkdtemp(prefix="wcmdp-"))
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return folder


def _candidates() -> Iterator[Path]:
    own = f"wcmdp-{_USER}"
    if config.CACHE_DIR:
        yield Path(config.CACHE_DIR, own)
    yield INSTALLED
    with suppress(RuntimeError):  # a container's user may have no home at all
        yield Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", own)
    yield Path(tempfile.gettempdir(), own)
