"""The Ray task graph of one run; docs/architecture.md draws it.

Edges are object references, but for one: blocks come back to the driver, because only it can be
sure to see the output folder. It stores each and keeps running totals, so its memory stays flat.
"""

import itertools
import time
from collections import Counter, deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import ray

from pipeline.errors import TaskError, describe, describe_death
from pipeline.graph import cluster, plans, summary, tasks
from pipeline.graph.progress import Progress
from pipeline.graph.schedule import Schedule
from pipeline.rows import Row, grouped
from pipeline.setup.workload import Cell, Workload
from pipeline.storage.store import BlockStore
from wcmdp.decisions.policy import trains

TASKS_A_WORKER = 2  # one that runs and one that waits
RETRIES = 5  # after the loss of a worker or a node; an exception is not retried
POLL_SECONDS = 0.5


@dataclass
class Outcome:
    model_facts: dict[str, Row] = field(default_factory=dict)  # by instance
    summary: list[Row] = field(default_factory=list)
    rates: list[Row] = field(default_factory=list)
    plans: list[Row] = field(default_factory=list)
    failures: list[dict[str, str]] = field(default_factory=list)  # what, error, traceback
    blocks_by_node: Counter[str] = field(default_factory=Counter)
    computed: int = 0  # replicas
    simulating_seconds: float = 0.0  # summed over the workers
    worker_seconds: float = 0.0  # that the workers were available


@dataclass(frozen=True)
class _Pending:
    what: str
    on_result: Callable[[Any], None]
    on_failure: Callable[[], None] = lambda: None


def submit(function: Callable[..., Any], *arguments: Any) -> Any:
    return _call.remote(function, *arguments)


@ray.remote(num_cpus=1, max_retries=RETRIES)
def _call(function: Callable[..., Any], *arguments: Any) -> Any:
    try:
        return function(*arguments)
    except (Exception, SystemExit) as error:
        # A plug-in's own exception may not survive pickling, and Ray takes an exit for a crash.
        raise TaskError(describe(error)) from error


def _block_on_node(*arguments: Any) -> tuple[tasks.BlockResult, str]:
    return tasks.simulate_block(*arguments), ray.get_runtime_context().get_node_id()


class Graph:
    def __init__(self, workload: Workload, store: BlockStore) -> None:
        self.workload, self.config = workload, workload.config
        self.schedules = [Schedule(cell, workload.config, store) for cell in workload.cells]
        self.outcome = Outcome()
        self.workers = 1
        self._cpus = 0
        self._ready = deque(schedule for schedule in self.schedules if schedule.todo)
        self._untimed = self._ready.copy()
        self._side_tasks = self._submit_side_tasks()
        self._pending: dict[Any, _Pending] = {}
        self._models: dict[int, Any] = {}
        self._roots: dict[str, Any] = {}
        self._trained: dict[str, Any] = {}
        self._shown = plans.shown_cells(workload.cells)
        self.outcome.plans = plans.stored_rows(store.folder)
        self._optima: dict[tuple[str, int], float | None] = {}

    def run(self, progress: Progress) -> Outcome:
        self._drain(progress)
        if self.outcome.computed or not self.outcome.plans:
            self._side_tasks = self._submit_plans()
            self._drain(progress)
        self._fit_rates()
        return self.outcome

    def _drain(self, progress: Progress) -> None:
        """Keep a bounded number of tasks in flight until none is left."""
        counted = time.monotonic()
        self._count_workers()
        while True:
            while len(self._pending) < self._window() and self._next_task():
                pass
            if not self._pending:
                break
            done, _ = ray.wait(list(self._pending), timeout=POLL_SECONDS)
            if done and len(self._pending) > 8:  # one look serves all that have finished
                done, _ = ray.wait(list(self._pending), num_returns=len(self._pending), timeout=0)
            for reference in done:
                self._collect(reference)
            if (now := time.monotonic()) - counted > POLL_SECONDS:
                self.outcome.worker_seconds += self.workers * (now - counted)
                counted = now
                self._count_workers()
                workers = min(self.workers, self._cpus)
                progress.update(self.schedules, len(self.outcome.model_facts), workers)
        self.outcome.worker_seconds += self.workers * (time.monotonic() - counted)

    def _count_workers(self) -> None:
        self._cpus = int(ray.cluster_resources().get("CPU", 0))
        available = max(1, self._cpus)  # waiting tasks are what makes an autoscaler add nodes
        self.workers = min(available, self.config.ray.num_cpus or available)

    def _window(self) -> int:
        capped = cluster.address_of(self.config.ray) and self.config.ray.num_cpus
        return min(TASKS_A_WORKER * self.workers, capped or TASKS_A_WORKER * self.workers)

    def _collect(self, reference: Any) -> None:
        pending = self._pending.pop(reference)
        try:
            result = ray.get(reference)
        except ray.exceptions.RayError as error:
            pending.on_failure()
            if all(failure["what"] != pending.what for failure in self.outcome.failures):
                cause = getattr(error, "cause", error)
                died = isinstance(cause, ray.exceptions.WorkerCrashedError)
                text = describe_death(self.config.solver, RETRIES + 1) if died else describe(cause)
                failure = {"what": pending.what, "error": text, "traceback": str(error)}
                self.outcome.failures.append(failure)
        else:
            pending.on_result(result)

    def _next_task(self) -> bool:
        """Submit a task, if there is one.

        Each cell first runs a few growing blocks, which time it and find its faults early. Then
        the cells run one after another, so that a worker's solvers stay warm.
        """
        while self._untimed:
            if (schedule := self._untimed.popleft()).todo:
                self._submit_block(schedule)
                return True
        if next(self._side_tasks, False):
            return True
        while self._ready and not self._ready[0].todo:
            self._ready.popleft()
        if self._ready:
            self._submit_block(self._ready[0])
        return bool(self._ready)

    def _submit_block(self, schedule: Schedule) -> None:
        cell, replicas = schedule.cell, schedule.next_block(self.workers)
        needs = self._needs(schedule, replicas)
        if trains(cell.policy):
            if cell.key not in self._trained:
                self._trained[cell.key] = submit(tasks.train, *needs)
            needs.append(self._trained[cell.key])
        reference = submit(_block_on_node, *needs)
        self._pending[reference] = _Pending(
            str(cell), partial(self._store, schedule, replicas), schedule.fail
        )

    def _needs(self, schedule: Schedule, replicas: range) -> list[Any]:
        """What a task needs to simulate these replicas: the model, the root LP and the order."""
        cell, solver = schedule.cell, self.config.solver
        model = self._model(cell)
        if cell.root_key not in self._roots:
            self._roots[cell.root_key] = submit(tasks.solve_root, model, cell.n, solver)
        return [model, self._roots[cell.root_key], schedule.order(replicas)]

    def _store(
        self, schedule: Schedule, replicas: range, answer: tuple[tasks.BlockResult, str]
    ) -> None:
        (result, node), target = answer, schedule.target
        if schedule.finish_block(replicas, result.parquet, result.totals):
            self._untimed.append(schedule)
        if schedule.target > target:
            self._ready.append(schedule)
        if not schedule.remaining and not any(schedule.cell in own for own in self._shown):
            self._trained.pop(schedule.cell.key, None)
        self.outcome.blocks_by_node[node] += 1
        self.outcome.computed += len(replicas)
        self.outcome.simulating_seconds += result.totals.seconds

    def _submit_side_tasks(self) -> Iterator[bool]:
        """Each instance's diagnosis and, on request, each size's optimum: one task a step."""
        for instance in self.workload.instances:
            model = self._models.get(id(instance.model), instance.model)
            root = self._roots.get(instance.model.digest)
            reference = submit(tasks.describe_model, model, root, self.config.solver)
            keep = partial(self.outcome.model_facts.__setitem__, instance.name)
            self._pending[reference] = _Pending(f"the diagnosis of {instance.name!r}", keep)
            yield True
        if not self.config.optimum:
            return
        for (name, n), cell in {(c.instance.name, c.n): c for c in self.workload.cells}.items():
            reference = submit(tasks.find_optimum, self._model(cell), cell.instance.world, n)
            keep_optimum = partial(self._optima.__setitem__, (name, n))
            self._pending[reference] = _Pending(f"the optimum of {name!r} at n={n}", keep_optimum)
            yield True

    def _submit_plans(self) -> Iterator[bool]:
        """The plans, with a few replicas of the policies that did best. Nothing is trained anew."""
        self.outcome.plans = []
        sizes = Counter((cell.instance.name, cell.policy_name) for cell in self.workload.cells)
        schedules = {s.cell: s for s in self.schedules if not s.failed}
        orders = []
        for cells in self._shown:
            done = [schedules[cell] for cell in cells if cell in schedules]
            recorded = [
                (schedule, count)
                for schedule in sorted(done, key=lambda schedule: schedule.totals.gap.mean)
                if (count := self._to_record(schedule, sizes))
            ]
            orders += recorded[: plans.MAX_POLICIES] or [(schedule, 0) for schedule in done[:1]]
        for schedule, count in orders:
            needs = self._needs(schedule, range(count))
            reference = submit(tasks.follow_plan, *needs, self._trained.get(schedule.cell.key))
            what = f"the plan's figure of {schedule.cell}"
            self._pending[reference] = _Pending(what, self.outcome.plans.extend)
            yield True

    def _to_record(self, schedule: Schedule, sizes: Counter[tuple[str, str]]) -> int:
        cell = schedule.cell
        if trains(cell.policy) and cell.key not in self._trained:
            return 0
        own = sizes[cell.instance.name, cell.policy_name]
        return plans.replicas_to_record(cell, schedule.target, own)

    def _model(self, cell: Cell) -> Any:
        """In the object store, a model travels to each node once."""
        if id(cell.model) not in self._models:
            self._models[id(cell.model)] = ray.put(cell.model)
        return self._models[id(cell.model)]

    def _fit_rates(self) -> None:
        done = [schedule for schedule in self.schedules if not schedule.failed]
        curves = grouped(done, lambda s: (s.cell.instance.name, s.cell.policy_name))
        waiting = iter(curves.items())
        while batch := list(itertools.islice(waiting, self._window())):
            references = [
                self._submit_curve(instance, schedules) for (instance, _), schedules in batch
            ]
            for rate, *cells in map(ray.get, references):
                self.outcome.rates.append(rate)
                self.outcome.summary.extend(cells)

    def _submit_curve(self, instance: str, schedules: list[Schedule]) -> list[Any]:
        cells = []
        for done in schedules:
            cell, optimum = done.cell, self._optima.get((instance, done.cell.n))
            cells += [
                submit(summary.summarise_cell, cell.label, done.totals, done.precise, optimum)
            ]
        facts = self.outcome.model_facts.get(instance, {})
        first = schedules[0].cell
        policy = None if first.instance.per_arm else first.policy  # the theorems fix the model
        return [submit(summary.fit_cells, policy, facts, *cells), *cells]
