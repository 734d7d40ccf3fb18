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
SMALL_JOBS = 12
DRAWS = ("all", "top", "none")
TURNS = 3
BARE_RAY = """
from pipeline.graph.cluster import RayConfig, connect
with connect(RayConfig(), set()) as workers:
    workers.future(workers.submit(abs, 1)).result()
"""


@dataclass
class Measured:
    wall: float = 0.0  # of the whole command
    driver_cpu: float = 0.0
    driver_mb: list[float] = field(default_factory=list)  # sampled along the run
    worker_mb: float = 0.0  # the largest seen
    record: dict = field(default_factory=dict)

    @property
    def graph(self) -> float:
        """The seconds from the first task to the tables: no start-up and no report."""
        return self.record["seconds"]

    def __str__(self) -> str:
        memory = f"driver {max(self.driver_mb, default=0):.0f} MB, worker {self.worker_mb:.0f} MB"
        return f"command {self.wall:.1f} s, graph {self.graph:.1f} s, {memory}"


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
            with suppress(psutil.TimeoutExpired):
                driver.wait(0.25)
        if driver.returncode:
            raise SystemExit(f"wcmdp {' '.join(options)} failed")
        result.wall = time.perf_counter() - began
        if "-m" not in options:
            result.record = json.loads(Path(out, "run.json").read_text())
    return result


def workers() -> None:
    one, two = (measure("experiment=screening", f"ray.num_cpus={cpus}") for cpus in (1, 2))
    print(f"screening: {one.wall:.0f} s on one worker and {two.wall:.0f} s on two")
    print(f"  speed-up: {one.wall / two.wall:.2f}; of the graph alone: {one.graph / two.graph:.2f}")
    busy = two.record["simulating_seconds"] / 2
    print(f"  simulating: {busy / two.wall:.1%}; of the graph alone: {busy / two.graph:.1%}")


def replicas() -> None:
    for model, counts in (("two_state", (10**5, 10**6, 10**7)), ("screening", (2000, 20_000))):
        for count in counts:
            run = measure(f"model={model}", "policy=lp_update", "n=100", f"replicas={count}")
            print(f"{model}, {count:,} rows: {run}")


def tasks() -> None:
    options = ("model=two_state", "policy=lp_update", "n=100", "ray.block_size=1")
    run = measure(*options, "replicas=20000")
    count = sum(run.record["blocks_by_node"].values())
    print(f"{count:,} tasks: {run}; {1000 * run.driver_cpu / count:.2f} ms of driver CPU a task")
    print("  driver MB by tenth:", *(f"{max(x):.0f}" for x in np.array_split(run.driver_mb, 10)))


def states() -> None:
    rng, size = np.random.default_rng(0), 5000
    rows = np.repeat(np.arange(size), 5)
    chances = rng.dirichlet(np.ones(5), (3, size)).reshape(3, -1)
    targets = rng.integers(size, size=chances.shape)
    transitions = [
        sparse.csr_array((chances[a], (rows, targets[a])), (size, size)) for a in range(3)
    ]
    costs = rng.uniform(0.5, 1.5, (2, size, 3)) * [0, 1, 1]
    model = wcmdp.Model(
        transitions, rng.random((size, 3)), costs, [0.3, 0.3], np.full(size, 1 / size), 20
    )
    with tempfile.TemporaryDirectory() as folder:
        wcmdp.save_model(model, path := Path(folder, "large.npz"))
        policies = "policy=[lp_update,lp_update_selective,occupation_measure]"
        run = measure("model=file", f"model.path={path}", policies, "n=100000", "replicas=16")
    print(f"5,000 states, 3 actions, 20 epochs: {run}")


def epochs() -> None:
    policies = "policy=[lp_update_rolling,occupation_measure,lp_index,lp_priority,whittle,ftva]"
    for family in ("three_state", "eight_state"):
        for horizon in (1000, 5000, 20_000):
            run = measure(
                f"model={family}", f"model.horizon={horizon}", policies, "n=120", "replicas=8"
            )
            print(f"{family}, {horizon:,} epochs: {run}")


def start_up() -> None:
    for name, line in (
        ("wcmdp --help", [*COMMAND, "--help"]),
        ("import wcmdp", [sys.executable, "-c", "import wcmdp"]),
    ):
        began = time.perf_counter()
        subprocess.run(line, check=True, stdout=subprocess.DEVNULL)
        print(f"{name}: {time.perf_counter() - began:.2f} s")


def waiting() -> None:
    """Runs that are mostly start-up and reports, each beside what it should be near."""
    began = time.perf_counter()
    subprocess.run([sys.executable, "-c", BARE_RAY], check=True)
    bare, small = time.perf_counter() - began, measure("model=two_state", "n=10", "replicas=20")
    print(f"20 replicas: {small.wall:.1f} s; Ray with one task: {bare:.1f} s")
    example = Path(__file__).resolve().parents[1] / "examples/planning"
    with tempfile.TemporaryDirectory() as folder:
        columns = ["columns.arm=id", "columns.epoch=week", "columns.type=kind"]
        fit = ["fit", f"template={example}/template.yaml", "log=visits.csv", "out=fitted.yaml"]
        for line in ([sys.executable, example / "make_up.py"], [*COMMAND, *fit, *columns]):
            subprocess.run(line, check=True, cwd=folder, stdout=subprocess.DEVNULL)
        path = f"model.path={folder}/fitted.yaml"
        gain = measure("experiment=gain", "model=file", path, "n=2000")
    print(f"the tutorial's gain: {gain}\nquick start: {measure()}")


def sweeps() -> None:
    """A sweep of small jobs beside the same grid. They run in turns, and the medians count."""
    small = ("model=random", "n=[10,20]", "replicas=50")
    sweep = ("-m", *small, f"model.seed=range({SMALL_JOBS})")
    lines = {f"report.draw={draw}": (*sweep, f"report.draw={draw}") for draw in DRAWS}
    lines["grid"] = (*small, f"+grid.seed=${{range:{SMALL_JOBS}}}")
    measure(*small)  # so that no turn pays for compiling
    for uses_ray in (True, False):
        seconds = {name: [] for name in lines}
        for _ in range(TURNS):
            for name, line in lines.items():
                run = measure(*line, f"ray.enabled={uses_ray}")
                seconds[name].append(run.wall if uses_ray else run.driver_cpu)
        print(f"{SMALL_JOBS} small jobs,", "wall time on Ray" if uses_ray else "CPU time without")
        for name, turns in seconds.items():
            ratio = np.median(np.divide(turns, seconds["grid"]))
            spread = f"{min(turns):.1f} to {max(turns):.1f}"
            print(f"  {name}: {np.median(turns):.1f} s ({spread}), {ratio:.2f} times the grid")


if __name__ == "__main__":
    every = (start_up, waiting, sweeps, workers, replicas, tasks, states, epochs)
    parts = {part.__name__: part for part in every}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"some of {', '.join(parts)}; by default all")
    sys.stdout.reconfigure(line_buffering=True)
    for chosen in parser.parse_args().parts or parts:
        parts[chosen]()
