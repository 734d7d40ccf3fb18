"""Whether the process that wrote a file still runs, where the system can tell.

A pid alone cannot: it is reused, and each host and container counts its own.
"""

import os
import socket
import sys
from contextlib import suppress
from pathlib import Path

if sys.platform != "win32":
    import fcntl


def pid_space() -> str:
    """Name the host and the container. Two processes with the same name see the same pids."""
    namespace = ""
    with suppress(OSError):
        namespace = Path("/proc/self/ns/pid").readlink().name
    return f"{socket.gethostname()} {_boot_id()} {namespace}"


def start_of(pid: int) -> str | None:
    """Return when a process started, "" if it has ended, or None if the system does not say."""
    if sys.platform == "win32":
        return None
    try:
        os.kill(pid, 0)  # signal 0 only asks whether the process exists
    except ProcessLookupError:
        return ""
    except PermissionError:  # it is another user's
        pass
    try:
        if Path("/proc/self").readlink().name != str(os.getpid()):  # another container's /proc
            return None
        fields = Path(f"/proc/{pid}/stat").read_bytes().rpartition(b")")[2].split()
    except OSError:
        return None
    is_zombie = fields[0] == b"Z"
    return "" if is_zombie else fields[19].decode()


def flock(path: Path) -> int | None:
    """Make a file, and lock it until the returned descriptor closes. None if the disk cannot."""
    if sys.platform == "win32":
        return None
    descriptor = os.open(path, os.O_RDWR | os.O_CREAT, 0o666)
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        path.write_bytes(b" ")  # this fails on SMB, where a flock also keeps its owner out
    except OSError:
        os.close(descriptor)
        return None
    return descriptor


def is_flocked(path: Path) -> bool | None:
    """Say whether a file is locked, or return None if the disk cannot tell."""
    if sys.platform == "win32":
        return None
    try:
        with path.open("rb") as file:
            fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
    except BlockingIOError:
        return True
    except OSError:
        return None
    return False


def flock_space(path: Path) -> str | None:
    """Name a file as this kernel knows it. Two processes with the same name see the same flock."""
    try:
        status = path.stat()
    except OSError:
        return None
    return f"{_boot_id() or socket.gethostname()} {status.st_dev} {status.st_ino}"


def _boot_id() -> str:
    """Return what all containers on this kernel share, and no other kernel has."""
    with suppress(OSError):
        return Path("/proc/sys/kernel/random/boot_id").read_text().strip()
    return ""
