"""Knapsack rounding beside MILP-update, on random models with costs from 1 to 100."""

import os

os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")

import argparse
import sys
import time
from pathlib import Path

import numpy as np
from knapsack import KNAPSACK, for_seconds

import wcmdp

sys.path.insert(0, str(Path(__file__).parents[1]))
from tests.models import uneven_model

TINY = 1e-12  # so that 0 / 0 is 1


def last_epoch(seed: int) -> tuple[float, bool]:
    """Its reward as a share of MILP-update's, and whether it is below the myopic policy's."""
    problem = wcmdp.Problem(*uneven_model(seed, horizon=1))
    ours, milp, myopic = (
        wcmdp.run_replicas(problem, policy, 0, 1, 0).reward[0]
        for policy in (KNAPSACK, wcmdp.MILPUpdate(), wcmdp.Myopic())
    )
    return (ours + TINY) / (milp + TINY), ours < myopic - 1e-9


def horizon(seed: int, seconds: float) -> tuple[float, float, float, int]:
    """Its gap and its time over MILP-update's, its time over the floor's, and the replicas."""
    problem, gaps, times = wcmdp.Problem(*uneven_model(seed)), [], []
    replicas = int(np.clip(seconds / for_seconds(problem, wcmdp.MILPUpdate(), 0.1)[0], 8, 1000))
    for policy in (KNAPSACK, wcmdp.MILPUpdate(), wcmdp.LPUpdate()):
        began = time.process_time()
        gaps.append(wcmdp.run_replicas(problem, policy, 0, replicas, 0).gap.mean() + TINY)
        times.append(time.process_time() - began)
    return gaps[0] / gaps[1], times[0] / times[1], times[0] / times[2], replicas


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=10_000)
    parser.add_argument("--models", type=int, default=150, help="and ten times as many last epochs")
    parser.add_argument("--seconds", type=float, default=1.0, help="for MILP-update on each model")
    options = parser.parse_args()
    seeds = range(options.seed, options.seed + 10 * options.models)
    shares, below = zip(*map(last_epoch, seeds), strict=True)
    print(f"Last epoch: at least {min(shares):.4f} of MILP-update; below myopic: {sum(below)}")
    rows = np.array([horizon(seed, options.seconds) for seed in seeds[: options.models]])
    names = "Gap / MILP-update's", "Time / MILP-update's", "Time / the floor's"
    for name, ratios in zip(names, rows.T, strict=False):
        print(f"{name}: median {np.median(ratios):.3g}, most {ratios.max():.3g}")
    for i in np.argsort(-rows[:, 0])[:3]:
        print(f"  seed {seeds[i]}: a gap ratio of {rows[i, 0]:.2f} on {rows[i, 3]:.0f} replicas")


if __name__ == "__main__":
    main()
