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
    """Cache the functions that Numba wraps in this block in wcmdp's folder, and no others."""
    previous_folder = config.CACHE_DIR
    config.CACHE_DIR = str(_folder())
    try:
        yield
    finally:
        config.CACHE_DIR = previous_folder


@contextmanager
def turn(folder: Path, name: str, version: str) -> Iterator[None]:
    """Hold a kernel's lock, so that one process compiles it, and the others wait and load it."""
    with FileLock(folder / f"{name}.{_USER}.lock"):
        _delete_other_versions(folder, name, version)
        if not any(folder.glob(_file_pattern(name, version))):
            _copy_from_install(folder, name, version)
        yield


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
