"""Knapsack rounding: its gap beside MILP-update's, and its cost beside the floor's."""

import os

os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")

import argparse
import time
from pathlib import Path

import wcmdp
from wcmdp import families

KNAPSACK = wcmdp.LPUpdate(rounding="knapsack")


def cases(seed: int) -> dict[str, tuple[wcmdp.Model, int]]:
    machines = wcmdp.load_model(Path(__file__).parents[1] / "examples/maintenance.yaml")
    named = {
        "maintenance, N=20": (machines, 20),
        "maintenance, N=40": (machines, 40),
        "random 10×3×2, seed 1, N=100": (families.random(10, 3, 2, seed=1), 100),
        "screening, N=20": (families.screening(), 20),
        "screening, N=100": (families.screening(), 100),
        "degenerate_two_state, N=100": (families.degenerate_two_state(6), 100),
        "three_state, N=40": (families.three_state(20), 40),
        "bernoulli_bandit, N=100": (families.bernoulli_bandit(), 100),
    }
    for i, (*shape, n) in enumerate([(4, 3, 1, 15), (5, 3, 2, 30), (4, 4, 3, 20), (8, 4, 3, 200)]):
        model = families.random(*shape, horizon=5, seed=seed + i)
        named[f"random {'×'.join(map(str, shape))}, N={n}"] = model, n
    return named


def for_seconds(problem: wcmdp.Problem, policy: wcmdp.Policy, seconds: float) -> tuple[float, list]:
    """A replica's CPU time, and the gaps, from doubling batches that fill about this long."""
    gaps, began = [], time.process_time()
    while (spent := time.process_time() - began) < seconds / 2 or not gaps:
        gaps += list(wcmdp.run_replicas(problem, policy, len(gaps), len(gaps) + 1, 0).gap)
    return spent / len(gaps), gaps


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=100)
    parser.add_argument("--seconds", type=float, default=10.0, help="for MILP-update on each case")
    options = parser.parse_args()
    print(
        "| Case | Replicas | MILP-update | Knapsack | Ratio | Cost / floor's: N, 10⁴, 10⁸ | Hits |"
    )
    for name, (model, n) in cases(options.seed).items():
        costs = []
        for size in (10**8, 10**4, n):
            problem, policies = wcmdp.Problem(model, size), (wcmdp.LPUpdate(), KNAPSACK)
            for policy in policies:
                wcmdp.run_replicas(problem, policy, 0, 2, 0)
            floor, ours = (for_seconds(problem, policy, 0.5)[0] for policy in policies)
            costs.insert(0, f"{ours / floor:.1f}")
        _, slow = for_seconds(problem, wcmdp.MILPUpdate(), options.seconds)
        result, theirs = (
            wcmdp.run_replicas(problem, KNAPSACK, 0, len(slow), 0),
            sum(slow) / len(slow),
        )
        error = (result.gap - slow).std() / len(slow) ** 0.5 / theirs
        ratio = f"{result.gap.mean() / theirs:.2f} ± {error:.2f}"
        row = [len(slow), f"{theirs:.3g}", f"{result.gap.mean():.3g}", ratio, ", ".join(costs)]
        print(
            f"| {name} | {' | '.join(map(str, row))} | {result.node_limit_hits.sum()} |", flush=True
        )


if __name__ == "__main__":
    main()
