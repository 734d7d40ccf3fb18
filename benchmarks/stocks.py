"""`wcmdp decide` on random stocks of bridges with sizes: the default policy against the floor.

The command runs in this process, so the times leave out start-up. They are the processor's.
With `--reward`, it gives instead what the deep search's limit on work costs.
"""

import argparse
import io
import tempfile
import time
from contextlib import chdir, redirect_stderr, redirect_stdout
from pathlib import Path
from typing import NamedTuple
from unittest.mock import patch

import numpy as np

import wcmdp
from pipeline.command import orders_text
from pipeline.command.decide import decide
from wcmdp.arrays import Floats, Ints
from wcmdp.controller.outlook import plan_ahead
from wcmdp.decisions import deep_search
from wcmdp.model import replace_unchecked
from wcmdp.model.transforms.weighted import weighted

WEIGHTS = ("size", "unrelated", "absent")


class Stock(NamedTuple):
    states: Ints
    sizes: Floats
    weights: Floats
    weight_kind: str
    carry: bool
    total: int

    def __str__(self) -> str:
        return (
            f"weight {self.weight_kind:9}  carry {self.carry!s:5}  "
            f"budget {self.total / self.sizes.sum():.2f}"
        )


def draw_stock(arms: int, seed: int) -> Stock:
    """Budgets run from a quarter of what the target needs to about twice that."""
    rng = np.random.default_rng([arms, seed])
    shares = rng.dirichlet(30 * np.array([0.45, 0.3, 0.15, 0.1]))
    decimals = seed % 2
    sizes = 1 + rng.lognormal(5.5, rng.uniform(0.4, 1.2), arms).round(decimals)
    kind = WEIGHTS[seed % 3]
    traffic = np.ceil(rng.lognormal(7, 1, arms))
    weights = {"size": sizes, "unrelated": traffic, "absent": np.ones(arms)}[kind]
    total = round(rng.uniform(0.05, 0.4) * sizes.sum())
    return Stock(rng.choice(4, arms, p=shares), sizes, weights, kind, rng.random() < 0.5, total)


def command_for(stock: Stock) -> list[str]:
    """Write the roster, and return the command's arguments."""
    labels = np.array(wcmdp.families.bridges().states)[stock.states]
    rows = zip(range(len(labels)), labels, stock.sizes, stock.weights, strict=True)
    lines = [f"{arm},{label},{size:.10g},{weight:.10g}" for arm, label, size, weight in rows]
    Path("roster.csv").write_text("\n".join(["arm,state,area,worth", *lines]))
    weight = [] if stock.weight_kind == "absent" else ["columns.weight=worth"]
    return [
        *["model=bridges", "arms=roster.csv", "columns.size=area", "epoch=0", "out=orders.csv"],
        f"model.carry={stock.carry}",
        f"totals={stock.total}",
        *weight,
    ]


def seconds(arguments: list[str]) -> tuple[float, float]:
    """Return the time until the orders are out, and until the least totals, which come last."""
    least_totals = orders_text.least_totals
    times = []

    def noting_the_time(*values):
        times.append(time.process_time())
        return least_totals(*values)

    began = time.process_time()
    with (
        patch.object(orders_text, "least_totals", noting_the_time),
        redirect_stdout(io.StringIO()),
        redirect_stderr(io.StringIO()),
    ):
        decide(arguments)
    times.append(time.process_time())
    return times[0] - began, times[-1] - began


def compare_times(arms: int, stocks: int) -> None:
    table = []
    for seed in range(stocks):
        stock = draw_stock(arms, seed)
        command = command_for(stock)
        floor, _ = seconds([*command, "policy=lp_update", "least_totals=false"])
        default, with_totals = seconds([*command, "least_totals=true"])
        table.append([floor, default, with_totals])
        print(f"{seed:3}  {stock}  {floor:5.2f} {default:5.2f} {with_totals:5.2f} s", flush=True)
    times = np.array(table)
    ratios = times / times[:, :1]
    print(f"{arms:,} arms: lp_update, the default, and the default with least totals")
    print("  median seconds ", np.median(times, axis=0).round(2))
    print("  most seconds   ", times.max(axis=0).round(2))
    print("  median ratio   ", np.median(ratios, axis=0).round(2))
    print("  largest ratio  ", ratios.max(axis=0).round(2))


def problem_of(stock: Stock) -> wcmdp.Problem:
    n = len(stock.states)
    model = wcmdp.families.bridges(carry=stock.carry)
    arms = weighted(model, stock.states, stock.weights, stock.sizes)
    shares = np.bincount(arms.states, minlength=arms.model.n_states) / n
    budgets = np.array([stock.total / n])
    return wcmdp.Problem(replace_unchecked(arms.model, initial=shares, budgets=budgets), n)


def worth(problem: wcmdp.Problem, rounding: str) -> float:
    """Return the first actions' reward per arm, plus the relaxation's from where they lead."""
    decider = wcmdp.LPUpdate(rounding=rounding).start(wcmdp.Block(problem))
    (actions,) = decider.act(0, problem.start[None])
    rules = problem.rules(0)
    unspent = np.maximum(rules.limits - (rules.costs * actions).sum(axis=(1, 2)), 0.0)
    later = plan_ahead(problem.model, 0, actions, unspent * problem.model.carry, "structured")
    return float((actions * problem.model.at(0).rewards).sum() / problem.n + later.value)


def compare_rewards(arms: int, stocks: int) -> None:
    table = []
    for seed in range(stocks):
        stock = draw_stock(arms, seed)
        problem = problem_of(stock)
        limited = worth(problem, "knapsack")
        with patch.object(deep_search, "MOST_WORK", 10**18):
            unlimited = worth(problem, "knapsack")
        mean_reward = problem.model.horizon * stock.weights.mean()  # if every bridge were good
        table.append(np.array([unlimited - limited, problem.root.value - unlimited]) / mean_reward)
        print(f"{seed:3}  {stock}  {table[-1][0]:9.2e} {table[-1][1]:9.2e}", flush=True)
    losses = np.array(table)
    print(f"{arms:,} arms, in shares of the reward of a stock that stays good:")
    print(f"  the limit changes {np.count_nonzero(losses[:, 0])} of {stocks} decisions")
    for name, loss in zip(("the limit", "rounding without it"), losses.T, strict=True):
        print(f"  {name} loses {loss.mean():.2g} on average, and {loss.max():.2g} at most")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--arms", type=int, nargs="+", default=[600, 6000])
    parser.add_argument("--stocks", type=int, default=50)
    parser.add_argument("--reward", action="store_true")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        for seed in range(len(WEIGHTS)):  # loads the kernels, or compiles them
            seconds([*command_for(draw_stock(150, seed)), "least_totals=true"])
        for arms in options.arms:
            (compare_rewards if options.reward else compare_times)(arms, options.stocks)


if __name__ == "__main__":
    main()
