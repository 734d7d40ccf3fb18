"""How whole runs of the `wcmdp` command scale: with workers, replicas, tasks, states and epochs."""

import argparse
import json
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import psutil
from scipy import sparse

import wcmdp

COMMAND = [sys.executable, "-m", "pipeline"]
MB = 2**20


@dataclass
class Measured:
    wall: float = 0.0  # of the whole command
    driver_cpu: float = 0.0
    driver_mb: list[float] = field(default_factory=list)  # sampled along the run
    worker_mb: float = 0.0  # the largest seen
    record: dict = field(default_factory=dict)


def measure(*options: str) -> Measured:
    result, began = Measured(), time.perf_counter()
    with tempfile.TemporaryDirectory() as out:
        quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
        driver = psutil.Popen([*COMMAND, *options, f"out={out}"], **quiet)
        while driver.poll() is None:
            with suppress(psutil.Error):
                result.driver_cpu = sum(driver.cpu_times()[:2])
                if Path(out, "replicas").exists() and not Path(out, "summary.parquet").exists():
                    result.driver_mb.append(driver.memory_info().rss / MB)
                for child in driver.children(recursive=True):
                    result.worker_mb = max(result.worker_mb, child.memory_info().rss / MB)
            time.sleep(0.25)
        if driver.returncode:
            raise SystemExit(f"wcmdp {' '.join(options)} failed")
        result.wall = time.perf_counter() - began
        result.record = json.loads(Path(out, "run.json").read_text())
    return result


def workers() -> None:
    one, two = (measure("experiment=screening", f"ray.num_cpus={cpus}") for cpus in (1, 2))
    print(
        f"screening: {one.wall:.0f} s on one worker, {two.wall:.0f} s on two, a ratio of {one.wall / two.wall:.2f}"
    )
    busy = two.record["simulating_seconds"]
    print(
        f"  simulating: {busy / two.record['worker_seconds']:.1%} of the graph's time, {busy / 2 / two.wall:.1%} of the command's"
    )


def replicas() -> None:
    for count in (10**5, 10**6, 10**7):
        run = measure("model=two_state", "policy=lp_update", "n=100", f"replicas={count}")
        print(
            f"{count:,} rows: graph {run.record['seconds']:.1f} s, command {run.wall:.1f} s, driver {max(run.driver_mb, default=np.nan):.0f} MB"
        )
    few, many = (
        measure("model=screening", "policy=lp_update", "n=100", f"replicas={r}")
        for r in (2000, 20_000)
    )
    print(
        f"screening, 2,000 and 20,000 replicas: graph {few.record['seconds']:.1f} s and {many.record['seconds']:.1f} s"
    )


def tasks() -> None:
    count = 100_000
    run = measure(
        "model=two_state", "policy=lp_update", "n=100", f"replicas={count}", "ray.block_size=1"
    )
    tenths = " ".join(f"{max(part):.0f}" for part in np.array_split(run.driver_mb, 10))
    print(f"{sum(run.record['blocks_by_node'].values()):,} tasks in {run.record['seconds']:.0f} s")
    print(
        f"  driver: {1000 * run.driver_cpu / count:.2f} ms of CPU a task; MB in each tenth: {tenths}"
    )


def states() -> None:
    rng, size = np.random.default_rng(0), 5000
    rows = np.repeat(np.arange(size), 5)
    transitions = [
        sparse.csr_array(
            (rng.dirichlet(np.ones(5), size).ravel(), (rows, rng.integers(size, size=len(rows)))),
            (size, size),
        )
        for _ in range(3)
    ]
    costs = rng.uniform(0.5, 1.5, (2, size, 3)) * [0, 1, 1]
    model = wcmdp.Model(
        transitions, rng.random((size, 3)), costs, [0.3, 0.3], np.full(size, 1 / size), 20
    )
    with tempfile.TemporaryDirectory() as folder:
        wcmdp.save_model(model, path := Path(folder, "large.npz"))
        policies = "policy=[lp_update,lp_update_selective,occupation_measure]"
        run = measure("model=file", f"model.path={path}", policies, "n=100000", "replicas=16")
    print(
        f"5,000 states, 3 actions, 20 epochs: {run.wall:.0f} s, largest worker {run.worker_mb:.0f} MB"
    )


def epochs() -> None:
    policies = "policy=[lp_update_rolling,occupation_measure,lp_index,lp_priority,whittle,ftva]"
    for family in ("three_state", "eight_state"):
        for horizon in (1000, 5000, 20_000):
            run = measure(
                f"model={family}", f"model.horizon={horizon}", policies, "n=120", "replicas=8"
            )
            print(
                f"{family}, {horizon:,} epochs: graph {run.record['seconds']:.0f} s, largest worker {run.worker_mb:.0f} MB"
            )


def start_up() -> None:
    for name, line in (
        ("wcmdp --help", [*COMMAND, "--help"]),
        ("import wcmdp", [sys.executable, "-c", "import wcmdp"]),
    ):
        began = time.perf_counter()
        subprocess.run(line, check=True, stdout=subprocess.DEVNULL)
        print(f"{name}: {time.perf_counter() - began:.2f} s")
    print(f"quick start: {measure().wall:.0f} s")


if __name__ == "__main__":
    parts = {part.__name__: part for part in (start_up, workers, replicas, tasks, states, epochs)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"some of {', '.join(parts)}; by default all")
    sys.stdout.reconfigure(line_buffering=True)
    for chosen in parser.parse_args().parts or parts:
        parts[chosen]()
