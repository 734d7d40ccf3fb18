"""`Workers` on Ray. Only `cluster.connect` may import this, once Ray's environment is set."""

from collections.abc import Callable
from concurrent.futures import Future
from typing import Any

import ray

from pipeline.errors import TaskError, describe
from pipeline.graph.workers import RETRIES, Failure, Reference


@ray.remote(num_cpus=1, max_retries=RETRIES)
def _call(function: Callable[..., object], *arguments: object) -> object:
    try:
        return function(*arguments)
    except (Exception, SystemExit) as error:
        # A plug-in's own exception may not survive pickling, and Ray takes an exit for a crash.
        raise TaskError(describe(error)) from error


class OnRay:
    """Runs each task on one CPU of the Ray cluster to which this process is connected.

    `on_no_cpus` is called whenever the cluster has no CPUs. It raises if none can come.
    """

    def __init__(self, on_no_cpus: Callable[[], None] = lambda: None) -> None:
        self._on_no_cpus = on_no_cpus

    def submit(self, function: Callable[..., object], *arguments: object) -> Reference:
        return _call.remote(function, *arguments)

    def put(self, value: object) -> Reference:
        """Put the value in Ray's object store, from where it travels to each node once."""
        return ray.put(value)

    def future(self, reference: Reference) -> Future[Any]:
        return reference.future()

    def failure(self, error: BaseException) -> Failure:
        cause = getattr(error, "cause", error)  # Ray wraps what a task raised
        died = isinstance(cause, ray.exceptions.WorkerCrashedError)
        return Failure(describe(cause), str(error), died)

    def cpus(self) -> int:
        cpus = int(ray.cluster_resources().get("CPU", 0))
        if not cpus:
            self._on_no_cpus()
        return cpus

    def work(self) -> bool:
        return False
