"""Get the workers: start an embedded Ray, make a cluster of a Slurm allocation, or join a cluster.

Ray reads its environment when it is imported, so no module imports it before `connect`.
"""

import gc
import logging
import os
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from importlib.util import find_spec
from pathlib import Path
from typing import Any
from unittest import mock

from pipeline.errors import ClusterError, UsageError, describe
from pipeline.graph import (
    authentication,
    machine,
    memory,
    quiet,
    reaper,
    shipping,
    slurm,
    slurm_steps,
)
from pipeline.graph.workers import InProcess, Workers
from pipeline.interrupts import meanwhile
from pipeline.setup import finder, plugins
from pipeline.setup.config import RayConfig

_RAY_JOB_VARIABLE = "RAY_JOB_CONFIG_JSON_ENV_VAR"  # Ray sets it for the driver of a Ray job
_SILENT_INIT: dict[str, Any] = {"log_to_driver": False, "logging_level": logging.CRITICAL}


def address_of(config: RayConfig) -> str | None:
    """Return the address of the cluster to use, or None for an embedded Ray."""
    if config.address:
        return config.address
    if _RAY_JOB_VARIABLE in os.environ:  # elsewhere, RAY_ADDRESS is often meant for other tools
        return os.environ.get("RAY_ADDRESS")
    return None


def uses_ray(config: RayConfig) -> bool:
    """Say whether Ray is both enabled and installed."""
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
    config: RayConfig, modules: set[str], while_starting: Callable[[], object] = lambda: None
) -> Iterator[Workers]:
    """Provide the workers for the length of a `with` statement.

    `modules` are the user's plug-ins. `while_starting` is called on a thread while Ray starts,
    which is mostly waiting.
    """
    if not uses_ray(config):
        if config.enabled:
            print("Ray is not installed, so the run uses this process alone.", file=sys.stderr)
        yield InProcess()
        return

    address = address_of(config)
    slurm_nodes = slurm.allocation() if address == "slurm" else []
    address_to_join = None if slurm_nodes else address
    if slurm_nodes:
        quiet.set_environment(forced={}, defaults=quiet.SHORT_TIMEOUTS)
    else:
        quiet.set_environment(forced={} if address else quiet.LOOPBACK_ONLY, defaults={})
    if address_to_join:
        machine.check_reachable(address_to_join)
    else:
        authentication.use_token_of_this_run()

    import ray

    from pipeline.graph.on_ray import OnRay

    # Ray announces each lost worker here, whatever the options. We retry or report it.
    with mock.patch("ray._private.worker.print_to_stdstream"), ExitStack() as stack:
        folder = ""
        if not address_to_join:
            folder = stack.enter_context(machine.ray_folder(private=bool(slurm_nodes)))
            stack.enter_context(reaper.reaping())
        stack.callback(_shut_down)
        try:
            with quiet.muted(), quiet.interrupts_deferred(), meanwhile(while_starting):
                if address_to_join:
                    _join(address_to_join, modules)
                    workers = OnRay()
                elif slurm_nodes:
                    steps = stack.enter_context(_start_on_slurm(slurm_nodes, folder, modules))
                    workers = OnRay(steps.memory_shortage, on_count=steps.watch)
                else:
                    _start_head(config.num_cpus or machine.usable_cpus(), folder, modules)
                    workers = OnRay(memory.Watch().shortage)
            if address_to_join:
                _explain_any_wait()
            yield workers
        except ray.exceptions.RayError as error:
            raise ClusterError(describe(getattr(error, "cause", error))) from error


@contextmanager
def closing_meanwhile(connection: ExitStack) -> Iterator[None]:
    """Close the stack that holds `connect` on a thread, as Ray's stop is mostly waiting."""
    gc.freeze()  # Ray ends the process if an object reference is collected while it stops
    try:
        with meanwhile(connection.close):
            yield
    finally:
        gc.unfreeze()


def why_waiting(total: dict[str, float], free: dict[str, float]) -> str | None:
    """Say why a cluster with these resources cannot begin, if it cannot.

    This is no error, as the cluster may be about to grow.
    """
    if total.get("CPU", 0) < 1:
        return (
            "The cluster has no CPUs, so the run waits for a node that has some. "
            "If none is on its way, check --num-cpus on the nodes."
        )
    if free.get("CPU", 0) < 1:
        return "Other jobs hold all of the cluster's CPUs, so the run waits for one."
    return None


def _explain_any_wait() -> None:
    import ray

    if why := why_waiting(ray.cluster_resources(), ray.available_resources()):
        print(why, file=sys.stderr, flush=True)


def _shut_down() -> None:
    import ray

    with quiet.muted():
        ray.shutdown()


def _worker_environment(modules: set[str]) -> dict[str, str]:
    """Return the variables by which a worker on this file system imports what the driver does."""
    user_modules = filter(plugins.is_user_module, modules)
    python_path = os.pathsep.join(folder for folder in sys.path if folder)
    return quiet.ONE_THREAD | finder.search_environment(user_modules) | {"PYTHONPATH": python_path}


def _start_on_slurm(
    nodes: list[slurm.Node], folder: str, modules: set[str]
) -> AbstractContextManager[slurm_steps.WorkerSteps]:
    """Start a head in this process, and return the context in which each node runs a worker."""
    this_node = os.environ.get("SLURMD_NODENAME")
    another_node = next((node.name for node in nodes if node.name != this_node), None)
    host = machine.own_address(towards=another_node)
    # Under salloc this is a login node, so the head gets no tasks.
    head_address = _start_head(num_cpus=0, folder=folder, modules=modules, host=host)
    return slurm_steps.workers_on(nodes, head_address, _worker_environment(modules), _live_names)


def _live_names() -> set[str]:
    import ray

    return {node["NodeName"] for node in ray.nodes() if node["Alive"]}


def _start_head(num_cpus: int, folder: str, modules: set[str], host: str | None = None) -> str:
    """Start a head from this process, on loopback or at `host`, and return its address."""
    import ray
    from ray._private import ray_constants
    from ray._private.node import Node
    from ray.job_config import JobConfig

    if ray_constants.ENABLE_RAY_CLUSTER and host is None:
        raise UsageError("Ray was imported before wcmdp could confine it to loopback")
    variables = _worker_environment(modules)
    variables["RAY_TMPDIR"] = folder
    variables["RAY_preload_python_modules"] = "pipeline.graph.tasks"
    sizes = memory.ray_sizes()
    options = dict(_SILENT_INIT)
    options.update(object_store_memory=sizes.object_store, _memory=sizes.tasks)
    if host:
        options["_node_ip_address"] = host

    # Nothing here scales the cluster, shows its logs or counts its use, and each delays the start.
    skip = mock.Mock()
    without_monitors = mock.patch.multiple(
        Node, start_monitor=skip, start_log_monitor=skip, _record_stats=skip
    )
    # Ray puts the working folder first on the workers' `sys.path`, unless the job has its own.
    without_working_folder = mock.patch.object(
        JobConfig, "_runtime_env_has_working_dir", lambda _: True
    )
    with (
        quiet.without_api_server(),
        without_monitors,
        without_working_folder,
        mock.patch.dict(os.environ, variables),
        quiet.known_as(host),
    ):
        try:
            ray.init(address="local", include_dashboard=False, num_cpus=num_cpus, **options)
        except Exception as error:  # its time-out has no type of its own
            raise UsageError(f"cannot start Ray in {folder}: {describe(error)}") from None
    return str(ray.get_runtime_context().gcs_address)


def _join(address: str, modules: set[str]) -> None:
    """Connect to a running cluster, and ship it this project's code and the user's plug-ins."""
    import ray

    head_host = machine.host_of(_head_address(address))
    host = machine.own_address(towards=head_host)
    # In a Ray job, the workers get our working_dir in place of the job's, and keep the rest.
    overriding_the_job = mock.patch.dict(os.environ, RAY_OVERRIDE_JOB_RUNTIME_ENV="1")
    with tempfile.TemporaryDirectory() as scratch, overriding_the_job, quiet.known_as(host):
        archive = shipping.pack(Path(scratch, "code.zip"), modules)
        runtime_environment = {"working_dir": str(archive), "env_vars": quiet.ONE_THREAD}
        try:
            ray.init(address=address, runtime_env=runtime_environment, **_SILENT_INIT)
        except ray.exceptions.AuthenticationError:
            raise UsageError(
                f"the Ray cluster at {address} did not accept the token; put its own in "
                f"{authentication.TOKEN_PLACES}"
            ) from None
        except (RuntimeError, ConnectionError, ValueError) as error:
            raise _cannot_join(address, error) from None


def _head_address(address: str) -> str:
    """Return HOST:PORT of the head, which for "auto" Ray looks up on this machine."""
    from ray._private.services import get_ray_address_from_environment

    if address != "auto":
        return address
    try:
        return str(get_ray_address_from_environment(address, None))
    except ConnectionError as error:
        raise _cannot_join(address, error) from None


def _cannot_join(address: str, error: Exception) -> UsageError:
    return UsageError(f"cannot join the Ray cluster at {address}: {describe(error)}")
