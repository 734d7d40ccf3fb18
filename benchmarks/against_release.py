"""Time the five cases of `five_cases.py` and the paper's case study, here and in another checkout.

Each checkout has a process of its own, and the two take turns, so that they meet the same machine.
Times are CPU seconds, with each root solve, and without Ray or the report.
"""

import os

os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")

import argparse
import multiprocessing
import statistics
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import yaml

HERE = Path(__file__).resolve().parents[1]
STUDY = yaml.safe_load((HERE / "conf/experiment/screening.yaml").read_text())
POLICIES = ("LPUpdate", "OccupationMeasure")
TURNS = 5  # of each case; the least time counts, since a shared machine only ever adds to it

Timed = tuple[float, np.ndarray]  # CPU seconds, and each replica's reward


# These run in a checkout's process. They import late, so as to get that checkout's wcmdp.


def use(checkout: Path) -> None:
    sys.path.insert(0, str(checkout))
    for policy in POLICIES:  # compiles or loads the kernels
        run_cell({}, policy, 20, 2, 0)


def timed(model, policy: str, n: int, replicas: int, seed: int) -> Timed:
    import wcmdp

    began = time.process_time()
    result = wcmdp.simulate(model, getattr(wcmdp, policy)(), n, replicas, seed)
    return time.process_time() - began, result.reward


def case_names() -> list[str]:
    from five_cases import cases

    return list(cases(0))


def run_case(name: str, replicas: int, seed: int) -> Timed:
    from five_cases import cases

    model, n = cases(seed)[name]
    return timed(model, "LPUpdate", n, replicas, seed)


def run_cell(instance: dict, policy: str, n: int, replicas: int, seed: int) -> Timed:
    from wcmdp import families

    return timed(families.screening(**instance), policy, n, replicas, seed)


class Checkouts:
    """The other checkout's process, and this one's."""

    def __init__(self, release: Path) -> None:
        spawn = multiprocessing.get_context("spawn")
        self.release = ProcessPoolExecutor(1, spawn, use, (release,))
        self.here = ProcessPoolExecutor(1, spawn, use, (HERE,))

    def in_turn(self, *task) -> tuple[np.ndarray, float]:
        """Return the seconds of [the release, here], and the share of equal rewards."""
        release_seconds, release_rewards = self.release.submit(*task).result()
        seconds, rewards = self.here.submit(*task).result()
        equal = np.isclose(release_rewards, rewards, rtol=1e-12, atol=0)
        return np.array([release_seconds, seconds]), equal.mean()

    def close(self) -> None:
        self.release.shutdown()
        self.here.shutdown()


def compare_cases(checkouts: Checkouts, seconds: float, seed: int) -> None:
    print("\nms a replica of full LP-update")
    print("| Case | Replicas | Release | Here | Release / here | Equal rewards |")
    print("|---" * 6 + "|")
    ratios = []
    for name in checkouts.here.submit(case_names).result():
        replicas = 16
        while checkouts.release.submit(run_case, name, replicas, seed).result()[0] < seconds / 4:
            replicas *= 2
        turns = [checkouts.in_turn(run_case, name, replicas, seed) for _ in range(TURNS)]
        release, here = 1000 / replicas * np.min([spent for spent, _ in turns], axis=0)
        _, equal = turns[0]
        ratios.append(release / here)
        times = f"{release:.3g} | {here:.3g} | {release / here:.2f}"
        print(f"| {name} | {replicas:,} | {times} | {equal:.2%} |", flush=True)
    print(f"\nGeometric mean of release / here: {statistics.geometric_mean(ratios):.2f}")


def compare_case_study(checkouts: Checkouts, replicas: int, seed: int) -> None:
    print(f"\nCPU seconds of the case study, at {replicas:,} replicas a cell")
    print("| Instance | Policy | Release | Here | Release / here | Equal rewards |")
    print("|---" * 6 + "|")
    totals = np.zeros(2)
    for name, instance in STUDY["instances"].items():
        for policy in POLICIES:
            cells = [
                checkouts.in_turn(run_cell, instance, policy, n, replicas, seed) for n in STUDY["n"]
            ]
            seconds = np.sum([spent for spent, _ in cells], axis=0)
            equal = np.mean([share for _, share in cells])
            totals += seconds
            times = f"{seconds[0]:.1f} | {seconds[1]:.1f} | {seconds[0] / seconds[1]:.2f}"
            print(f"| {name} | {policy} | {times} | {equal:.2%} |", flush=True)
    print(f"| all | | {totals[0]:.1f} | {totals[1]:.1f} | {totals[0] / totals[1]:.2f} | |")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--release", type=Path, help="the checkout to compare with")
    parser.add_argument("--seconds", type=float, default=3.0, help="about twice a case's turn")
    parser.add_argument(
        "--cell-replicas", type=int, default=STUDY["replicas"], help="0 leaves out the case study"
    )
    parser.add_argument("--seed", type=int, default=0)
    options, _ = parser.parse_known_args()  # `make bench` gives every benchmark the same options
    if options.release is None:
        print("\nNothing is compared with a release; --release PATH names its checkout.")
        return
    if not (options.release / "wcmdp" / "__init__.py").is_file():
        parser.error(f"--release {options.release} is no checkout: it has no package wcmdp")

    checkouts = Checkouts(options.release.resolve())
    compare_cases(checkouts, options.seconds, options.seed)
    if options.cell_replicas:
        compare_case_study(checkouts, options.cell_replicas, options.seed)
    checkouts.close()


if __name__ == "__main__":
    main()
