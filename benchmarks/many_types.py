"""Time models in which each arm is its own type, over 10 epochs, in seconds of one core.

The unit is a *pass*: a plain compiled backward induction and forward flow over all arms, written
here. Each case runs in its own process, so that its memory can be read.
"""

import os

os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")

import argparse
import multiprocessing
import resource
import statistics
import sys
import time
from unittest import mock

import numba
import numpy as np

import wcmdp

EPOCHS, BUDGET = 10, 0.2
NARROW, WIDE = (3, 2, 1), (10, 4, 4)  # states, actions, resources
ROUNDS = 3


def draw(arms: int, shape: tuple, seed: int, kinds: int | None = None) -> tuple:
    """Transitions, rewards, costs and the start. With `kinds`, the types repeat so many draws."""
    rng, (states, actions, resources) = np.random.default_rng(seed), shape
    drawn = kinds or arms
    transitions = rng.dirichlet(np.ones(states), (drawn, actions, states))
    rewards = rng.uniform(size=(drawn, states, actions))
    costs = np.ones((drawn, resources, states, actions))
    if (actions, resources) != (2, 1):
        costs = rng.uniform(0.5, 1.5, costs.shape)
    costs[..., 0] = 0
    which = np.arange(arms) % drawn
    start = np.eye(states)[rng.integers(states, size=arms)] / arms
    return transitions[which], rewards[which], costs[which], start


def as_model(transitions, rewards, costs, start) -> wcmdp.Model:
    budgets = np.full(costs.shape[1], BUDGET)
    return wcmdp.Model.of_types(transitions, rewards, costs, budgets, start, EPOCHS)


@numba.njit(cache=True)
def plain_pass(transitions, rewards, costs, start, prices):
    """The resources [epoch, resource] that the arms' best responses to `prices` use."""
    (arms, states, actions), (epochs, resources) = rewards.shape, prices.shape
    values, mass = np.zeros((epochs + 1, states)), np.zeros((epochs + 1, states))
    policy, use = np.zeros((epochs, states), np.int64), np.zeros(prices.shape)
    for i in range(arms):
        for t in range(epochs - 1, -1, -1):
            for s in range(states):
                best = -np.inf
                for a in range(actions):
                    worth = rewards[i, s, a]
                    for j in range(resources):
                        worth -= prices[t, j] * costs[i, j, s, a]
                    for z in range(states):
                        worth += transitions[i, a, s, z] * values[t + 1, z]
                    if worth > best:
                        best, policy[t, s] = worth, a
                values[t, s], mass[t + 1, s] = best, 0.0
        for s in range(states):
            mass[0, s] = start[i, s]
        for t in range(epochs):
            for s in range(states):
                a = policy[t, s]
                for j in range(resources):
                    use[t, j] += mass[t, s] * costs[i, j, s, a]
                for z in range(states):
                    mass[t + 1, z] += mass[t, s] * transitions[i, a, s, z]
    return use


def seconds(function, *arguments, **options) -> float:
    began = time.process_time()
    function(*arguments, **options)
    return time.process_time() - began


def peak_megabytes() -> float:
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return peak / 1e6 if sys.platform == "darwin" else peak * 1024 / 1e6


def simplex_alone():
    return mock.patch("wcmdp.solvers.find_types", return_value=None)


def warm_up() -> None:
    """Compile or load every kernel."""
    arrays = draw(400, NARROW, 0)
    plain_pass(*arrays, np.zeros((EPOCHS, 1)))
    wcmdp.simulate(as_model(*arrays), wcmdp.LPUpdate(rounding="knapsack"), 400, 1)
    wcmdp.simulate(as_model(*arrays), wcmdp.LPUpdate(), 400, 1)
    with simplex_alone():
        wcmdp.simulate(as_model(*arrays), wcmdp.LPUpdate(), 400, 4)


def in_passes(arms: int, shape: tuple, seed: int) -> tuple[float, ...]:
    """Seconds for a pass, `relax` and one replica with its first solve; then the memory added."""
    idle, arrays = peak_megabytes(), draw(arms, shape, seed)
    model = as_model(*arrays)
    prices = wcmdp.relax(model).prices
    rounds = [
        (
            min(seconds(plain_pass, *arrays, prices) for _ in range(3)),
            seconds(wcmdp.relax, model),
            seconds(wcmdp.simulate, model, wcmdp.LPUpdate(), arms, 1, replica_seed),
        )
        for replica_seed in range(ROUNDS)
    ]
    return *map(statistics.median, zip(*rounds, strict=True)), peak_megabytes() - idle


def beside_others(types: int, shape: tuple, kinds: int | None, arms: int, highs: bool, seed: int):
    """Seconds for `relax` and for 4 replicas: by default, by the simplex alone, and by HiGHS."""
    model = as_model(*draw(types, shape, seed, kinds))

    def both() -> list[float]:
        replicas = seconds(wcmdp.simulate, model, wcmdp.LPUpdate(), arms, 4)
        return [seconds(wcmdp.relax, model), replicas]

    ours = both()
    with simplex_alone():
        simplex = both()
    return *ours, *simplex, seconds(wcmdp.relax, model, solver="highs") if highs else np.nan


def decision(arms: int, rounding: str, seed: int) -> tuple[float, float, float]:
    """Seconds to build a model of two-state arms and to decide, and the whole process's memory."""
    *arrays, start = draw(arms, (2, 2, 1), seed)
    began, model = time.process_time(), as_model(*arrays, start)
    built = time.process_time() - began
    controller = wcmdp.Controller(model, wcmdp.LPUpdate(rounding=rounding))
    return built, seconds(controller.act, 0, np.flatnonzero(start), by="index"), peak_megabytes()


def apart(case, *arguments):
    with multiprocessing.get_context("spawn").Pool(1, warm_up) as pool:
        return pool.apply(case, arguments)


def label(shape: tuple) -> str:
    return "×".join(map(str, shape))


def show_passes(seed: int) -> None:
    print("states×actions×resources, arms: a pass; relax; a replica; memory added")
    for shape, arms in ((NARROW, 100_000), (WIDE, 10_000)):
        small, large = (apart(in_passes, n, shape, seed) for n in (arms // 10, arms))
        for n, (unit, solve, replica, memory) in ((arms // 10, small), (arms, large)):
            print(
                f"  {label(shape)}, {n:,}: {unit:.4f} s; {solve:.2f} s = {solve / unit:.0f} passes;"
                f" {replica:.2f} s = {replica / unit:.0f} passes; {memory:.0f} MB"
            )
        growth = "; ".join(f"{a / b:.1f}" for a, b in zip(large, small, strict=True))
        print(f"  ten times the arms multiplies these by {growth}", flush=True)


def show_others(seed: int) -> None:
    print("Seconds for relax and 4 replicas: by default; by the simplex alone; relax by HiGHS")
    for name, case in {
        "300 types of 3×2×1": (300, NARROW, None, 300, True),
        "1,000 types of 3×2×1": (1000, NARROW, None, 1000, True),
        "100 types of 10×4×4": (100, WIDE, None, 100, True),
        "1,000 types of 3×2×1 that repeat 20 draws": (1000, NARROW, 20, 1000, True),
        "300 types of 3×2×1, N = 300,000": (300, NARROW, None, 300_000, False),
        "20 types of 3×2×1, N = 98,000": (20, NARROW, None, 98_000, True),
    }.items():
        times = apart(beside_others, *case, seed)
        print("  {}: {:.3f}, {:.3f}; {:.3f}, {:.3f}; {:.3f}".format(name, *times), flush=True)


def show_decisions(seed: int) -> None:
    print("One decision for two-state arms: building the model; Controller.act; peak memory")
    for arms, rounding in ((100_000, "floor"), (10**6, "floor"), (10**6, "knapsack")):
        figures = apart(decision, arms, rounding, seed)
        print("  {:,}, {}: {:.1f} s; {:.1f} s; {:.0f} MB".format(arms, rounding, *figures))


def main() -> None:
    parts = {"passes": show_passes, "others": show_others, "decisions": show_decisions}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--part", choices=parts, help="run only this part")
    options, _ = parser.parse_known_args()  # `make bench` gives every benchmark the same options
    for name, show in parts.items():
        if options.part in (None, name):
            show(options.seed)


if __name__ == "__main__":
    main()
