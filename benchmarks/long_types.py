"""Time one call of `orders` for two-state arms that all differ, on long horizons.

Each case runs in its own process, so that its memory can be read. The least of three times counts.
"""

import os

os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")

import argparse

import numpy as np
from many_types import apart, draw, peak_megabytes, seconds

import wcmdp

BASE = {"arms": 2000, "horizon": 310}
# A case, the one that it is set beside, and the most that the ratio of their times should be.
PAIRS = [
    ({"horizon": 365}, {}, 3),
    ({"horizon": 52, "resources": 8}, {"horizon": 40, "resources": 8}, 3),
    ({"horizon": None, "discount": 0.99}, {}, 20),
    ({"horizon": 365, "arms": 20_000}, {"horizon": 365}, 12),
    ({"horizon": 365, "kinds": 1}, {"horizon": 365}, 5),
    ({"horizon": 365, "kinds": 20}, {"horizon": 365}, 5),
    ({"horizon": 10, "kinds": 1}, {"horizon": 10}, 5),
]


def one_call(seed: int, case: dict) -> tuple[float, float]:
    """Seconds and peak memory. With `kinds`, the types equal so many draws to seven digits."""
    case = BASE | {"resources": 1, "discount": 1.0, "kinds": None} | case
    arms, resources = case["arms"], case["resources"]
    transitions, rewards, costs, start = draw(arms, (2, 2, resources), seed, case["kinds"])
    if case["kinds"]:
        transitions *= 1 + 1e-7 * np.random.default_rng(seed).uniform(-1, 1, transitions.shape)
        transitions /= transitions.sum(axis=-1, keepdims=True)
    numbers = transitions, rewards, costs, np.full(resources, 0.1), start
    model = wcmdp.Model.of_types(*numbers, case["horizon"], discount=case["discount"])

    def orders() -> None:
        controller = wcmdp.Controller(model, wcmdp.LPUpdate(rounding="knapsack"))
        controller.orders(None, np.flatnonzero(start), by="index")

    return min(seconds(orders) for _ in range(3)), peak_megabytes()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=0)
    options, _ = parser.parse_known_args()  # `make bench` gives every benchmark the same options
    print(f"Beside {BASE}:\n| Case | Beside | Seconds | Ratio | At most | Peak MB |")
    for case, other, most in PAIRS:
        (ours, memory), (theirs, _) = (apart(one_call, options.seed, c) for c in (case, other))
        times = f"{ours:.2f}, {theirs:.2f} | {ours / theirs:.1f}"
        print(f"| {case} | {other} | {times} | {most} | {memory:.0f} |", flush=True)


if __name__ == "__main__":
    main()
