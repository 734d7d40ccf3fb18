"""Start an embedded Ray or a node of a cluster, or join a cluster and ship the code to it.

Ray reads its environment when it is imported, so no module imports it before `connect`.
"""

import logging
import os
import secrets
import signal
import socket
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from importlib.util import find_spec
from pathlib import Path
from typing import Any
from unittest import mock

from pipeline.errors import ClusterError, UsageError, describe
from pipeline.graph import machine, shipping, slurm
from pipeline.graph.workers import InProcess, Workers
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
# A node that is cut off is given up within half a minute, and so are the calls that wait for it.
_IMPATIENT = {
    "RAY_health_check_period_ms": "1000",
    "RAY_health_check_timeout_ms": "4000",
    "RAY_health_check_failure_threshold": "4",
    "RAY_grpc_client_keepalive_time_ms": "10000",
    "RAY_grpc_client_keepalive_timeout_ms": "15000",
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


def uses_ray(config: RayConfig) -> bool:
    return config.enabled and find_spec("ray") is not None


def check(config: RayConfig) -> None:
    """Refuse what cannot work, before anything is written."""
    if config.address and not uses_ray(config):
        why = "Ray is not installed" if config.enabled else "ray.enabled is false"
        raise UsageError(f"ray.address={config.address} needs Ray, but {why}")
    if config.address == "slurm":
        slurm.allocation()


@contextmanager
def connect(config: RayConfig, modules: set[str]) -> Iterator[Workers]:
    """The workers, for the length of the block. `modules` are the user's plug-ins."""
    if not uses_ray(config):
        if config.enabled:
            print("Ray is not installed, so the run uses this process alone.", file=sys.stderr)
        yield InProcess()
        return
    address = address_of(config)
    nodes = slurm.allocation() if address == "slurm" else {}
    joins = address and not nodes
    _set_environment({} if address else LOOPBACK_ONLY, _IMPATIENT if nodes else {})
    if joins:
        _check_reachable(str(address))
    else:
        _make_token()
    import ray

    from pipeline.graph.on_ray import OnRay

    workers = OnRay()
    # Ray announces each lost worker here, whatever the options. We retry or report it.
    with mock.patch("ray._private.worker.print_to_stdstream"), ExitStack() as stack:
        folder = "" if joins else stack.enter_context(machine.ray_folder(own=bool(nodes)))
        stack.callback(_muted()(ray.shutdown))
        try:
            with _muted(), _interrupts_deferred():
                if joins:
                    _join(str(address), modules)
                elif nodes:  # under salloc this is a login node, so it gets no tasks
                    others = [name for name in nodes if name != os.environ.get("SLURMD_NODENAME")]
                    head = _start(0, folder, modules, machine.own_address(next(iter(others), None)))
                    steps = slurm.workers_on(nodes, head, _for_workers(modules))
                    workers = OnRay(stack.enter_context(steps).check)
                else:
                    _start(config.num_cpus or machine.usable_cpus(), folder, modules)
            if joins and (why := why_waiting(ray.cluster_resources(), ray.available_resources())):
                print(why, file=sys.stderr, flush=True)
            yield workers
        except ray.exceptions.RayError as error:
            raise ClusterError(describe(getattr(error, "cause", error))) from error


@contextmanager
def node(
    address: str | None = None, num_cpus: int | None = None, host: str = "", port: int = 6379
) -> Iterator[tuple[str, Callable[[], bool]]]:
    """A worker of the head at `address`, or else a head: its address, and whether it is alive."""
    if find_spec("ray") is None:
        raise UsageError("a node needs Ray, which is not installed")
    if not (os.environ.get("RAY_AUTH_TOKEN") or Path("~/.ray/auth_token").expanduser().exists()):
        raise UsageError(
            "a node listens on the network, so it needs a secret; give every node and the command "
            "the same RAY_AUTH_TOKEN, as made by: openssl rand -hex 32"
        )
    _set_environment({"RAY_AUTH_MODE": "token"} | _ONE_THREAD, _IMPATIENT)
    if address:
        _check_reachable(address)
    host = host or machine.own_address(address and _host_of(address))
    from ray._private.node import Node
    from ray._private.parameter import RayParams

    logging.getLogger("ray").setLevel(logging.CRITICAL)
    with ExitStack() as stack:
        settings = RayParams(
            gcs_address=address,
            gcs_server_port=None if address else port,
            node_ip_address=host,
            num_cpus=machine.usable_cpus() if num_cpus is None else num_cpus,
            temp_dir=str(Path(stack.enter_context(machine.ray_folder(own=True)), "ray")),
            include_dashboard=False,
            dashboard_agent_listen_port=0,  # any, so that two clusters can share a machine
        )
        with _muted(), _interrupts_deferred(), without_api_server(), _known_as(host):
            try:
                made = Node(settings, head=not address, shutdown_at_exit=False, spawn_reaper=False)
            except Exception as error:
                raise UsageError(f"cannot start Ray on {host}: {describe(error)}") from None
            stack.callback(made.kill_all_processes, check_alive=False, wait=True)
        yield made.gcs_address, lambda: "raylet" not in dict(made.dead_processes())


def _set_environment(fixed: dict[str, str], defaults: dict[str, str]) -> None:
    os.environ.update(QUIET | fixed)
    for name, value in (_DEFAULTS | defaults).items():
        os.environ.setdefault(name, value)


@contextmanager
def _known_as(host: str | None) -> Iterator[None]:
    """Unless it is told, Ray finds its own address by a socket to a public name server.

    Its agents do so even then, for their logs; LOOPBACK_ONLY, which they inherit, stops that.
    """
    with ExitStack() as stack:
        if host:
            asking = "ray._private.services.node_ip_address_from_perspective"
            stack.enter_context(mock.patch(asking, lambda *_: host))
            stack.enter_context(mock.patch.dict(os.environ, LOOPBACK_ONLY))
        yield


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


def _for_workers(modules: set[str]) -> dict[str, str]:
    """The environment in which a worker on the same file system finds what the driver does."""
    environment = _ONE_THREAD | finder.bequest(filter(plugins.is_users, modules))
    return environment | {"PYTHONPATH": os.pathsep.join(filter(None, sys.path))}


def _start(num_cpus: int, folder: str, modules: set[str], host: str | None = None) -> str:
    """A head in this process, on loopback or at `host`. Returns its address."""
    import ray
    from ray._private import ray_constants
    from ray.job_config import JobConfig

    if ray_constants.ENABLE_RAY_CLUSTER and host is None:
        raise UsageError("Ray was imported before wcmdp could confine it to loopback")
    environment = mock.patch.dict(os.environ, _for_workers(modules) | {"RAY_TMPDIR": folder})
    options: dict[str, Any] = _OPTIONS | ({"_node_ip_address": host} if host else {})
    # Ray puts the working folder first on the workers' `sys.path`, unless the job has its own.
    own_folder = mock.patch.object(JobConfig, "_runtime_env_has_working_dir", lambda _: True)
    with without_api_server(), own_folder, environment, _known_as(host):
        try:
            ray.init(address="local", include_dashboard=False, num_cpus=num_cpus, **options)
        except Exception as error:  # its time-out has no type of its own
            raise UsageError(f"cannot start Ray in {folder}: {describe(error)}") from None
    return str(ray.get_runtime_context().gcs_address)


def _host_of(address: str) -> str:
    return address.rpartition(":")[0].strip("[]")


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
        socket.create_connection((_host_of(address), int(port)), CONNECT_SECONDS).close()
    except OSError as error:
        raise UsageError(f"cannot reach a Ray cluster at ray.address={address}: {error}") from None


def _join(address: str, modules: set[str]) -> None:
    import ray

    host = None if address == "auto" else machine.own_address(_host_of(address))
    # In a Ray job, the workers get our working_dir in place of the job's, and keep the rest.
    ours_first = mock.patch.dict(os.environ, RAY_OVERRIDE_JOB_RUNTIME_ENV="1")
    with tempfile.TemporaryDirectory() as scratch, ours_first, _known_as(host):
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
