"""How close Lookahead gets to the exact optimum, and what it costs on larger models.

`small` draws models until LP-update's gap is 1.4 times the optimum's, and gives the share of
LP-update's distance to the optimum that is left. `large` simulates the built-in families.
"""

import os

os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")

import argparse
import itertools
import time
import warnings
from pathlib import Path
from unittest import mock

import numpy as np

import wcmdp
from wcmdp import families
from wcmdp.policies import lookahead

KNAPSACK = wcmdp.LPUpdate(rounding="knapsack")


def drawn(seed: int) -> tuple[wcmdp.Model, int]:
    rng = np.random.default_rng(seed)
    states, actions, resources = rng.integers([2, 2, 1], [4, 4, 3])
    shape = (resources, states, actions)
    costs = rng.uniform(0.5, 1.5, shape) if seed % 2 else rng.integers(1, 4, shape)
    model = wcmdp.Model(
        rng.dirichlet(np.full(states, 0.2), (actions, states)),
        rng.random((states, actions)),
        costs * (np.arange(actions) > 0),
        rng.uniform(0.2, 0.6, resources),
        rng.dirichlet(np.ones(states)),
        rng.integers(3, 8),
    )
    return model, int(rng.integers(6, {4: 60, 6: 25, 9: 15}[states * actions]))


def small(first_seed: int, count: int) -> None:
    print(
        "| Seed | States × actions | N | Knapsack | Cuts alone | Lookahead |\n" + "|---" * 6 + "|"
    )
    rows = []
    for seed in itertools.count(first_seed):
        model, n = drawn(seed)
        bound = wcmdp.Problem(model, n).root.value
        floor = wcmdp.exact_value(model, n, wcmdp.LPUpdate())
        if bound - floor < 1e-3 or bound - floor < 1.4 * (
            bound - (best := wcmdp.exact_value(model, n))
        ):
            continue
        with mock.patch.object(lookahead, "ENUMERATION", 0):
            values = [wcmdp.exact_value(model, n, p) for p in (KNAPSACK, wcmdp.Lookahead())]
        values.append(wcmdp.exact_value(model, n, wcmdp.Lookahead()))
        rows.append((best - np.array(values)) / (best - floor))
        shares = " | ".join(f"{share:.1%}" for share in rows[-1])
        print(f"| {seed} | {model.n_states} × {model.n_actions} | {n} | {shares} |", flush=True)
        if len(rows) == count:
            break
    for name, over in (("Mean", np.mean), ("Worst", np.max)):
        print(f"| {name} | | | {' | '.join(f'{share:.1%}' for share in over(rows, axis=0))} |")


def large(replicas: int, only: str) -> None:
    machines = wcmdp.load_model(Path(__file__).parents[1] / "examples/maintenance.yaml")
    cases = [
        ("maintenance", machines, (20, 40), 20),
        ("degenerate_two_state, 6 epochs", families.degenerate_two_state(6), (100,), 50),
        ("three_state, 20 epochs", families.three_state(20), (40,), 50),
        ("three_state, 100 epochs", families.three_state(100), (100,), 1),
        ("bernoulli_bandit", families.bernoulli_bandit(), (100, 2000), 2),
        ("screening", families.screening(), (20, 100, 1000), 1),
    ]
    print("Gaps, with standard errors")
    print("| Model | N | LP-update | Knapsack | Lookahead | Training, s | Replica / LP-update's |")
    for name, model, sizes, more in cases:
        for n in sizes if only in name else ():
            problem, gaps, times = wcmdp.Problem(model, n), [], []
            began = time.process_time()
            trained = wcmdp.Lookahead().train(problem)
            training = time.process_time() - began
            for policy in (wcmdp.LPUpdate(), KNAPSACK, trained):
                began = time.process_time()
                result = wcmdp.run_replicas(problem, policy, 0, replicas * more, 0)
                times.append(time.process_time() - began)
                gaps.append(
                    f"{result.gap.mean():.4g} ± {result.gap.std() / len(result.gap) ** 0.5:.2g}"
                )
            notes = f"{result.fallbacks[0]} fallback, {result.node_limit_hits.mean():.2f} hits"
            row = [name, f"{n:,}", *gaps, f"{training:.1f}", f"{times[2] / times[0]:.2f}", notes]
            print(f"| {' | '.join(row)} |", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("which", choices=["small", "large"])
    parser.add_argument("--seed", type=int, default=1000, help="the first; defaults used 0 to 361")
    parser.add_argument("--models", type=int, default=24)
    parser.add_argument("--replicas", type=int, default=400)
    parser.add_argument("--only", default="", help="a part of a model's name")
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    wcmdp.simulate(families.three_state(3), wcmdp.Lookahead(effort=0.001), 1000, 1)  # compiles
    if options.which == "small":
        small(options.seed, options.models)
    else:
        large(options.replicas, options.only)


if __name__ == "__main__":
    main()
