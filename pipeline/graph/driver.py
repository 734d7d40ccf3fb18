"""The driver's event loop: keep the workers busy with all jobs' tasks, and wait for nothing else.

A job is a generator. It yields True after it has submitted a task, and False while it must wait.
Earlier jobs go first, so each ends as soon as it can. Threads do the reading and writing. The main
thread does everything else, and so runs every callback.

A task that is overdue gets a backup copy. The first result counts, and the other copies are
cancelled (speculative execution). The time that a copy waits for a CPU does not make it overdue.
"""

import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass, field
from queue import Empty, SimpleQueue
from typing import Any, TypeVar

from pipeline.graph.workers import Failure, Reference, Workers
from pipeline.interrupts import uninterrupted
from pipeline.storage.folder import THREADS

TASKS_PER_WORKER = 2  # one that runs and one that waits
POLL_SECONDS = 0.5  # trades how fresh the progress and the count of CPUs are for the driver's time
TASK_SECONDS = 0.004  # about what a task costs the driver; see docs/performance.md
MAX_UNWRITTEN_BYTES = 256 * 2**20  # past this no task is submitted, which bounds the memory
MAX_BACKUPS = 2  # of one task, as each takes a worker from other tasks
WRITES_AVERAGED = 10  # the moving average of a write's time follows about so many of the last

JobSteps = Iterator[bool]
Result = TypeVar("Result")


@dataclass(eq=False)
class _Task:
    """A task with all its copies."""

    submit: Callable[[], Reference]
    on_result: Callable[[Any], None]
    on_failure: Callable[[Failure], None]
    overdue_after: Callable[[], float] | None
    backups: int = 0  # started so far
    # Those that have not ended. Ray drops a result that nobody refers to.
    copies: dict[Future[Any], Reference] = field(default_factory=dict)
    last_started: float = 0.0  # when a copy was last submitted, or seen to wait for a CPU

    def needs_backup(self, now: float) -> bool:
        """Say whether it is overdue and may have another copy. Each backup doubles the wait."""
        if self.overdue_after is None or self.backups >= MAX_BACKUPS:
            return False
        return now - self.last_started > self.overdue_after() * 2**self.backups


class Driver:
    """Serves all jobs of a command. `max_tasks` caps the tasks in flight."""

    def __init__(self, workers: Workers, max_tasks: int | None = None) -> None:
        self.workers = workers
        self.cluster_cpus = 0
        self.worker_count = 0  # how many tasks the run plans to have running at once
        self._max_tasks = max_tasks
        self._last_cpu_count = time.monotonic()
        self._cpu_seconds = 0.0  # up to that count

        self._in_flight: dict[_Task, None] = {}  # a set that keeps its order
        self._callbacks: SimpleQueue[Callable[[], None]] = SimpleQueue()  # for the main thread

        self._threads = ThreadPoolExecutor(THREADS, "writer")
        self._thread_calls = 0  # that have not ended
        self._unwritten_bytes = 0
        self._write_seconds = 0.0  # of one block, as an exponential moving average
        self._count_cpus()

    def run(self, jobs: Iterable[JobSteps], on_poll: Callable[[], None]) -> None:
        """Run the jobs to their ends, and call `on_poll` about every POLL_SECONDS.

        However it ends, the blocks that have arrived are written first.
        """
        unfinished = deque(jobs)
        try:
            while True:
                self._advance(unfinished)
                if not unfinished:
                    return
                self._run_next_callback()
                now = time.monotonic()
                if now - self._last_cpu_count > POLL_SECONDS:
                    self._count_cpus()
                    self._back_up_overdue_tasks(now)
                    on_poll()
        finally:
            with uninterrupted():
                self._drain()

    def task(
        self,
        submit: Callable[[], Reference],
        on_result: Callable[[Any], None],
        on_failure: Callable[[Failure], None],
        overdue_after: Callable[[], float] | None = None,
    ) -> None:
        """Start a task by calling `submit`. When it ends, one of the two callbacks is called.

        `overdue_after` gives the seconds that it may run before `submit` is called for a backup.
        """
        self._start_copy(_Task(submit, on_result, on_failure, overdue_after))

    def in_thread(
        self, work: Callable[[], Result], on_result: Callable[[Result], None], block_bytes: int = 0
    ) -> None:
        """Do `work` on a thread. If it raises, the run ends.

        `block_bytes` is the size of the block that it writes, if it writes one.
        """
        self._thread_calls += 1
        self._unwritten_bytes += block_bytes

        def timed_work() -> tuple[Result, float]:
            started = time.monotonic()
            result = work()
            return result, time.monotonic() - started

        def finish(future: Future[tuple[Result, float]]) -> None:
            self._thread_calls -= 1
            self._unwritten_bytes -= block_bytes
            result, seconds = future.result()
            if block_bytes:
                self._write_seconds += (seconds - self._write_seconds) / WRITES_AVERAGED
            on_result(result)

        self._when_done(self._threads.submit(timed_work), finish)

    def cpu_seconds(self) -> float:
        """Return the workers' time that the run has had at its disposal so far, used or not."""
        since_count = time.monotonic() - self._last_cpu_count
        return self._cpu_seconds + self.worker_count * since_count

    def least_block_seconds(self) -> float:
        """Return how long blocks must take for the driver and its writers to be half idle."""
        cost_of_a_block = max(TASK_SECONDS, self._write_seconds / THREADS)
        return 2 * self.worker_count * cost_of_a_block

    def _advance(self, jobs: deque[JobSteps]) -> None:
        """Let each job in turn submit tasks while there is room, and drop the jobs that end."""
        position = 0
        while position < len(jobs) and self._has_room():
            submitted = next(jobs[position], None)
            if submitted is None:
                del jobs[position]
            elif not submitted:
                position += 1

    def _has_room(self) -> bool:
        """Say whether another task may be submitted. Slow writes hold tasks back too."""
        window = TASKS_PER_WORKER * self.worker_count
        if self._max_tasks:
            window = min(window, self._max_tasks)
        return (
            len(self._in_flight) < window
            and self._thread_calls <= window + THREADS
            and self._unwritten_bytes <= MAX_UNWRITTEN_BYTES
        )

    def _run_next_callback(self) -> None:
        """Run one callback. If none is ready, do a task in this process or else wait for one."""
        did_a_task = self._callbacks.empty() and self.workers.work()
        with suppress(Empty):
            callback = self._callbacks.get(block=not did_a_task, timeout=POLL_SECONDS)
            callback()

    def _drain(self) -> None:
        """Run the callbacks that are ready, and wait for the writes."""
        for _ in range(self._callbacks.qsize()):
            with suppress(Exception):  # the first fault is the one to report
                callback = self._callbacks.get()
                callback()
        self._threads.shutdown()

    def _start_copy(self, task: _Task) -> None:
        self._in_flight[task] = None
        task.last_started = time.monotonic()
        reference = task.submit()
        future = self.workers.future(reference)
        task.copies[future] = reference
        self._when_done(future, lambda _: self._finish_copy(task, future))

    def _finish_copy(self, task: _Task, future: Future[Any]) -> None:
        """End the task with its first copy to succeed, or its last to fail.

        It does not matter which copy succeeds, as they all give the same rows.
        """
        del task.copies[future]
        error = future.exception()
        has_ended = task not in self._in_flight
        if has_ended or (error and task.copies):
            return
        del self._in_flight[task]
        for losing_copy in task.copies.values():
            self.workers.cancel(losing_copy)
        if error is None:
            task.on_result(future.result())
        else:
            task.on_failure(self.workers.failure(error))

    def _when_done(self, future: Future[Any], callback: Callable[[Future[Any]], None]) -> None:
        """Have the main thread call back, whichever thread ends the future."""

        def enqueue(done: Future[Any]) -> None:
            self._callbacks.put(lambda: callback(done))

        future.add_done_callback(enqueue)

    def _count_cpus(self) -> None:
        self._cpu_seconds = self.cpu_seconds()
        self._last_cpu_count = time.monotonic()
        self.cluster_cpus = self.workers.cpus()
        # Even with no CPUs some tasks are submitted, as waiting tasks make an autoscaler add nodes.
        self.worker_count = max(1, self.cluster_cpus)
        if self._max_tasks:
            self.worker_count = min(self.worker_count, self._max_tasks)

    def _back_up_overdue_tasks(self, now: float) -> None:
        if min(self.cluster_cpus, self.worker_count) < 2:  # a copy would wait for the original
            return
        timed_tasks = [task for task in self._in_flight if task.overdue_after]
        copies = [copy for task in timed_tasks for copy in task.copies.values()]
        queued = self.workers.queued(copies)
        for task in timed_tasks:
            if not queued.isdisjoint(task.copies.values()):
                task.last_started = now
            elif task.needs_backup(now):
                task.backups += 1
                self._start_copy(task)
