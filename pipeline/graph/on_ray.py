"""`Workers` on Ray. Only `cluster.connect` may import this, once Ray's environment is set."""

from collections.abc import Callable
from concurrent.futures import Future
from typing import Any

import ray
from ray._private.state import available_resources_per_node
from ray.experimental.internal_kv import _internal_kv_del, _internal_kv_list, _internal_kv_put

from pipeline.errors import TaskError, describe
from pipeline.graph import memory
from pipeline.graph.workers import RETRIES, Failure, Reference

# Ray does not tell a driver when a task begins. So while a task runs, it keeps its ID in this
# namespace of the head's key-value store.
_RUNNING = b"wcmdp-running"


@ray.remote(num_cpus=1, max_retries=RETRIES)
def _call(function: Callable[..., object], *arguments: object) -> object:
    task_id = str(ray.get_runtime_context().get_task_id())
    _internal_kv_put(task_id, b"", namespace=_RUNNING)
    try:
        return function(*arguments)
    except (Exception, SystemExit) as error:
        # A plug-in's own exception may not survive pickling, and Ray takes an exit for a crash.
        raise TaskError(describe(error)) from error
    finally:
        _internal_kv_del(task_id, namespace=_RUNNING)


class OnRay:
    """Runs each task on one CPU of the Ray cluster to which this process is connected.

    `memory_shortage` says which node has run out of memory, if one is known to have.
    `on_count` is called before each count of the CPUs. It raises if none can come.
    """

    def __init__(
        self,
        memory_shortage: Callable[[], str | None] = lambda: None,
        on_count: Callable[[], None] = lambda: None,
    ) -> None:
        self._memory_shortage = memory_shortage
        self._on_count = on_count

    def submit(self, function: Callable[..., object], *arguments: object) -> Reference:
        return _call.remote(function, *arguments)

    def put(self, value: object) -> Reference:
        """Put the value in Ray's object store, from where it travels to each node once."""
        return ray.put(value)

    def future(self, reference: Reference) -> Future[Any]:
        return reference.future()

    def queued(self, references: list[Reference]) -> set[Reference]:
        """Count none as queued while a CPU is free: one that has not begun then is stuck."""
        if not references or _has_free_cpu():
            return set()
        running = {key.decode() for key in _internal_kv_list(b"", namespace=_RUNNING)}
        return {reference for reference in references if reference.task_id().hex() not in running}

    def cancel(self, reference: Reference) -> None:
        """End its worker too, whose warm solvers an interrupt could leave half updated."""
        ray.cancel(reference, force=True)
        _internal_kv_del(reference.task_id().hex(), namespace=_RUNNING)

    def failure(self, error: BaseException) -> Failure:
        cause = getattr(error, "cause", error)  # Ray wraps what a task raised
        died = isinstance(cause, ray.exceptions.WorkerCrashedError)
        shortage = self._memory_shortage() if died else None
        if isinstance(cause, ray.exceptions.OutOfMemoryError):  # Ray itself ended the worker
            shortage = f"its node {memory.RAN_OUT}"
        if shortage:
            advice = "Give each CPU more memory, as with Slurm's --mem-per-cpu, or use fewer CPUs"
            return Failure(f"its worker died at every try, and {shortage}. {advice}", str(error))
        return Failure(describe(cause), str(error), died)

    def cpus(self) -> int:
        self._on_count()
        return int(ray.cluster_resources().get("CPU", 0))

    def work(self) -> bool:
        return False


def _has_free_cpu() -> bool:
    return any(free.get("CPU", 0) >= 1 for free in available_resources_per_node().values())
