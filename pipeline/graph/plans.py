"""The rows of plans.parquet: the LP's plan over the epochs, and what a few policies made of it.

The table is small whatever the model. It follows the pairs of state and action that the plan uses
most and pools the others, and it cuts a long horizon into periods.

The arrays here have an axis `source`: first the plan, then each recorded replica. So the plan goes
through the same sums as the replicas.
"""

import math
from collections.abc import Iterator, Sequence

import numpy as np

import wcmdp
from pipeline.rows import Row, grouped
from pipeline.setup.cell import Cell
from pipeline.storage.folder import Folder
from pipeline.storage.tables import UNREADABLE, from_parquet
from wcmdp.arrays import Bools, Floats, Ints

# These keep the report's figures few and legible.
MAX_INSTANCES = 8
MAX_POLICIES = 3  # on one instance
MAX_PAIRS = 14  # of state and action that get a series of their own
RESTING_PAIRS = 4  # of those, so many are left for action 0
MAX_RESOURCES = 4
MAX_PERIODS = 25
POOLED_ACTIONS = 4  # the other states are pooled for each of these, and for all later ones at once

BAND = (0.1, 0.9)  # the quantiles of the replicas that are drawn around their mean
FEWEST_REPLICAS = 5  # fewer would make no band
# Recorded replicas run a second time and hold all their actions, so these bound time and memory.
MOST_REPLICAS = 40
EXTRA_WORK = 0.1  # as a share of the policy's replicas on that instance
MAX_NUMBERS = 4_000_000  # in one cell's recorded actions


def stored_rows(folder: Folder) -> list[Row]:
    """Return the rows that the same run wrote before. They serve if nothing new is simulated."""
    try:
        return from_parquet(folder.read("plans.parquet")).to_pylist()
    except UNREADABLE:
        return []


def shown_cells(cells: Sequence[Cell]) -> list[list[Cell]]:
    """Return, for each of the first instances, its cells at the middle one of its N."""
    by_instance = grouped(cells, lambda cell: cell.instance.name)
    shown = []
    for instance_cells in list(by_instance.values())[:MAX_INSTANCES]:
        by_size = grouped(instance_cells, lambda cell: cell.n)
        sizes = sorted(by_size)
        middle_size = sizes[(len(sizes) - 1) // 2]
        shown.append(by_size[middle_size])
    return shown


def replicas_to_record(cell: Cell, replicas: int, sizes: int) -> int:
    """Return how many of a cell's replicas to record, or 0 if they would be too few for a band.

    `sizes` is the number of N at which its policy runs on its instance.
    """
    model = cell.model
    within_memory = MAX_NUMBERS // (model.horizon * model.n_states * model.n_actions)
    within_time = int(EXTRA_WORK * replicas * sizes)
    count = min(MOST_REPLICAS, replicas, within_time, within_memory)
    return count if count >= FEWEST_REPLICAS else 0


def plan_rows(problem: wcmdp.Problem, actions: Ints | None) -> list[Row]:
    """Return the plan's rows, per arm, beside any actions[replica, epoch, state, action]."""
    shares = problem.root.plan[None]
    if actions is not None:
        shares = np.concatenate([shares, actions / problem.n])
    rows: list[Row] = []
    for label, series in _arm_series(problem.model, shares):
        rows += _period_rows(label | {"quantity": "arms"}, series)
    rows += _resource_rows(problem.model, problem.root.prices, shares)
    return rows


def _resource_rows(model: wcmdp.Model, prices: Floats, shares: Floats) -> Iterator[Row]:
    """Yield the use, budget and price of the resources whose budgets are worth most.

    The axes are prices[epoch, resource] and shares[source, epoch, state, action].
    """
    budgets = np.broadcast_to(model.budgets, prices.shape)
    worth = np.abs(prices * budgets).sum(axis=0)
    most_worth = np.argsort(-worth, kind="stable")[:MAX_RESOURCES]
    for resource in sorted(most_worth):
        label = {"resource": model.resources[resource]}
        use = (shares * model.costs[..., resource, :, :]).sum(axis=(2, 3))
        yield from _period_rows(label | {"quantity": "use"}, use)
        yield from _period_rows(label | {"quantity": "budget"}, budgets[None, :, resource])
        yield from _period_rows(label | {"quantity": "price"}, prices[None, :, resource])


def _arm_series(model: wcmdp.Model, shares: Floats) -> Iterator[tuple[Row, Floats]]:
    """Split shares[source, epoch, state, action] into labelled series[source, epoch].

    The series add up to all the arms. Each group of actions gives its chosen pairs one by one, and
    then a pool of its other pairs.
    """
    chosen = _chosen_pairs(shares[0].sum(axis=0))
    for group in _action_groups(model.n_actions):
        for action in group:
            for state in np.flatnonzero(chosen[:, action]):
                label = {"state": model.states[state], "action": model.actions[action]}
                yield label, shares[:, :, state, action]
        pooled = ~chosen[:, group]
        if pooled.any():
            action_name = model.actions[group[0]] if len(group) == 1 else None
            yield {"action": action_name}, shares[..., group][:, :, pooled].sum(axis=2)


def _action_groups(n_actions: int) -> list[list[int]]:
    """Return the actions that share a pool: the first few alone, the later ones, and action 0."""
    active = list(range(1, n_actions))
    alone = [[action] for action in active[:POOLED_ACTIONS]]
    return [*alone, active[POOLED_ACTIONS:], [0]]


def _chosen_pairs(mass: Floats) -> Bools:
    """Mark the pairs that get a series of their own, by the plan's mass[state, action]."""
    resting_pairs = min(RESTING_PAIRS, len(mass))
    chosen = np.zeros(mass.shape, dtype=bool)
    chosen[:, 1:] = _mark_largest(mass[:, 1:], MAX_PAIRS - resting_pairs)
    chosen[:, 0] = _mark_largest(mass[:, 0], MAX_PAIRS - chosen.sum())
    states_pooled = (~chosen).sum(axis=0)
    chosen[:, states_pooled == 1] = True  # one state alone is no pool
    return chosen


def _mark_largest(mass: Floats, count: int) -> Bools:
    """Mark the `count` largest entries, or fewer if fewer are positive."""
    largest = np.argsort(-mass, axis=None, kind="stable")[:count]
    mask = np.zeros(mass.shape, dtype=bool)
    mask.flat[largest] = True
    return mask & (mass > 0)


def _period_rows(label: Row, series: Floats) -> Iterator[Row]:
    """Yield a row for each period of series[source, epoch].

    A period's band is taken over its epochs as well as the replicas, as averaging would narrow it.
    """
    horizon = series.shape[1]
    period = math.ceil(horizon / MAX_PERIODS)
    for epoch in range(0, horizon, period):
        planned = series[0, epoch : epoch + period]
        simulated = series[1:, epoch : epoch + period]
        row = label | {"epoch": epoch, "epochs": len(planned), "planned": float(planned.mean())}
        if len(simulated):
            low, high = np.quantile(simulated, BAND).tolist()
            row |= {"replicas": len(simulated), "mean": simulated.mean(), "low": low, "high": high}
        yield row
