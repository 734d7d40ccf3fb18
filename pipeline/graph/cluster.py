"""Start an embedded Ray, or join a cluster and ship the code to it.

Ray reads its environment when it is imported, so no module imports it before `connect`.
"""

import logging
import os
import signal
import socket
import sys
import tempfile
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any
from unittest import mock

from pipeline.errors import ClusterError, UsageError, describe
from pipeline.setup import plugins
from pipeline.setup.config import RayConfig

CONNECT_SECONDS = 5.0

# Without this, Ray rewrites 127.0.0.1 to the machine's outside address and listens everywhere.
LOOPBACK_ONLY = {"RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0"}
QUIET = {"RAY_USAGE_STATS_ENABLED": "0", "RAY_ENABLE_UV_RUN_RUNTIME_ENV": "0"}
_DEFAULTS = {
    "RAY_task_oom_retries": "3",  # unlimited otherwise
    "RAY_SCHEDULER_EVENTS": "0",
    "RAY_ACCEL_ENV_VAR_OVERRIDE_ON_ZERO": "0",
}
_ONE_THREAD = dict.fromkeys(
    ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "NUMBA_NUM_THREADS"), "1"
)
_STOPS = (signal.SIGINT, signal.SIGTERM)
_OPTIONS: dict[str, Any] = {"log_to_driver": False, "logging_level": logging.CRITICAL}


@contextmanager
def without_api_server() -> Iterator[None]:
    """Keep a head node from starting its dashboard process.

    Even with the dashboard and usage statistics off, that process asks the cloud providers'
    metadata addresses where it runs. No public option stops it, hence this patch of private API,
    and the bound on Ray's version in pyproject.toml.
    """
    from ray._private.node import Node

    with mock.patch.object(Node, "start_api_server", lambda *args, **kwargs: None):
        yield


@contextmanager
def connect(config: RayConfig, modules: set[str]) -> Iterator[None]:
    """Ray, for the length of the block. `modules` are the user's plug-ins."""
    os.environ.update(QUIET if config.address else QUIET | LOOPBACK_ONLY)
    for name, value in _DEFAULTS.items():
        os.environ.setdefault(name, value)
    if config.address:
        _check_reachable(config.address)
    import ray

    try:
        with _muted(), _interrupts_deferred():
            if config.address:
                _join(config.address, modules)
            else:
                _start(config.num_cpus)
        # Ray announces each lost worker here, whatever the options. We retry or report it.
        with mock.patch("ray._private.worker.print_to_stdstream"):
            yield
    except ray.exceptions.RayError as error:
        raise ClusterError(describe(getattr(error, "cause", error))) from error
    finally:
        with _muted():
            ray.shutdown()


@contextmanager
def _interrupts_deferred() -> Iterator[None]:
    """Ray cannot clean up a half-made start. After it, a scheduler's SIGTERM acts like Ctrl-C."""
    received: list[int] = []
    for stop in _STOPS:
        signal.signal(stop, lambda number, _: received.append(number))
    try:
        with mock.patch("signal.signal"):  # Ray's own SIGTERM handler would exit mid-start
            yield
    finally:
        for stop in _STOPS:
            signal.signal(stop, signal.default_int_handler)
    if received:
        raise KeyboardInterrupt


@contextmanager
def _muted() -> Iterator[None]:
    """Ray's C++ core logs straight to file descriptor 2, whatever the logging options say."""
    sys.stderr.flush()
    saved, sink = os.dup(2), os.open(os.devnull, os.O_WRONLY)
    os.dup2(sink, 2)
    try:
        yield
    finally:
        os.dup2(saved, 2)
        os.close(saved)
        os.close(sink)


def _start(num_cpus: int | None) -> None:
    import ray
    from ray._private import ray_constants

    if ray_constants.ENABLE_RAY_CLUSTER:
        raise UsageError("Ray was imported before wcmdp could confine it to loopback")
    workers = _ONE_THREAD | {"PYTHONPATH": os.pathsep.join(filter(None, sys.path))}
    os.environ.setdefault("RAY_AUTH_MODE", "token")
    with without_api_server(), mock.patch.dict(os.environ, workers):
        ray.init(address="local", include_dashboard=False, num_cpus=num_cpus, **_OPTIONS)


def _check_reachable(address: str) -> None:
    """Ray itself would retry for minutes."""
    if address == "auto":
        return
    host, _, port = address.rpartition(":")
    if not host or "/" in host or not port.isdecimal() or int(port) > 65535:
        raise UsageError(
            f"ray.address is {address!r}; expected HOST:PORT of the head node, or auto"
        )
    try:
        socket.create_connection((host.strip("[]"), int(port)), CONNECT_SECONDS).close()
    except OSError as error:
        raise UsageError(f"cannot reach a Ray cluster at ray.address={address}: {error}") from None


def _join(address: str, modules: set[str]) -> None:
    import ray

    with tempfile.TemporaryDirectory() as scratch:
        archive = _pack(Path(scratch, "code.zip"), sorted({*plugins.OURS, *modules}))
        environment = {"working_dir": str(archive), "env_vars": _ONE_THREAD}
        try:
            ray.init(address=address, runtime_env=environment, **_OPTIONS)
        except ray.exceptions.AuthenticationError:
            raise UsageError(
                f"the Ray cluster at {address} did not accept the token; put its own in "
                "~/.ray/auth_token or RAY_AUTH_TOKEN"
            ) from None
        except (RuntimeError, ConnectionError, ValueError) as error:
            raise UsageError(
                f"cannot join the Ray cluster at {address}: {describe(error)}"
            ) from None


def _pack(archive: Path, modules: list[str]) -> Path:
    """The modules' source, and the kernels compiled here, which a node with a like CPU can use."""
    files = {
        name: path for module in modules for name, path in plugins.module_files(module).items()
    }
    kernels = files["wcmdp/kernels/__init__.py"].parent
    for path in kernels.glob("__pycache__/*.nb[ic]"):
        files[f"wcmdp/kernels/__pycache__/{path.name}"] = path
    with zipfile.ZipFile(archive, "w") as packed:
        for name, path in sorted(files.items()):
            # Undated entries give the same code the same hash, so nodes keep their copy.
            packed.writestr(zipfile.ZipInfo(name), path.read_bytes(), zipfile.ZIP_DEFLATED)
    return archive
