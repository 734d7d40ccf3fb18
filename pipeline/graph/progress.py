"""A progress bar with the time left, or plain lines when the output is not a terminal."""

import statistics
import sys
import time
from collections import deque
from typing import NamedTuple

from tqdm import tqdm

from pipeline.graph.schedule import Schedule

LINE_SECONDS = 10.0  # between plain lines, so that a log stays short
# The first blocks can return while other kernels still compile. So a run counts as starting until
# it has done this share of its work, which shows as 0%, or has taken this long.
START_SHARE = 0.005
START_SECONDS = 60.0
RECENT_SECONDS = 30.0  # the run's speed is taken over these; more is steadier, but lags
STARTING = "starting (a first run compiles the kernels)"
NO_CPUS = "waiting, since the cluster has no CPUs"


class Work(NamedTuple):
    """Seconds of simulation, summed over the workers."""

    done: float
    to_do: float


class _Status(NamedTuple):
    share: float  # of the work that is done
    text: str
    seconds_left: float | None


class _Sample(NamedTuple):
    time: float
    work_done: float


class Progress:
    """Shows on stderr how far all jobs of a command have come."""

    def __init__(self, instances: int) -> None:
        self._instances = instances
        self._closed = False
        self._began = time.monotonic()
        self._last_line = self._began
        self._samples: deque[_Sample] = deque()
        layout = "{percentage:3.0f}%|{bar}| {desc}"
        # With `disable=None`, the bar turns itself off unless stderr is a terminal.
        self._bar = tqdm(total=1.0, desc="starting", bar_format=layout, leave=False, disable=None)

    def update(self, schedules: list[Schedule], diagnosed: int, workers: int) -> None:
        """Show the replicas that are done or, in a run without cells, the models diagnosed."""
        if self._closed:
            return
        elapsed = time.monotonic() - self._began
        if schedules:
            share, text, seconds_left = self._status_of_replicas(schedules)
        else:
            share, text, seconds_left = self._status_of_models(diagnosed, elapsed)
        if not workers:
            text += f", {NO_CPUS}"
            seconds_left = None
        elif not share or (share < START_SHARE and elapsed < START_SECONDS):
            text = STARTING
            seconds_left = None
        text += f", {tqdm.format_interval(elapsed)} gone"
        if seconds_left is not None:
            text += f", about {tqdm.format_interval(seconds_left)} left"
        self._show(share, text)

    def close(self) -> None:
        """Remove the bar, and show nothing more."""
        self._closed = True
        self._bar.close()

    def _status_of_replicas(self, schedules: list[Schedule]) -> _Status:
        work = work_of(schedules)
        all_work = work.done + work.to_do
        share = work.done / all_work if all_work else 0.0
        stored = sum(schedule.totals.gap.count for schedule in schedules)
        wanted = sum(schedule.wanted for schedule in schedules)
        text = f"{stored:,} of {wanted:,} replicas"
        return _Status(share, text, self._time_left(work.done, work.to_do))

    def _status_of_models(self, diagnosed: int, elapsed: float) -> _Status:
        share = diagnosed / self._instances
        seconds_left = elapsed * (1 - share) / share if share else None
        return _Status(share, f"{diagnosed:,} of {self._instances:,} models", seconds_left)

    def _time_left(self, work_done: float, work_to_do: float) -> float | None:
        """Estimate the seconds left from the time that the recent work took by the clock.

        The work's own seconds would be too few, as workers also wait, train and share their cores.
        """
        now = time.monotonic()
        samples = self._samples
        if not samples or work_done > samples[-1].work_done:
            while len(samples) > 1 and now - samples[1].time > RECENT_SECONDS:
                samples.popleft()
            samples.append(_Sample(now, work_done))
        oldest = samples[0]
        if work_done <= oldest.work_done:
            return None
        return work_to_do * (now - oldest.time) / (work_done - oldest.work_done)

    def _show(self, share: float, text: str) -> None:
        if not self._bar.disable:
            self._bar.n = share
            self._bar.set_description_str(text)
        elif time.monotonic() - self._last_line >= LINE_SECONDS:
            self._last_line = time.monotonic()
            print(f"{share:4.0%}  {text}", file=sys.stderr, flush=True)


def work_of(schedules: list[Schedule]) -> Work:
    """Measure the work in seconds, as one cell's replica may take far longer than another's.

    A cell that is not timed yet counts at the mean of those that are.
    """
    timings = [schedule.seconds_per_replica for schedule in schedules]
    measured = [seconds for seconds in timings if seconds is not None]
    if not measured:
        return Work(done=0.0, to_do=0.0)
    mean = statistics.fmean(measured)
    to_do = sum(
        schedule.remaining * (schedule.seconds_per_replica or mean) for schedule in schedules
    )
    done = sum(schedule.seconds for schedule in schedules)
    return Work(done, to_do)
