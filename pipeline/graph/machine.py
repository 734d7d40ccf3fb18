"""This machine as Ray needs it: its CPUs, a folder for sockets, and its address."""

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
SUBFOLDER_LENGTH = len("/tmpXXXXXXXX")  # what `tempfile` adds to the path of a parent
SHORT_FOLDERS = ("/tmp", "/var/tmp", "/dev/shm")
CONNECT_SECONDS = 5.0  # trades patience with a slow network for a quick word on a wrong address
DISCARD_PORT = 9  # any port would do, as nothing is sent to it
LARGEST_PORT = 65535


def usable_cpus() -> int:
    """Return the number of CPUs that this process may use.

    Ray's count heeds a container's quota, but not the affinity that `taskset` and Slurm set.
    """
    from ray._private.utils import get_num_cpus

    cpus = int(get_num_cpus(override_docker_cpu_warning=True))
    if hasattr(os, "sched_getaffinity"):
        cpus = min(cpus, len(os.sched_getaffinity(0)))
    return max(1, cpus)


@contextmanager
def ray_folder(private: bool = False) -> Iterator[str]:
    """Provide a folder for Ray's sockets and logs.

    This is the usual temporary folder if Ray can use it. If it cannot, or if the folder must be
    `private`, it is a new one that is removed afterwards.
    """
    usual = str(Path(os.environ.get("RAY_TMPDIR") or tempfile.gettempdir()).absolute())
    if not private and _fits_sockets(usual) and _is_writable(Path(usual, "ray")):
        yield usual
        return
    parents = list(SHORT_FOLDERS)
    if _fits_sockets(usual, extra_length=SUBFOLDER_LENGTH):
        parents.insert(0, usual)
    for parent in parents:
        if os.access(parent, os.W_OK | os.X_OK):
            with tempfile.TemporaryDirectory(dir=parent, ignore_cleanup_errors=True) as folder:
                yield folder
            return
    raise UsageError(
        f"Ray cannot keep its sockets in {usual}; set RAY_TMPDIR to a writable folder whose path "
        f"has at most {LONGEST_FOLDER} characters"
    )


def own_address(towards: str | None = None) -> str:
    """Return the address by which the host `towards` sees this one, or else that of its own name.

    Ray would find it by asking for the route to a public server.
    """
    if towards:
        with suppress(OSError):
            candidates = socket.getaddrinfo(towards, DISCARD_PORT, type=socket.SOCK_DGRAM)
            family, *_, destination = candidates[0]
            with socket.socket(family, socket.SOCK_DGRAM) as probe:
                probe.connect(destination)  # this picks a route, and sends nothing
                return str(probe.getsockname()[0])
    try:
        return socket.gethostbyname(socket.gethostname())
    except OSError as error:
        raise UsageError(f"cannot find this machine's address from its name: {error}") from None


def host_of(address: str) -> str:
    """Return the host of HOST:PORT, without the brackets of an IPv6 address."""
    return address.rpartition(":")[0].strip("[]")


def check_reachable(address: str) -> None:
    """Refuse an address at which nothing listens. Ray itself would retry for minutes."""
    if address == "auto":
        return
    host, _, port = address.rpartition(":")
    if not host or "/" in host or not port.isdecimal() or int(port) > LARGEST_PORT:
        raise UsageError(
            f"ray.address is {address!r}; expected HOST:PORT of the head node, or auto"
        )
    try:
        socket.create_connection((host_of(address), int(port)), CONNECT_SECONDS).close()
    except OSError as error:
        raise UsageError(f"cannot reach a Ray cluster at ray.address={address}: {error}") from None


def _fits_sockets(folder: str, extra_length: int = 0) -> bool:
    """Say whether the folder's path, made so much longer, leaves room for Ray's sockets."""
    if sys.platform == "win32":  # it has no such sockets
        return True
    return len(os.fsencode(folder)) + extra_length <= LONGEST_FOLDER


def _is_writable(folder: Path) -> bool:
    """Say whether a file can be made in the folder or, if it does not exist yet, in its parent."""
    try:
        tempfile.TemporaryFile(dir=folder if folder.exists() else folder.parent).close()
    except OSError:
        return False
    return True
