"""How often the interval of a fitted model's gain holds the true gain, on simulated logs.

Each trial draws a true model whose types are related, logs arms that are acted on at random, fits a
model, and compares the posterior's interval with that model's policy run on the truth.
"""

import os

os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")

import argparse

import numpy as np

import wcmdp

TYPES, STATES, HORIZON = 3, 3, 6
POLICIES = {
    "at_random": wcmdp.AtRandom(),
    "rest": wcmdp.Rest(),
    "the plan": wcmdp.LPUpdate(rounding="knapsack"),
}
RULES = {
    "rewards": np.outer([1, 0.5, 0], [1, 1]),
    "costs": np.tile([0, 1], (1, STATES, 1)),
    "budgets": [0.15],
    "horizon": HORIZON,
}


def logged(moves: np.ndarray, arms: int, epochs: int, rng: np.random.Generator) -> dict:
    kinds, states, rows = np.arange(arms) % TYPES, rng.integers(STATES, size=arms), []
    for epoch in range(epochs):
        actions = 1 * (rng.random(arms) < 0.15)
        rows.append([np.arange(arms), np.full(arms, epoch), kinds, states, actions])
        states = (rng.random((arms, 1)) > moves[kinds, actions, states].cumsum(axis=1)).sum(axis=1)
    return dict(zip(["arm", "epoch", "type", "state", "action"], np.hstack(rows), strict=True))


def trial(seed: int, arms: int, epochs: int, replicas: int) -> np.ndarray:
    """For each baseline: whether the spread holds the truth, and whether the mean's does."""
    rng = np.random.default_rng(seed)
    shared = rng.dirichlet(np.ones(STATES), (2, STATES))
    moves = rng.gamma(rng.uniform(3, 30) * shared + 0.1, size=(TYPES, *shared.shape))
    moves /= moves.sum(axis=-1, keepdims=True)
    labels = {"states": range(STATES), "actions": range(2)}
    fitted = wcmdp.estimate(logged(moves, arms, epochs, rng), type="type", **labels).model(**RULES)
    truth = wcmdp.Model.of_types(moves, initial=fitted.initial.reshape(TYPES, -1), **RULES)
    true = np.array(wcmdp.compare(fitted, POLICIES, arms, 200, truth=truth)["difference"])
    table = wcmdp.compare(fitted, POLICIES, arms, replicas, seed, truth="posterior")
    held = [
        (table[f"{kind}_low"] <= true) & (true <= table[f"{kind}_high"])
        for kind in ("spread", "difference")
    ]
    return np.array(held)[:, 1:].T  # the first row compares the baselines


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=100)
    parser.add_argument("--replicas", type=int, default=60)
    options = parser.parse_args()
    print("| Log | Over at_random | Over rest | The mean's interval, over rest |")
    for arms, epochs in ((150, 6), (2000, 12)):
        held = np.mean([trial(s, arms, epochs, options.replicas) for s in range(options.trials)], 0)
        shares = " | ".join(f"{share:.0%}" for share in (*held[:, 0], held[1, 1]))
        print(f"| {arms:,} arms, {epochs} epochs | {shares} |", flush=True)


if __name__ == "__main__":
    main()
