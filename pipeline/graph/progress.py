"""A progress bar with the time left, or plain lines when the output is not a terminal."""

import statistics
import sys
import time

from tqdm import tqdm

from pipeline.graph.schedule import Schedule

LINE_SECONDS = 10.0
START_SECONDS = 60.0  # the first blocks can return while other kernels still compile
STARTING = "starting (a first run compiles the kernels)"
NO_CPUS = "waiting, since the cluster has no CPUs"


class Progress:
    def __init__(self, instances: int) -> None:
        self.instances = instances
        self.began = self.last_line = time.monotonic()
        layout = "{percentage:3.0f}%|{bar}| {desc}"
        self.bar = tqdm(total=1.0, desc="starting", bar_format=layout, leave=False, disable=None)

    def update(self, schedules: list[Schedule], diagnosed: int, workers: int) -> None:
        elapsed = time.monotonic() - self.began
        if schedules:
            share, left = _estimate(schedules, max(1, workers))
            done = sum(schedule.totals.gap.count for schedule in schedules)
            total = sum(schedule.target for schedule in schedules)
            text = f"{done:,} of {total:,} replicas"
        else:
            share = diagnosed / self.instances
            left = elapsed * (1 - share) / share if share else None
            text = f"{diagnosed:,} of {self.instances:,} models"
        if not workers:
            text, left = f"{text}, {NO_CPUS}", None
        elif left is None or (share < 0.005 and elapsed < START_SECONDS):
            text, left = STARTING, None
        text += f", {tqdm.format_interval(elapsed)} gone"
        text += "" if left is None else f", about {tqdm.format_interval(left)} left"
        if not self.bar.disable:
            self.bar.n = share
            self.bar.set_description_str(text)
        elif time.monotonic() - self.last_line >= LINE_SECONDS:
            self.last_line = time.monotonic()
            print(f"{share:4.0%}  {text}", file=sys.stderr, flush=True)

    def close(self) -> None:
        self.bar.close()


def _estimate(schedules: list[Schedule], workers: int) -> tuple[float, float | None]:
    """The share of the work that is done, and the seconds left. Cells differ a lot in pace."""
    paces = [schedule.pace for schedule in schedules if schedule.pace is not None]
    if not paces:
        return 0.0, None
    usual = statistics.fmean(paces)
    left = sum(schedule.remaining * (schedule.pace or usual) for schedule in schedules)
    spent = sum(schedule.totals.seconds for schedule in schedules)
    return spent / (spent + left), left / workers
