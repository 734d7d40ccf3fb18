"""What carry and targets cost in time, what lookahead makes of a target, and what a chance takes.

Times are ratios within one run, in seconds of one core. A *pass* is that of many_types.py.
"""

from many_types import draw, plain_pass, seconds, warm_up  # isort: skip; it sets the threads

import sys
import time
import warnings
from dataclasses import replace

import numpy as np

import wcmdp
from wcmdp.families import bridges

ARMS, EPOCHS = 20_000, 20
POLICIES = {"floor": wcmdp.LPUpdate(), "knapsack": wcmdp.LPUpdate(rounding="knapsack")}
CAREFUL = wcmdp.LPUpdate(rounding="knapsack", margin=1.5)


def binding(model: wcmdp.Model) -> wcmdp.Model:
    """With carry, and a cap a tenth below the share that the plan keeps in state 0."""
    level = 0.9 * wcmdp.relax(model).plan[3:, 0].sum(axis=1).mean()
    cap = {"measure": np.eye(model.n_states)[0], "at_most": level, "start": 3, "penalty": 20}
    return replace(model, carry=True, targets={"cap": cap})


def replicas() -> None:
    print("A replica with carry and a target, over one with neither")
    pairs = {"bridges": (bridges(carry=False, at_most=None), bridges())}
    for shape in ((5, 3, 2), (20, 3, 1)):
        plain = wcmdp.families.random(*shape, horizon=20)
        pairs["random {}×{}×{}".format(*shape)] = plain, binding(plain)
    for name, models in pairs.items():
        for n in (200, 2000):
            ratios = []
            for label, policy in POLICIES.items():
                problems = [wcmdp.Problem(model, n) for model in models]
                rounds = [
                    [seconds(wcmdp.run_replicas, own, policy, 0, 200, seed) for own in problems]
                    for seed in range(4)
                ]
                plain, both = np.median(rounds[1:], axis=0)
                ratios.append(f"{label} {both / plain:.1f}")
            print(f"  {name}, N = {n:,}: {', '.join(ratios)}", flush=True)


def distinct_bridges(seed: int) -> tuple:
    rng, one, state = np.random.default_rng(seed), bridges(), np.arange(4)
    falls = np.array([0.1, 0.12, 0.15, 0]) * rng.uniform(0.6, 1.4, (ARMS, 4))
    wait = np.zeros((ARMS, 4, 4))
    wait[:, state, state], wait[:, state[:3], state[1:]] = 1 - falls, falls[:, :3]
    moves = np.stack([wait, wait[:, [0, 0, 1, 3]], wait[:, [0] * 4]], axis=1)
    weights, sizes = rng.uniform(0.5, 1.5, (2, ARMS, 1, 1))
    start = np.eye(4)[rng.choice(4, ARMS, p=one.initial)] / ARMS
    return moves, weights * one.rewards, sizes[..., None] * one.costs, start


def passes_of(arrays: tuple, budgets: list, carry: bool, target: dict) -> float:
    terms = {"carry": carry, "targets": {"t": target}}
    model = wcmdp.Model.of_types(*arrays[:3], budgets, arrays[3], EPOCHS, **terms)
    unit = min(seconds(plain_pass, *arrays, np.zeros((EPOCHS, len(budgets)))) for _ in range(3))
    return seconds(wcmdp.relax, model) / unit


def passes() -> None:
    print(f"Passes for {ARMS:,} distinct arms over {EPOCHS} epochs, on three seeds")
    poor = dict(bridges().targets["poor"]) | {"measure": [0, 0, 0, 1]}
    first = {"measure": [1, 0, 0], "at_most": 0.31, "start": 3, "penalty": 20}
    cases = {
        "random 3×2×1": (lambda seed: draw(ARMS, (3, 2, 1), seed), [0.2], first),
        "random 3×3×2": (lambda seed: draw(ARMS, (3, 3, 2), seed), [0.2, 0.2], first),
        "bridges": (distinct_bridges, [0.17], poor),
        "bridges, penalty 1,000": (distinct_bridges, [0.17], poor | {"penalty": 1000}),
    }
    for name, (make, budgets, target) in cases.items():
        counts = [passes_of(make(seed), budgets, True, target) for seed in range(3)]
        print(f"  {name}: {', '.join(f'{count:.0f}' for count in counts)}", flush=True)
    rng, counts = np.random.default_rng(0), []
    for seed in range(3, 23):
        target = poor | {"penalty": 10 ** rng.uniform(0.7, 3.5)}
        budget, carry = rng.uniform(0.12, 0.22), bool(seed % 2)
        counts.append(passes_of(distinct_bridges(seed), [budget], carry, target))
    least, median, most = np.quantile(counts, [0, 0.5, 1])
    print(f"  bridges, 20 drawn terms: from {least:.0f} to {most:.0f}, median {median:.0f}")


def margins() -> None:
    print("Bridges: the gap, and the chance of meeting the target in every epoch and in the worst")
    for budget, penalty, n in (
        (0.2, 20, 200),
        (0.2, 20, 2000),
        (0.21, 1000, 200),
        (0.21, 1000, 2000),
    ):
        model, texts = bridges(budget, penalty=penalty), []
        for label, policy in (POLICIES | {"lookahead": wcmdp.Lookahead()}).items():
            result = wcmdp.simulate(model, policy, n, 4000)
            row, note = result.summary(), " (fell back)" * bool(result.fallbacks.any())
            met = f"{row['chance_always']:.0%}, {row['chance_worst_epoch']:.0%}"
            texts.append(f"{label} {row['gap_mean']:.3g} ± {row['gap_se']:.1g}, {met}{note}")
        print(f"  budget {budget}, penalty {penalty}, N = {n:,}: {'; '.join(texts)}", flush=True)


def chances() -> None:
    print("Bridges with a penalty of 1,000: the least budget for a chance, and that on fresh seeds")
    model = bridges(penalty=1000)
    on_average = wcmdp.least_budget(model)
    for chance, n, margin in ((0.9, 600, 0), (0.9, 600, 1.5), (0.9, 5000, 0), (0.9, 5000, 1.5)):
        policy = replace(CAREFUL, margin=margin)
        began = time.process_time()
        budget = wcmdp.least_budget(model, chance=chance, n=n, policy=policy)
        taken = time.process_time() - began
        fresh = wcmdp.simulate(replace(model, budgets=[budget]), policy, n, 4000, seed=1)
        print(
            f"  {chance:.0%}, N = {n:,}, margin {margin}: {budget:.4f}, "
            f"{budget / on_average - 1:.1%} more, met {(fresh.missed == 0).mean():.1%}, "
            f"{taken:.0f} s",
            flush=True,
        )


def met_by_real_arms(model: wcmdp.Model, start: np.ndarray, terms: dict, seed: int) -> bool:
    """One replica in which the controller decides for every arm, in every epoch."""
    rng = np.random.default_rng([1, seed])
    controller = wcmdp.Controller(model, CAREFUL)
    poor = model.targets["poor"]
    states = start
    for epoch in range(model.horizon - 1):
        actions = controller.act(epoch, states, **terms)
        states = rng.multinomial(1, model.transitions[actions, states]).argmax(axis=1)
        share = np.average(states == 3, weights=terms.get("weights"))
        if epoch + 1 >= poor.start and share > poor.level:
            return False
    return True


def roster(n: int, skew: float, roles: tuple[str, ...], carry: bool, count: int = 300) -> None:
    model = bridges(penalty=1000, carry=carry, start=4, horizon=7)
    rng = np.random.default_rng(0)
    states = rng.choice(4, n, p=[0.45, 0.3, 0.15, 0.1])
    terms = dict.fromkeys(roles, np.ceil(rng.lognormal(5.5, skew, n)))
    began = time.process_time()
    orders = wcmdp.Controller(model, CAREFUL).orders(0, states, totals=[0], **terms)
    terms["totals"] = [orders.least_total(chance=0.9)]
    taken = time.process_time() - began
    met = np.mean([met_by_real_arms(model, states, terms, seed) for seed in range(count)])
    print(
        f"  N = {n}, σ = {skew}, {' and '.join(roles)}, carry {carry}: "
        f"{terms['totals'][0] / orders.least_total() - 1:.1%} more, in {taken:.0f} s; "
        f"met {met:.1%} ± {np.sqrt(met * (1 - met) / count):.1%}",
        flush=True,
    )


def rosters() -> None:
    print("Lognormal areas: the least total for 90%, and the chance when every arm is followed")
    roster(600, 0.8, ("weights", "sizes"), carry=True)
    roster(200, 1.4, ("weights", "sizes"), carry=True)
    roster(200, 0.8, ("weights", "sizes"), carry=False, count=100)
    roster(200, 0.8, ("weights",), carry=True)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    warm_up()
    wcmdp.relax(bridges(penalty=None))
    for part in (replicas, passes, margins, chances, rosters):
        if part.__name__ in sys.argv[1:] or len(sys.argv) == 1:
            part()
