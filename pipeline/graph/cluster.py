"""Start an embedded Ray, or join a cluster and ship the code to it.

Ray reads its environment when it is imported, so no module imports it before `connect`.
"""

import logging
import os
import secrets
import signal
import socket
import sys
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any
from unittest import mock

from pipeline.errors import ClusterError, UsageError, describe
from pipeline.graph import machine, shipping
from pipeline.interrupts import STOPS
from pipeline.setup import finder, plugins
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
_JOB = "RAY_JOB_CONFIG_JSON_ENV_VAR"  # Ray sets it for the driver of a job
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


def address_of(config: RayConfig) -> str | None:
    """The cluster to join, if any. Outside a job, RAY_ADDRESS is often meant for other tools."""
    return config.address or (os.environ.get("RAY_ADDRESS") if _JOB in os.environ else None)


@contextmanager
def connect(config: RayConfig, modules: set[str]) -> Iterator[None]:
    """Ray, for the length of the block. `modules` are the user's plug-ins."""
    address = address_of(config)
    os.environ.update(QUIET if address else QUIET | LOOPBACK_ONLY)
    for name, value in _DEFAULTS.items():
        os.environ.setdefault(name, value)
    if address:
        _check_reachable(address)
    else:
        _make_token()
    import ray

    with ExitStack() as after_shutdown:
        try:
            with _muted(), _interrupts_deferred():
                if address:
                    _join(address, modules)
                else:
                    folder = after_shutdown.enter_context(machine.ray_folder())
                    _start(config.num_cpus or machine.usable_cpus(), folder, modules)
            if address and (why := why_waiting(ray.cluster_resources(), ray.available_resources())):
                print(why, file=sys.stderr, flush=True)
            # Ray announces each lost worker here, whatever the options. We retry or report it.
            with mock.patch("ray._private.worker.print_to_stdstream"):
                yield
        except ray.exceptions.RayError as error:
            raise ClusterError(describe(getattr(error, "cause", error))) from error
        finally:
            with _muted():
                ray.shutdown()


def why_waiting(total: dict[str, float], free: dict[str, float]) -> str | None:
    """Why a cluster with these resources cannot begin. The tasks wait: it may be about to grow."""
    if total.get("CPU", 0) < 1:
        return (
            "The cluster has no CPUs, so the run waits for a node that has some. "
            "If none is on its way, check --num-cpus on the nodes."
        )
    if free.get("CPU", 0) < 1:
        return "Other jobs hold all of the cluster's CPUs, so the run waits for one."
    return None


@contextmanager
def _interrupts_deferred() -> Iterator[None]:
    """Ray cannot clean up a half-made start. After it, a scheduler's SIGTERM acts like Ctrl-C.

    Unlike with `uninterrupted`, a start that fails raises its own error, whatever signal came.
    """
    received: list[int] = []
    for stop in STOPS:
        signal.signal(stop, lambda number, _: received.append(number))
    try:
        with mock.patch("signal.signal"):  # Ray's own SIGTERM handler would exit mid-start
            yield
    finally:
        for stop in STOPS:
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


def _make_token() -> None:
    """A token for this run alone. Ray would write one to the home, which may be read-only."""
    os.environ.setdefault("RAY_AUTH_MODE", "token")
    if not os.environ.get("RAY_AUTH_TOKEN"):
        os.environ["RAY_AUTH_TOKEN"] = secrets.token_hex(32)


def _start(num_cpus: int, folder: str, modules: set[str]) -> None:
    import ray
    from ray._private import ray_constants
    from ray.job_config import JobConfig

    if ray_constants.ENABLE_RAY_CLUSTER:
        raise UsageError("Ray was imported before wcmdp could confine it to loopback")
    environment = _ONE_THREAD | finder.bequest(filter(plugins.is_users, modules))
    environment |= {"PYTHONPATH": os.pathsep.join(filter(None, sys.path)), "RAY_TMPDIR": folder}
    # Ray puts the working folder first on the workers' `sys.path`, unless the job has its own.
    own_folder = mock.patch.object(JobConfig, "_runtime_env_has_working_dir", lambda _: True)
    with without_api_server(), own_folder, mock.patch.dict(os.environ, environment):
        try:
            ray.init(address="local", include_dashboard=False, num_cpus=num_cpus, **_OPTIONS)
        except (OSError, RuntimeError, ValueError) as error:
            raise UsageError(f"cannot start Ray in {folder}: {describe(error)}") from None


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

    # In a Ray job, the workers get our working_dir in place of the job's, and keep the rest.
    ours_first = mock.patch.dict(os.environ, RAY_OVERRIDE_JOB_RUNTIME_ENV="1")
    with tempfile.TemporaryDirectory() as scratch, ours_first:
        archive = shipping.pack(Path(scratch, "code.zip"), modules)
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
