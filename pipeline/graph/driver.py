"""The driver's loop: keep the workers busy with all jobs' tasks, and wait for nothing else.

A job is a generator. It yields True after it has submitted a task, and False while it must wait.
Earlier jobs go first, so each ends as soon as it can. Writing is done by threads; everything else,
and so every callback, by the main thread.
"""

import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass
from queue import Empty, SimpleQueue
from typing import Any

from pipeline.graph.workers import Failure, Workers
from pipeline.interrupts import uninterrupted
from pipeline.storage.folder import THREADS

TASKS_A_WORKER = 2  # one that runs and one that waits
POLL_SECONDS = 0.5
TASK_SECONDS = 0.004  # about what a task costs the driver
HELD_BYTES = 256 * 2**20  # of blocks that wait to be written; past this, no task is submitted
COPIES = 2  # of a task that is overdue

Job = Iterator[bool]


@dataclass(eq=False)
class _Task:
    submit: Callable[[], Any]
    on_result: Callable[[Any], None]
    on_failure: Callable[[Failure], None]
    patience: Callable[[], float] | None  # the seconds after which a copy is run elsewhere
    copies: int = 0
    running: int = 0
    began: float = 0.0


class Driver:
    """`most` caps the tasks in flight."""

    def __init__(self, workers: Workers, most: int | None = None) -> None:
        self.workers, self._most = workers, most
        self.cpus = self.size = 0  # that the cluster has, and that the run can use
        self._counted, self._cpu_seconds = time.monotonic(), 0.0
        self._tasks: dict[_Task, None] = {}  # in flight
        self._references: dict[Future[Any], Any] = {}  # Ray drops a result that nobody refers to
        self._events: SimpleQueue[Callable[[], None]] = SimpleQueue()
        self._threads = ThreadPoolExecutor(THREADS, "writer")
        self._chores = self._held = 0
        self._write_seconds = 0.0
        self._count_cpus()

    def run(self, jobs: Iterable[Job], on_poll: Callable[[], None]) -> None:
        """However it ends, the blocks that have arrived are written first."""
        waiting = deque(jobs)
        try:
            while self._feed(waiting):
                worked = self._events.empty() and self.workers.work()
                with suppress(Empty):
                    self._events.get(block=not worked, timeout=POLL_SECONDS)()
                if (now := time.monotonic()) - self._counted > POLL_SECONDS:
                    self._count_cpus()
                    self._copy_overdue(now)
                    on_poll()
        finally:
            with uninterrupted():
                for _ in range(self._events.qsize()):
                    with suppress(Exception):  # the first fault is the one to report
                        self._events.get()()
                self._threads.shutdown()

    def task(
        self,
        submit: Callable[[], Any],
        on_result: Callable[[Any], None],
        on_failure: Callable[[Failure], None],
        patience: Callable[[], float] | None = None,
    ) -> None:
        """`submit` gives a reference. With `patience`, it may be called again."""
        self._start(_Task(submit, on_result, on_failure, patience))

    def chore(self, work: Callable[[], Any], then: Callable[[Any], None], size: int = 0) -> None:
        """Do `work` on a thread; its exception ends the run. `size` is that of a block to write."""
        self._chores, self._held = self._chores + 1, self._held + size

        def timed() -> tuple[Any, float]:
            started = time.monotonic()
            return work(), time.monotonic() - started

        def finish(future: Future[Any]) -> None:
            self._chores, self._held = self._chores - 1, self._held - size
            result, seconds = future.result()
            if size:
                self._write_seconds += (seconds - self._write_seconds) / 10
            then(result)

        self._when_done(self._threads.submit(timed), finish)

    def cpu_seconds(self) -> float:
        """That the run has had at its disposal so far."""
        return self._cpu_seconds + self.size * (time.monotonic() - self._counted)

    def least_block_seconds(self) -> float:
        """Blocks of this length keep the driver and its writers half idle."""
        return 2 * self.size * max(TASK_SECONDS, self._write_seconds / THREADS)

    def _feed(self, jobs: deque[Job]) -> bool:
        """Submit what there is room for. False once all jobs have ended."""
        place = 0
        while place < len(jobs) and self._has_room():
            if (submitted := next(jobs[place], None)) is None:
                del jobs[place]
            elif not submitted:
                place += 1
        return bool(jobs)

    def _has_room(self) -> bool:
        window = min(TASKS_A_WORKER * self.size, self._most or TASKS_A_WORKER * self.size)
        writing = self._chores > window + THREADS or self._held > HELD_BYTES
        return len(self._tasks) < window and not writing

    def _start(self, task: _Task) -> None:
        self._tasks[task], task.began = None, time.monotonic()
        task.running += 1
        future = self.workers.future(reference := task.submit())
        self._references[future] = reference
        self._when_done(future, lambda _: self._finish(task, future))

    def _finish(self, task: _Task, future: Future[Any]) -> None:
        """The first copy to succeed counts, or the last to fail. They all give the same rows."""
        del self._references[future]
        task.running, error = task.running - 1, future.exception()
        if task not in self._tasks or (error and task.running):
            return
        del self._tasks[task]
        if error is None:
            task.on_result(future.result())
        else:
            task.on_failure(self.workers.failure(error))

    def _when_done(self, future: Future[Any], then: Callable[[Future[Any]], None]) -> None:
        future.add_done_callback(lambda _: self._events.put(lambda: then(future)))

    def _count_cpus(self) -> None:
        self._cpu_seconds, self._counted = self.cpu_seconds(), time.monotonic()
        self.cpus = self.workers.cpus()
        available = max(1, self.cpus)  # waiting tasks are what makes an autoscaler add nodes
        self.size = min(available, self._most or available)

    def _copy_overdue(self, now: float) -> None:
        if min(self.cpus, self.size) < 2:
            return
        for task in list(self._tasks):
            overdue = task.patience and now - task.began > task.patience() * 2**task.copies
            if overdue and task.copies < COPIES:
                task.copies += 1
                self._start(task)
