"""The driver's event loop."""

import threading
from concurrent.futures import Future

import pytest

from pipeline.graph.driver import Driver
from pipeline.graph.workers import InProcess


class TwoCpus(InProcess):
    """Enough workers for a backup copy to be worth starting."""

    def cpus(self):
        return 2


@pytest.fixture(autouse=True)
def quick_polls(monkeypatch):
    monkeypatch.setattr("pipeline.graph.driver.POLL_SECONDS", 0.01)


def test_an_overdue_task_runs_again_and_counts_once():
    driver = Driver(TwoCpus())
    original = Future()
    submissions = iter([lambda: original, lambda: driver.workers.submit(str, "backup"), Future])
    ends = []

    def job():
        driver.task(lambda: next(submissions)(), ends.append, ends.append, overdue_after=lambda: 0)
        while not ends:
            yield False
        original.set_result("original")
        yield False  # the driver now sees that result too

    driver.run([job()], lambda: None)
    assert ends == ["backup"]


def test_a_copy_that_fails_does_not_count_while_another_runs():
    driver = Driver(TwoCpus())
    original = Future()
    ends = []

    def failing():
        backup = Future()
        backup.set_exception(OSError("its node is gone"))
        threading.Timer(0.001, original.set_result, ["rows"]).start()
        return backup

    def job():
        submissions = iter([lambda: original, failing, Future])
        driver.task(lambda: next(submissions)(), ends.append, ends.append, overdue_after=lambda: 0)
        while not ends:
            yield False

    driver.run([job()], lambda: None)
    assert ends == ["rows"]


class Shared(TwoCpus):
    """A cluster on which the test says which copies wait for a CPU, and how each ends."""

    def __init__(self):
        super().__init__()
        self.copies, self.waiting, self.cancelled = [], set(), []

    def submit(self):
        self.copies.append(Future())
        self.waiting.add(self.copies[-1])
        return self.copies[-1]

    def queued(self, references):
        return self.waiting.intersection(references)

    def cancel(self, reference):
        self.cancelled.append(reference)


@pytest.mark.parametrize("original_fails", [False, True])
def test_a_copy_is_timed_from_its_start_and_the_loser_is_cancelled(original_fails):
    workers = Shared()
    driver = Driver(workers)
    polls, ends = [], []

    def three_polls():
        polls.clear()
        while len(polls) < 3:
            yield False

    def job():
        driver.task(workers.submit, ends.append, ends.append, overdue_after=lambda: 0)
        yield from three_polls()
        assert len(workers.copies) == 1
        workers.waiting.clear()
        yield from three_polls()
        original, backup = workers.copies  # and no third, as the backup waits
        if original_fails:
            original.set_exception(OSError("its node is gone"))
            yield from three_polls()
        backup.set_result("rows")
        while not ends:
            yield False
        assert workers.cancelled == ([] if original_fails else [original])

    driver.run([job()], lambda: polls.append(True))
    assert ends == ["rows"]


def test_writes_overlap_and_all_end_before_an_interrupt_does():
    driver = Driver(InProcess())
    together = threading.Barrier(20, timeout=60)
    written = []

    def job():
        for _ in range(20):
            driver.in_thread(lambda: written.append(together.wait()), print, block_bytes=1)
        raise KeyboardInterrupt
        yield

    with pytest.raises(KeyboardInterrupt):
        driver.run([job()], lambda: None)
    assert sorted(written) == list(range(20))


def test_a_later_job_uses_the_room_that_an_earlier_one_leaves():
    driver = Driver(InProcess())
    order = []

    def job(name):
        order.append(f"{name} begins")
        driver.task(lambda: driver.workers.submit(str, name), order.append, print)
        while name not in order:
            yield False

    driver.run(map(job, "ab"), lambda: None)
    assert order == ["a begins", "b begins", "a", "b"]
