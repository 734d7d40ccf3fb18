"""Time the cells of the paper's case study, here and in a checkout of an earlier release.

Each checkout has a process of its own, and the two take turns cell by cell, so that they meet the
same machine. Times are CPU seconds, with each cell's root solve, and without Ray or the report.
"""

import os

os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")

import argparse
import multiprocessing
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import yaml

HERE = Path(__file__).resolve().parents[1]
STUDY = yaml.safe_load((HERE / "conf/experiment/screening.yaml").read_text())
POLICIES = ("LPUpdate", "OccupationMeasure")


def use(checkout: Path) -> None:
    sys.path.insert(0, str(checkout))
    for policy in POLICIES:  # compiles or loads the kernels
        cell({}, policy, 20, 2, 0)


def cell(instance: dict, policy: str, n: int, replicas: int, seed: int) -> tuple[float, np.ndarray]:
    import wcmdp  # from the checkout that this process uses
    from wcmdp import families

    model = families.screening(**instance)
    began = time.process_time()
    result = wcmdp.simulate(model, getattr(wcmdp, policy)(), n, replicas, seed)
    return time.process_time() - began, result.reward


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--release", type=Path, help="the checkout to compare with")
    parser.add_argument("--cell-replicas", type=int, default=STUDY["replicas"])
    parser.add_argument("--seed", type=int, default=0)
    options, _ = parser.parse_known_args()  # `make bench` gives every benchmark the same options
    if options.release is None:
        print("\nThe case study is left out; --release PATH gives it a checkout to compare with.")
        return
    if not (options.release / "wcmdp" / "__init__.py").is_file():
        parser.error(f"--release {options.release} is no checkout: it has no package wcmdp")

    spawn = multiprocessing.get_context("spawn")
    pools = [ProcessPoolExecutor(1, spawn, use, (path,)) for path in (options.release, HERE)]
    print(f"\nCPU seconds of the case study, at {options.cell_replicas:,} replicas a cell")
    print("| Instance | Policy | Release | Here | Release / here | Equal rewards |")
    print("|---" * 6 + "|")
    totals = np.zeros(2)
    for name, instance in STUDY["instances"].items():
        for policy in POLICIES:
            seconds, equal = np.zeros(2), []
            for n in STUDY["n"]:
                task = (cell, instance, policy, n, options.cell_replicas, options.seed)
                spent, rewards = zip(*(pool.submit(*task).result() for pool in pools), strict=True)
                seconds += spent
                equal.append(np.isclose(*rewards, rtol=1e-12, atol=0).mean())
            totals += seconds
            times = f"{seconds[0]:.1f} | {seconds[1]:.1f} | {seconds[0] / seconds[1]:.2f}"
            print(f"| {name} | {policy} | {times} | {np.mean(equal):.2%} |", flush=True)
    print(f"| all | | {totals[0]:.1f} | {totals[1]:.1f} | {totals[0] / totals[1]:.2f} | |")
    for pool in pools:
        pool.shutdown()


if __name__ == "__main__":
    main()
