"""What a replica costs when it has its own true model, and when it learns.

    python benchmarks/learning.py

The case is that of `experiment=learning`. A plain replica is one of 500 under LP-update, each time
on another model. The cases are timed in turns, by CPU time, and each ratio is the turns' median.
"""

import argparse
import time

import numpy as np

import wcmdp

ARMS = 40
PLAIN_REPLICAS = 500  # the default of `simulate`
CASES = {
    "its own model": wcmdp.LPUpdate(),
    "a learner, by sampling": wcmdp.Learner(),
    "a learner, by the mean": wcmdp.Learner(by="mean"),
}


def truth(seed: int) -> wcmdp.Model:
    return wcmdp.families.uniform_rows(seed=seed)


def milliseconds_each(policy: wcmdp.Policy, replicas: int, turn: int, drawn: bool) -> float:
    began = time.process_time()
    wcmdp.simulate(truth(turn), policy, ARMS, replicas, turn, truth=truth if drawn else None)
    return 1000 * (time.process_time() - began) / replicas


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replicas", type=int, default=128)
    parser.add_argument("--turns", type=int, default=3)
    options = parser.parse_args()
    for policy in CASES.values():  # loads the kernels
        milliseconds_each(policy, 2, 0, drawn=True)

    plain = np.empty(options.turns)
    costs = {name: np.empty(options.turns) for name in CASES}
    for turn in range(options.turns):
        plain[turn] = milliseconds_each(wcmdp.LPUpdate(), PLAIN_REPLICAS, turn, drawn=False)
        for name, policy in CASES.items():
            costs[name][turn] = milliseconds_each(policy, options.replicas, turn, drawn=True)

    print(f"{'plain':24} {np.median(plain):6.2f} ms")
    for name, cost in costs.items():
        ratios = cost / plain
        spread = f"{ratios.min():.0f} to {ratios.max():.0f}"
        print(f"{name:24} {np.median(cost):6.2f} ms {np.median(ratios):4.0f} times ({spread})")


if __name__ == "__main__":
    main()
