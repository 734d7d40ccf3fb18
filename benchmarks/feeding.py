"""A simulation: the real driver, schedule and store, against workers that only wait.

Each replica "takes" a fixed time, and each write waits as on a distant object store. Ray's own cost
for a task is stood in for by keeping the driver busy.
"""

import argparse
import heapq
import resource
import tempfile
import time
from concurrent.futures import Future
from functools import cache
from itertools import count
from unittest import mock

import wcmdp
from pipeline.graph import tasks
from pipeline.graph.driver import Driver
from pipeline.graph.graph import Graph
from pipeline.graph.progress import work_of
from pipeline.graph.workers import InProcess
from pipeline.setup.config import compose_jobs
from pipeline.setup.workload import make_workload
from pipeline.storage.blocks import block_table, totals_of
from pipeline.storage.folder import Folder
from pipeline.storage.store import BlockStore
from pipeline.storage.tables import to_parquet

REPLICA_SECONDS, RAY_SECONDS, REQUESTS = 0.05, 0.003, 4


@cache
def result_of(size: int) -> tasks.BlockResult:
    replicas = wcmdp.simulate(wcmdp.families.two_state(), wcmdp.LPUpdate(), 10, size)
    table = block_table({"instance": "", "policy": "", "n": 10}, replicas)
    seconds = [[REPLICA_SECONDS] * size]
    table = table.set_column(table.column_names.index("seconds"), "seconds", seconds)
    return tasks.BlockResult(to_parquet(table), totals_of(table), REPLICA_SECONDS * size)


class Waiters(InProcess):
    def __init__(self, cores: int) -> None:
        super().__init__()
        self.free, self.ends, self.spans, self.ids = [0.0] * cores, [], [], count()

    def cpus(self) -> int:
        return len(self.free)

    def submit(self, function, *arguments):
        if function is not tasks.block_on_node:
            return super().submit(function, *arguments)
        now, size, future = time.monotonic(), len(arguments[2].replicas), Future()
        while time.monotonic() < now + RAY_SECONDS:
            pass
        begins = max(self.free[0], now)
        heapq.heapreplace(self.free, end := begins + size * REPLICA_SECONDS)
        heapq.heappush(self.ends, (end, next(self.ids), future, size))
        self.spans.append((begins, end))
        return future

    def work(self) -> bool:
        if not super().work() and not (self.ends and self.ends[0][0] <= time.monotonic()):
            time.sleep(0.001)
        while self.ends and self.ends[0][0] <= time.monotonic():
            *_, future, size = heapq.heappop(self.ends)
            future.set_result((result_of(size), "simulated"))
        return True


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cores", type=int, default=2000)
    parser.add_argument("--latency", type=float, default=0.1, help="seconds of a request")
    parser.add_argument("--seconds", type=float, default=60, help="of work for each core")
    options = parser.parse_args()
    replicas = int(options.cores * options.seconds / REPLICA_SECONDS / 10)
    (job,) = compose_jobs(["model=two_state", "policy=lp_update", f"replicas={replicas}"])
    workload, workers, write = make_workload(job), Waiters(options.cores), Folder.write
    result_of(8)

    def slowly(*arguments, **more) -> None:
        time.sleep(REQUESTS * options.latency)
        write(*arguments, **more)

    with tempfile.TemporaryDirectory() as out, mock.patch.object(Folder, "write", slowly):
        driver = Driver(workers)
        graph = Graph(workload, BlockStore(Folder.open(out), workload.keys), driver)

        def on_poll() -> None:
            graph.seconds_left = work_of(graph.schedules).to_do / driver.worker_count

        began = time.monotonic()
        driver.run([graph.steps()], on_poll)
        seconds = time.monotonic() - began
    low, high = began + seconds / 3, began + 2 * seconds / 3
    middle = sum(max(min(b, high) - max(a, low), 0) for a, b in workers.spans) / (high - low)
    print(
        f"Simulated: {len(workers.spans):,} blocks in {seconds:.0f} s, "
        f"{1000 * seconds / len(workers.spans):.1f} ms each. Busy cores: "
        f"{options.seconds / seconds:.0%} overall, "
        f"{middle / options.cores:.0%} in the middle third. "
        f"Peak: {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss // 1024} MB"
    )


if __name__ == "__main__":
    main()
