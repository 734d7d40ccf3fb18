"""The tasks and thread calls of one job, counted so that the job can wait for its own."""

from collections.abc import Callable
from functools import partial
from typing import Any

from pipeline.errors import ClusterError
from pipeline.graph.driver import Driver, JobSteps, Result
from pipeline.graph.workers import Failure, Reference


def _end_the_run(failure: Failure) -> None:
    raise ClusterError(failure.error)


def _ignore(result: object) -> None:
    pass


class TaskGroup:
    """Passes work on to the driver, which all jobs share, and counts what has not ended."""

    def __init__(self, driver: Driver) -> None:
        self._driver = driver
        self.pending = 0

    def task(
        self,
        submit: Callable[[], Reference],
        on_result: Callable[[Any], None],
        on_failure: Callable[[Failure], None] = _end_the_run,
        overdue_after: Callable[[], float] | None = None,
    ) -> None:
        """Start a task, as `Driver.task` does. By default, its failure ends the run."""
        self.pending += 1
        self._driver.task(
            submit, partial(self._end, on_result), partial(self._end, on_failure), overdue_after
        )

    def in_thread(
        self,
        work: Callable[[], Result],
        on_result: Callable[[Result], None] = _ignore,
        block_bytes: int = 0,
    ) -> None:
        """Do `work` on a thread, as `Driver.in_thread` does."""
        self.pending += 1
        self._driver.in_thread(work, partial(self._end, on_result), block_bytes)

    def wait(self) -> JobSteps:
        """Yield to the driver until all has ended, including what the callbacks start."""
        while self.pending:
            yield False

    def _end(self, callback: Callable[[Result], None], result: Result) -> None:
        self.pending -= 1
        callback(result)
