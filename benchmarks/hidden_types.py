"""What learning hidden types really gains, on simulated populations; and whether its claim holds.

The real gain is over rest, in a plain simulation of the logged arms under their own true rows.
"""

import os

os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")

import argparse
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np

import wcmdp

ARMS, HORIZON = 2000, 12
RULES = {
    "rewards": [[0, 0], [1, 1]],
    "costs": [[[0, 1], [0, 1]]],
    "budgets": [0.075],
    "horizon": HORIZON,
}
POLICIES = {"plan": wcmdp.LPUpdate(), "rest": wcmdp.Rest()}
# The first type's share; then [type, action, state], the chance of the second state next.
TWO_TYPES = {
    "mild": (0.4, [[[0.1, 0.7], [0.15, 0.75]], [[0.3, 0.9], [0.7, 0.95]]]),
    "strong": (0.3, [[[0.03, 0.4], [0.03, 0.4]], [[0.3, 0.9], [0.9, 0.95]]]),
}


def population(name: str, rng: np.random.Generator, arms: int) -> tuple[np.ndarray, np.ndarray]:
    """Each arm's type, and the types' chances."""
    if name in TWO_TYPES:
        return 1 * (rng.random(arms) > TWO_TYPES[name][0]), np.array(TWO_TYPES[name][1])
    count = 100 if name == "continuous" else int(name[0])
    rest = np.column_stack([rng.uniform(0.02, 0.45, count), rng.uniform(0.45, 0.95, count)])
    acted = rest + (1 - rest) * rng.uniform(0, 0.9, (count, 1)) * [1, 0.5]
    return rng.choice(count, arms, p=rng.dirichlet(np.full(count, 8))), np.stack(
        [rest, acted], axis=1
    )


def logged(rng, chances: np.ndarray, epochs: int) -> dict:
    arms = np.arange(len(chances))
    states, actions = (
        [1 * (rng.random(len(arms)) < 0.5)],
        1 * (rng.random((epochs, len(arms))) < 0.15),
    )
    for action in actions[:-1]:
        states.append(1 * (rng.random(len(arms)) < chances[arms, action, states[-1]]))
    epoch, arm = np.indices(actions.shape)
    return {
        "arm": arm.ravel(),
        "epoch": epoch.ravel(),
        "state": np.ravel(states),
        "action": actions.ravel(),
    }


def real_gain(model, types, start, chances, replicas: int) -> float:
    """The sum of each action's effect on its arm's reward, were it to rest ever after."""
    arms, total, rng = np.arange(len(start)), 0.0, np.random.default_rng(0)
    lasting = (chances[:, 0, 1] - chances[:, 0, 0])[:, None] ** np.arange(HORIZON)
    for replica in range(replicas):
        controller, state = wcmdp.Controller(model, POLICIES["plan"], replica), start
        for epoch in range(HORIZON - 1):
            action = controller.act(epoch, state, types=types, by="index")
            chance = chances[arms, action, state]
            total += (chance - chances[arms, 0, state]) @ lasting[:, : HORIZON - 1 - epoch].sum(
                axis=1
            )
            state = 1 * (rng.random(len(arms)) < chance)
    return total / replicas


def trial(name: str, epochs: int, replicas: int, seed: int) -> list[float]:
    warnings.simplefilter("ignore")
    kinds, table = population(name, rng := np.random.default_rng([seed, epochs]), ARMS)
    log = logged(rng, table[kinds], epochs)
    gain = partial(real_gain, start=log["state"][-ARMS:], chances=table[kinds], replicas=3)
    pooled, fit = (wcmdp.estimate(log, hidden_types=own) for own in (None, "auto"))
    model = fit.model(**RULES)
    given = [fit.types.index(kind) for kind in fit.arms()["type"]] if fit.types else None
    known = wcmdp.Model.of_types(np.stack([1 - table, table], axis=-1), initial=[0.5, 0.5], **RULES)
    real = gain(model, given)
    claim = wcmdp.compare(model, POLICIES, ARMS, replicas, seed, truth="posterior")
    mean, high, low = (-ARMS * claim[key][0] for key in ("difference", "spread_low", "spread_high"))
    found, warned = max(len(fit.types) - 1, 1), False in fit.checks()["passed"]
    return [
        gain(pooled.model(**RULES), None),
        real,
        gain(known, kinds),
        mean,
        found,
        low <= real <= high,
        warned,
    ]


def speed() -> None:
    kinds, table = population("3 types", rng := np.random.default_rng(0), 100_000)
    log, began = logged(rng, table[kinds], 50), time.process_time()
    types = wcmdp.estimate(log, hidden_types="auto").types
    print(f"100,000 arms over 50 epochs: {time.process_time() - began:.0f} s, for {types}")


CASES = [(name, epochs) for name in TWO_TYPES for epochs in (12, 40)]
CASES += [(name, 20) for name in ("1 type", "2 types", "3 types", "4 types", "continuous")]

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--trials", type=int, default=40)
    parser.add_argument("--replicas", type=int, default=79)
    parser.add_argument("--seed", type=int, default=1000, help="of the first trial")
    given = parser.parse_args()
    print("| Population | Epochs | Pooled | Learned | Known | Claimed | Types | Covered | Warned |")
    with ProcessPoolExecutor() as pool:
        for name, epochs in CASES:
            seeds = range(given.seed, given.seed + given.trials)
            *gains, found, covered, warned = np.mean(
                [*pool.map(partial(trial, name, epochs, given.replicas), seeds)], axis=0
            )
            cells = [
                *(f"{gain:,.0f}" for gain in gains),
                f"{found:.1f}",
                f"{covered:.0%}",
                f"{warned:.0%}",
            ]
            print(f"| {name} | {epochs} | {' | '.join(cells)} |", flush=True)
    speed()
