"""Start an embedded Ray, or join a cluster and ship the code to it.

Ray reads its environment when it is imported, so no module imports it before `connect`.
"""

import gc
import logging
import os
import secrets
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from importlib.util import find_spec
from pathlib import Path
from typing import Any
from unittest import mock

from pipeline.errors import ClusterError, UsageError, describe
from pipeline.graph import machine, quiet, shipping, slurm
from pipeline.graph.workers import InProcess, Workers
from pipeline.interrupts import meanwhile
from pipeline.setup import finder, plugins
from pipeline.setup.config import RayConfig

_JOB = "RAY_JOB_CONFIG_JSON_ENV_VAR"  # Ray sets it for the driver of a job
_OPTIONS: dict[str, Any] = {"log_to_driver": False, "logging_level": logging.CRITICAL}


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
def connect(
    config: RayConfig, modules: set[str], idle: Callable[[], object] = lambda: None
) -> Iterator[Workers]:
    """The workers, for the length of the block. `modules` are the user's plug-ins.

    `idle` is called while Ray starts, which is mostly waiting.
    """
    if not uses_ray(config):
        if config.enabled:
            print("Ray is not installed, so the run uses this process alone.", file=sys.stderr)
        yield InProcess()
        return
    address = address_of(config)
    nodes = slurm.allocation() if address == "slurm" else {}
    joins = address and not nodes
    quiet.set_environment({} if address else quiet.LOOPBACK_ONLY, quiet.IMPATIENT if nodes else {})
    if joins:
        machine.check_reachable(str(address))
    else:
        _make_token()
    import ray

    from pipeline.graph.on_ray import OnRay

    workers = OnRay()
    # Ray announces each lost worker here, whatever the options. We retry or report it.
    with mock.patch("ray._private.worker.print_to_stdstream"), ExitStack() as stack:
        folder = "" if joins else stack.enter_context(machine.ray_folder(own=bool(nodes)))
        stack.callback(quiet.muted()(ray.shutdown))
        try:
            with quiet.muted(), quiet.interrupts_deferred(), meanwhile(idle):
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
def closing_meanwhile(connected: ExitStack) -> Iterator[None]:
    """Leave `connect` on a thread during the block, as Ray's stop is mostly waiting."""
    gc.freeze()  # Ray ends the process if an object reference is collected while it stops
    try:
        with meanwhile(connected.close):
            yield
    finally:
        gc.unfreeze()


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


def _make_token() -> None:
    """A token for this run alone. Ray would write one to the home, which may be read-only."""
    os.environ.setdefault("RAY_AUTH_MODE", "token")
    if not os.environ.get("RAY_AUTH_TOKEN"):
        os.environ["RAY_AUTH_TOKEN"] = secrets.token_hex(32)


def _for_workers(modules: set[str]) -> dict[str, str]:
    """The environment in which a worker on the same file system finds what the driver does."""
    environment = quiet.ONE_THREAD | finder.bequest(filter(plugins.is_users, modules))
    return environment | {"PYTHONPATH": os.pathsep.join(filter(None, sys.path))}


def _start(num_cpus: int, folder: str, modules: set[str], host: str | None = None) -> str:
    """A head in this process, on loopback or at `host`. Returns its address."""
    import ray
    from ray._private import ray_constants
    from ray._private.node import Node
    from ray.job_config import JobConfig

    if ray_constants.ENABLE_RAY_CLUSTER and host is None:
        raise UsageError("Ray was imported before wcmdp could confine it to loopback")
    own = {"RAY_TMPDIR": folder, "RAY_preload_python_modules": "pipeline.graph.tasks"}
    environment = mock.patch.dict(os.environ, _for_workers(modules) | own)
    options: dict[str, Any] = _OPTIONS | ({"_node_ip_address": host} if host else {})
    # Ray puts the working folder first on the workers' `sys.path`, unless the job has its own.
    own_folder = mock.patch.object(JobConfig, "_runtime_env_has_working_dir", lambda _: True)
    # Nothing here scales the cluster, shows its logs or counts its use, and each delays the start.
    unused = dict.fromkeys(("start_monitor", "start_log_monitor", "_record_stats"), mock.Mock())
    lean = mock.patch.multiple(Node, **unused)
    with quiet.without_api_server(), lean, own_folder, environment, quiet.known_as(host):
        try:
            ray.init(address="local", include_dashboard=False, num_cpus=num_cpus, **options)
        except Exception as error:  # its time-out has no type of its own
            raise UsageError(f"cannot start Ray in {folder}: {describe(error)}") from None
    return str(ray.get_runtime_context().gcs_address)


def _join(address: str, modules: set[str]) -> None:
    import ray
    from ray._private.services import get_ray_address_from_environment

    try:
        head = get_ray_address_from_environment(address, None) if address == "auto" else address
    except ConnectionError as error:
        raise UsageError(f"cannot join the Ray cluster at {address}: {describe(error)}") from None
    host = machine.own_address(machine.host_of(str(head)))
    # In a Ray job, the workers get our working_dir in place of the job's, and keep the rest.
    ours_first = mock.patch.dict(os.environ, RAY_OVERRIDE_JOB_RUNTIME_ENV="1")
    with tempfile.TemporaryDirectory() as scratch, ours_first, quiet.known_as(host):
        archive = shipping.pack(Path(scratch, "code.zip"), modules)
        environment = {"working_dir": str(archive), "env_vars": quiet.ONE_THREAD}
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
