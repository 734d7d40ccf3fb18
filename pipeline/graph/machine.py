"""This machine as Ray needs it: its CPUs, a folder for sockets, its address, and its way out."""

import os
import socket
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from pipeline.errors import UsageError

# A socket's path has at most 103 bytes on macOS and 107 on Linux, and Ray adds up to 68.
LONGEST_FOLDER = 35
CONNECT_SECONDS = 5.0
SHORT_FOLDERS = ("/tmp", "/var/tmp", "/dev/shm")


def usable_cpus() -> int:
    """Ray heeds a container's quota, but not the affinity that `taskset` and Slurm set."""
    from ray._private.utils import get_num_cpus

    cpus = int(get_num_cpus(override_docker_cpu_warning=True))
    if hasattr(os, "sched_getaffinity"):
        cpus = min(cpus, len(os.sched_getaffinity(0)))
    return max(1, cpus)


@contextmanager
def ray_folder(own: bool = False) -> Iterator[str]:
    """The usual temporary folder if Ray can use it; else, or if `own`, one that is removed."""
    usual = str(Path(os.environ.get("RAY_TMPDIR") or tempfile.gettempdir()).absolute())
    length = 0 if sys.platform == "win32" else len(os.fsencode(usual))  # it has no such sockets
    if length <= LONGEST_FOLDER and not own and _writable(Path(usual, "ray")):
        yield usual
        return
    short = length <= LONGEST_FOLDER - 12
    for parent in (usual,) * short + SHORT_FOLDERS:
        if os.access(parent, os.W_OK | os.X_OK):
            with tempfile.TemporaryDirectory(dir=parent, ignore_cleanup_errors=True) as folder:
                yield folder
            return
    raise UsageError(
        f"Ray cannot keep its sockets in {usual}; set RAY_TMPDIR to a writable folder whose path "
        f"has at most {LONGEST_FOLDER} characters"
    )


def own_address(towards: str | None = None) -> str:
    """The address by which another host sees this one. Ray would ask the way to a public server."""
    if towards:
        with suppress(OSError):
            family, *_, place = socket.getaddrinfo(towards, 9, type=socket.SOCK_DGRAM)[0]
            with socket.socket(family, socket.SOCK_DGRAM) as probe:
                probe.connect(place)  # this sends nothing
                return str(probe.getsockname()[0])
    try:
        return socket.gethostbyname(socket.gethostname())
    except OSError as error:
        raise UsageError(f"cannot find this machine's address from its name: {error}") from None


def host_of(address: str) -> str:
    return address.rpartition(":")[0].strip("[]")


def check_reachable(address: str) -> None:
    """Ray itself would retry for minutes."""
    if address == "auto":
        return
    host, _, port = address.rpartition(":")
    if not host or "/" in host or not port.isdecimal() or int(port) > 65535:
        raise UsageError(
            f"ray.address is {address!r}; expected HOST:PORT of the head node, or auto"
        )
    try:
        socket.create_connection((host_of(address), int(port)), CONNECT_SECONDS).close()
    except OSError as error:
        raise UsageError(f"cannot reach a Ray cluster at ray.address={address}: {error}") from None


def _writable(folder: Path) -> bool:
    with suppress(OSError):
        tempfile.TemporaryFile(dir=folder if folder.exists() else folder.parent).close()
        return True
    return False
