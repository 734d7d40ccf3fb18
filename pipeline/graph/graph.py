"""The task graph of one run; docs/architecture.md draws it.

Edges are object references, but for one: blocks come back to the driver, because only it can be
sure to see the output folder. It stores each and keeps running totals, so its memory stays flat.
"""

import math
from collections import Counter, deque
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from functools import partial
from typing import Any, TypedDict

from pipeline.errors import describe_death
from pipeline.graph import plans, summary, tasks
from pipeline.graph.driver import Driver, JobSteps
from pipeline.graph.group import TaskGroup
from pipeline.graph.schedule import Schedule
from pipeline.graph.workers import Failure, Reference
from pipeline.rows import Row, grouped
from pipeline.setup.cell import Cell
from pipeline.setup.workload import Workload
from pipeline.storage.folder import map_in_threads
from pipeline.storage.store import BlockStore
from wcmdp.decisions.policy import trains

# A block is overdue after so many seconds, plus so many times the longest block. Both are generous:
# a node may be slower than the others, and one that has just joined may be compiling the kernels.
OVERDUE_SECONDS = 15.0
OVERDUE_FACTOR = 4


class FailedTask(TypedDict):
    """A task that failed, as run.json lists it."""

    what: str
    error: str
    traceback: str


@dataclass
class Outcome:
    """All that a run has found, apart from its stored blocks."""

    model_facts: dict[str, Row] = field(default_factory=dict)  # by instance
    summary: list[Row] = field(default_factory=list)
    rates: list[Row] = field(default_factory=list)
    plans: list[Row] = field(default_factory=list)
    start_shifts: dict[tuple[str, int], str | None] = field(default_factory=dict)  # by instance, N
    failures: list[FailedTask] = field(default_factory=list)
    blocks_by_node: Counter[str] = field(default_factory=Counter)
    replicas_computed: int = 0
    simulating_seconds: float = 0.0  # summed over the workers


class Graph:
    """Submits the tasks of one workload, and gathers their results in `outcome`."""

    def __init__(self, workload: Workload, store: BlockStore, driver: Driver) -> None:
        self.workload = workload
        self.config = workload.config
        self.store = store
        self.driver = driver
        self.group = TaskGroup(driver)
        self.schedules = map_in_threads(
            lambda cell: Schedule(cell, self.config, store), workload.cells
        )
        self.outcome = Outcome(plans=plans.stored_rows(store.folder))
        self.seconds_left = 0.0  # of all jobs' work, for each worker; the caller keeps it fresh

        self._submit = driver.workers.submit
        self._unfinished = deque(schedule for schedule in self.schedules if schedule.todo)
        self._untimed = self._unfinished.copy()  # cells that need another block to be timed
        self._longest_block_seconds = 0.0
        self._shown_cells = plans.shown_cells(workload.cells)
        self._optima: dict[tuple[str, int], float | None] = {}  # by instance and N

        # What several tasks take is made once, and passed by reference.
        self._models: dict[int, Reference] = {}  # by the model's `id`
        self._roots: dict[str, Reference] = {}  # by `Cell.root_key`
        self._trained_policies: dict[str, Reference] = {}  # by `Cell.key`

    def steps(self) -> JobSteps:
        """Fill in the outcome: simulate the cells, record the plans, and fit the rates."""
        yield from self._simulate()
        if self.config.long_run:  # the plans are those of the finite horizon
            self.outcome.plans = []
        elif self.outcome.replicas_computed or not self.outcome.plans:
            yield from self._submit_plans()
        yield from self._fit_rates()
        # Ray frees a value once nothing refers to it.
        self._models.clear()
        self._roots.clear()
        self._trained_policies.clear()

    def completed_schedules(self) -> list[Schedule]:
        """Return the schedules of the cells that have not failed."""
        return [schedule for schedule in self.schedules if not schedule.failed]

    def _simulate(self) -> JobSteps:
        """Run all blocks and side tasks. A block that ends may call for more blocks."""
        side_tasks = self._submit_side_tasks()
        while True:
            submitted = self._submit_next(side_tasks)
            if not submitted and not self.group.pending:
                return
            yield submitted

    def _submit_next(self, side_tasks: JobSteps) -> bool:
        """Submit the most urgent task, and say whether there was one.

        Each cell first runs a few growing blocks, which time it and find its faults early. Then
        the cells run one after another, so that a worker's solvers stay warm.
        """
        while self._untimed:
            schedule = self._untimed.popleft()
            if schedule.todo:
                self._submit_block(schedule)
                return True
        if next(side_tasks, False):
            return True
        while self._unfinished:
            schedule = self._unfinished[0]
            if schedule.todo:
                self._submit_block(schedule)
                return True
            self._unfinished.popleft()
        return False

    def _submit_block(self, schedule: Schedule) -> None:
        cell = schedule.cell
        replicas = schedule.next_block(
            self.driver.worker_count, self.driver.least_block_seconds(), self.seconds_left
        )
        arguments = [self._model(cell), self._root(cell), schedule.order(replicas)]
        if trains(cell.policy):
            if cell.key not in self._trained_policies:
                self._trained_policies[cell.key] = self._submit(tasks.train, *arguments)
            arguments.append(self._trained_policies[cell.key])
        self.group.task(
            partial(self._submit, tasks.block_on_node, *arguments),
            on_result=partial(self._store_block, schedule, replicas),
            on_failure=partial(self._fail_cell, schedule),
            overdue_after=partial(self._overdue_after, schedule, replicas),
        )

    def _overdue_after(self, schedule: Schedule, replicas: range) -> float:
        """Return the seconds after which a block is overdue: never, until its cell is timed."""
        if schedule.seconds_per_replica is None:
            return math.inf
        expected = schedule.seconds_per_replica * len(replicas)
        return OVERDUE_SECONDS + OVERDUE_FACTOR * max(expected, self._longest_block_seconds)

    def _store_block(
        self, schedule: Schedule, replicas: range, answer: tuple[tasks.BlockResult, str]
    ) -> None:
        """Write a block that has arrived from a node. It counts only once it is stored."""
        block, node = answer
        self.group.in_thread(
            lambda: self.store.put(schedule.cell.key, replicas.start, replicas.stop, block.parquet),
            on_result=lambda _: self._count_block(schedule, replicas, block, node),
            block_bytes=len(block.parquet),
        )

    def _count_block(
        self, schedule: Schedule, replicas: range, block: tasks.BlockResult, node: str
    ) -> None:
        self._longest_block_seconds = max(self._longest_block_seconds, block.seconds)
        wanted_before = schedule.wanted
        is_untimed = schedule.finish_block(replicas, block.totals, block.seconds)
        if is_untimed:
            self._untimed.append(schedule)
        if schedule.wanted > wanted_before:  # the precision asks for more replicas
            self._unfinished.append(schedule)
        if not schedule.remaining and not self._is_shown(schedule.cell):
            self._trained_policies.pop(schedule.cell.key, None)
        self.outcome.blocks_by_node[node] += 1
        self.outcome.replicas_computed += len(replicas)
        self.outcome.simulating_seconds += block.seconds

    def _is_shown(self, cell: Cell) -> bool:
        """Say whether the plans' figures may run the cell's policy again."""
        return any(cell in cells for cells in self._shown_cells)

    def _submit_side_tasks(self) -> JobSteps:
        """Submit each instance's diagnosis, the checks of its start, and any exact optima."""
        for instance in self.workload.instances:
            model = self._models.get(id(instance.model), instance.model)
            root = self._roots.get(instance.model.digest)
            task: tuple[Any, ...] = tasks.describe_model, model, root, self.config.solver
            if self.config.long_run:
                task = tasks.describe_long_run, model
            self._start_task(
                partial(self._submit, *task),
                on_result=partial(self.outcome.model_facts.__setitem__, instance.name),
                what=f"the diagnosis of {instance.name!r}",
            )
            yield True
        one_cell_each = {(cell.instance.name, cell.n): cell for cell in self.workload.cells}
        if not self.config.long_run:
            yield from self._submit_start_checks(one_cell_each.values())
        if not self.config.optimum:
            return
        for (name, n), cell in one_cell_each.items():
            model = self._model(cell)
            self._start_task(
                partial(self._submit, tasks.find_optimum, model, cell.instance.world, n),
                on_result=partial(self._optima.__setitem__, (name, n)),
                what=f"the optimum of {name!r} at n={n}",
            )
            yield True

    def _submit_start_checks(self, cells: Iterable[Cell]) -> JobSteps:
        """Check each instance at the N that moves most of its start, and at its largest."""
        for name, sizes in grouped(cells, lambda cell: cell.instance.name).items():
            most_moved = max(sizes, key=lambda cell: cell.moved_share)
            for cell in dict.fromkeys([most_moved, sizes[-1]]):
                if not cell.moved_share:
                    continue
                arguments = self._model(cell), self._root(cell), cell.n, self.config.solver
                self._start_task(
                    partial(self._submit, tasks.check_start, *arguments, self.config.start),
                    on_result=partial(self.outcome.start_shifts.__setitem__, (name, cell.n)),
                    what=f"the start of {name!r} at n={cell.n}",
                )
                yield True

    def _submit_plans(self) -> JobSteps:
        """Submit the tasks that make the rows of plans.parquet. Nothing is trained anew."""
        self.outcome.plans = []
        for schedule, replicas in self._choose_recordings():
            cell = schedule.cell
            arguments = [self._model(cell), self._root(cell), schedule.order(range(replicas))]
            trained_policy = self._trained_policies.get(cell.key)
            self._start_task(
                partial(self._submit, tasks.follow_plan, *arguments, trained_policy),
                on_result=self.outcome.plans.extend,
                what=f"the plan's figure of {cell}",
            )
            yield True

    def _choose_recordings(self) -> list[tuple[Schedule, int]]:
        """Return the cells to run again for the plans' figures, each with its number of replicas.

        For each instance that is shown, these are the policies with the least gaps. If none can be
        recorded, one cell stands with no replicas, which gives the plan alone.
        """
        curve_lengths = Counter(_curve_of(cell) for cell in self.workload.cells)
        schedule_of = {schedule.cell: schedule for schedule in self.completed_schedules()}
        chosen = []
        for cells in self._shown_cells:
            schedules = [schedule_of[cell] for cell in cells if cell in schedule_of]
            recordings = []
            for schedule in sorted(schedules, key=lambda schedule: schedule.totals.gap.mean):
                cell = schedule.cell
                if trains(cell.policy) and cell.key not in self._trained_policies:
                    continue
                sizes = curve_lengths[_curve_of(cell)]
                if replicas := plans.replicas_to_record(cell, schedule.wanted, sizes):
                    recordings.append((schedule, replicas))
            if recordings:
                chosen += recordings[: plans.MAX_POLICIES]
            elif schedules:
                chosen.append((schedules[0], 0))
        return chosen

    def _fit_rates(self) -> JobSteps:
        """Summarise each curve's cells and fit its rate. Then wait for all tasks of the run."""
        curves = grouped(self.completed_schedules(), lambda schedule: _curve_of(schedule.cell))
        rows_by_curve: dict[tuple[str, str], list[Row]] = {}
        for curve, schedules in curves.items():
            first = schedules[0].cell
            facts = self.outcome.model_facts.get(first.instance.name, {})
            # The theorems are for one model at each N, and one start for all replicas.
            is_predicted = not first.instance.per_arm and self.config.start == "rounded"
            policy = first.policy if is_predicted else None
            cells = []
            for schedule in schedules:
                optimum = self._optima.get((first.instance.name, schedule.cell.n))
                cells.append((schedule.cell.label, schedule.totals, schedule.precise, optimum))
            self.group.task(
                partial(self._submit, summary.summarise_curve, policy, facts, cells),
                on_result=partial(rows_by_curve.__setitem__, curve),
            )
            yield True
        yield from self.group.wait()
        for curve in curves:
            rate, *cell_rows = rows_by_curve[curve]
            self.outcome.rates.append(rate)
            self.outcome.summary.extend(cell_rows)

    def _model(self, cell: Cell) -> Reference:
        """Return a reference to the cell's model, which is sent to the workers once."""
        if id(cell.model) not in self._models:
            self._models[id(cell.model)] = self.driver.workers.put(cell.model)
        return self._models[id(cell.model)]

    def _root(self, cell: Cell) -> Reference | None:
        """Return a reference to the cell's root relaxation, which is solved at most once."""
        if self.config.long_run:
            return None
        if cell.root_key not in self._roots:
            self._roots[cell.root_key] = self._submit(
                tasks.solve_root, self._model(cell), cell.n, self.config.solver, self.config.start
            )
        return self._roots[cell.root_key]

    def _start_task(
        self, submit: Callable[[], Reference], on_result: Callable[[Any], None], what: str
    ) -> None:
        """Start a task that the run can do without. Its failure is recorded under `what`."""
        self.group.task(submit, on_result, on_failure=partial(self._record_failure, what))

    def _fail_cell(self, schedule: Schedule, failure: Failure) -> None:
        schedule.fail()
        self._record_failure(str(schedule.cell), failure)

    def _record_failure(self, what: str, failure: Failure) -> None:
        """Record the first failure of `what`. Several blocks of one cell may fail."""
        failures = self.outcome.failures
        if any(earlier["what"] == what for earlier in failures):
            return
        error = describe_death(self.config.solver) if failure.died else failure.error
        failures.append(FailedTask(what=what, error=error, traceback=failure.traceback))


def _curve_of(cell: Cell) -> tuple[str, str]:
    """Return the name of a cell's curve: the cells of one instance and one policy, at all N."""
    return cell.instance.name, cell.policy_name
