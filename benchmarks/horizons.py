"""How the cost of LP-update grows with the horizon: 200 epochs against 2,000, set-up included.

Each run has a process of its own, so that its peak memory is its own. Times are CPU times.
"""

import os

os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")

import argparse
import multiprocessing
import resource
import sys
import time
from dataclasses import replace

import wcmdp
from wcmdp import families

SHORT, LONG = 200, 2000
FULL = wcmdp.LPUpdate()
CASES = {  # states, actions and resources; the discount; the policy
    "10×2×1": ((10, 2, 1), 1.0, FULL),
    "10×2×1, discount 0.99": ((10, 2, 1), 0.99, FULL),
    "10×2×1, selective": ((10, 2, 1), 1.0, wcmdp.LPUpdate(selective=True)),
    "10×2×1, knapsack": ((10, 2, 1), 1.0, wcmdp.LPUpdate(rounding="knapsack")),
    "10×3×2": ((10, 3, 2), 1.0, FULL),
    "50×2×1": ((50, 2, 1), 1.0, FULL),
}


def measure(name: str, horizon: int, options: argparse.Namespace) -> tuple[float, float]:
    """Seconds, and the peak memory in MB."""
    shape, discount, policy = CASES[name]
    for epochs in (10, 330):  # to load the kernels
        wcmdp.simulate(families.random(horizon=epochs), policy, options.n, 64)
    model = replace(families.random(*shape, horizon, seed=options.seed), discount=discount)
    began = time.process_time()
    wcmdp.simulate(model, policy, options.n, options.replicas)
    seconds, peak = time.process_time() - began, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return seconds, peak / (1e6 if sys.platform == "darwin" else 1e6 / 1024)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=0, help="of the random models")
    parser.add_argument("--n", type=int, default=100)
    parser.add_argument("--replicas", type=int, default=100)
    options, _ = parser.parse_known_args()  # `make bench` gives every benchmark the same options
    print(f"Dense random models, N = {options.n:,}, {options.replicas:,} replicas")
    print(f"{'':24}{f'T = {SHORT}':>10}{f'T = {LONG}':>10}{'ratio':>8}{'peak':>10}")
    with multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1) as pool:
        for name in CASES:
            short, _ = pool.apply(measure, (name, SHORT, options))
            long, peak = pool.apply(measure, (name, LONG, options))
            print(f"{name:24}{short:8.2f} s{long:8.2f} s{long / short:8.1f}{peak:7.0f} MB")


if __name__ == "__main__":
    main()
