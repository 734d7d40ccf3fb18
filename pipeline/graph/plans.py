"""The rows of plans.parquet: the LP's plan over the epochs, and what a few policies made of it.

The table is small whatever the model. It follows the pairs of state and action that the plan uses
most and pools the others, and it cuts a long horizon into periods.
"""

from collections.abc import Iterator, Sequence

import numpy as np

import wcmdp
from pipeline.rows import Row, grouped
from pipeline.setup.workload import Cell
from pipeline.storage.folder import Folder
from pipeline.storage.tables import UNREADABLE, from_parquet

MAX_INSTANCES, MAX_POLICIES = 8, 3
MAX_PAIRS, MAX_RESTING, MAX_RESOURCES, MAX_PERIODS = 14, 4, 4, 25
POOLED_ACTIONS = 4  # the other states are pooled for each of these, and for all later ones at once
FEWEST_REPLICAS, MOST_REPLICAS = 5, 40
EXTRA_WORK = 0.1  # the replicas that are recorded, as a share of a policy's on that instance
MAX_NUMBERS = 4_000_000  # in a record
BAND = (0.1, 0.9)


def stored_rows(folder: Folder) -> list[Row]:
    """Those of the same run, done before. They serve if there is nothing new to simulate."""
    try:
        rows: list[Row] = from_parquet(folder.read("plans.parquet")).to_pylist()
    except UNREADABLE:
        return []
    return rows


def shown_cells(cells: Sequence[Cell]) -> list[list[Cell]]:
    """For each of the first instances, its cells at the middle one of its N."""
    instances = list(grouped(cells, lambda cell: cell.instance.name).values())[:MAX_INSTANCES]
    sizes = [grouped(own, lambda cell: cell.n) for own in instances]
    return [own[sorted(own)[(len(own) - 1) // 2]] for own in sizes]


def replicas_to_record(cell: Cell, replicas: int, sizes: int) -> int:
    """Of a cell's `replicas`, on an instance with so many N; 0 if too few would make a band."""
    model = cell.model
    room = MAX_NUMBERS // (model.horizon * model.n_states * model.n_actions)
    count = min(MOST_REPLICAS, replicas, int(EXTRA_WORK * replicas * sizes), room)
    return count if count >= FEWEST_REPLICAS else 0


def plan_rows(problem: wcmdp.Problem, actions: np.ndarray | None) -> list[Row]:
    """The plan per arm, beside the recorded `actions` [replica, epoch, state, action], if any."""
    model, root = problem.model, problem.root
    # The plan goes through the same sums as the replicas, as the first of them.
    shares = root.plan[None] if actions is None else np.r_[root.plan[None], actions / problem.n]
    rows: list[Row] = []
    for label, series in _pairs(model, shares):
        rows += _periods(label | {"quantity": "arms"}, series)
    budgets = np.broadcast_to(model.budgets, root.prices.shape)
    worth = np.abs(root.prices * budgets).sum(axis=0)
    for j in sorted(np.argsort(-worth, kind="stable")[:MAX_RESOURCES]):
        label = {"resource": model.resources[j]}
        use = (shares * model.costs[..., j, :, :]).sum(axis=(2, 3))
        rows += _periods(label | {"quantity": "use"}, use)
        rows += _periods(label | {"quantity": "budget"}, budgets[None, :, j])
        rows += _periods(label | {"quantity": "price"}, root.prices[None, :, j])
    return rows


def _pairs(model: wcmdp.Model, shares: np.ndarray) -> Iterator[tuple[Row, np.ndarray]]:
    """Series [replica, epoch] that add up to all the arms, by action, with action 0 last."""
    mass = shares[0].sum(axis=0)
    chosen = np.zeros(mass.shape, dtype=bool)
    chosen[:, 1:] = _largest(mass[:, 1:], MAX_PAIRS - min(MAX_RESTING, model.n_states))
    chosen[:, 0] = _largest(mass[:, 0], MAX_PAIRS - chosen.sum())
    chosen[:, (~chosen).sum(axis=0) == 1] = True  # one state alone is no pool
    actions = list(range(1, model.n_actions))
    for group in (*([a] for a in actions[:POOLED_ACTIONS]), actions[POOLED_ACTIONS:], [0]):
        for action in group:
            for state in np.flatnonzero(chosen[:, action]):
                label = {"state": model.states[state], "action": model.actions[action]}
                yield label, shares[:, :, state, action]
        if (others := ~chosen[:, group]).any():
            pooled = {"action": model.actions[group[0]] if len(group) == 1 else None}
            yield pooled, shares[..., group][:, :, others].sum(axis=2)


def _largest(mass: np.ndarray, count: int) -> np.ndarray:
    """A mask of at most `count` entries, each positive."""
    mask = np.zeros(mass.shape, dtype=bool)
    mask.flat[np.argsort(-mass, axis=None, kind="stable")[:count]] = True
    return mask & (mass > 0)


def _periods(label: Row, series: np.ndarray) -> Iterator[Row]:
    """A period's band is over its epochs too, so that averaging does not narrow it."""
    length = -(-series.shape[1] // MAX_PERIODS)
    for epoch in range(0, series.shape[1], length):
        planned, simulated = series[0, epoch : epoch + length], series[1:, epoch : epoch + length]
        row = label | {"epoch": epoch, "epochs": len(planned), "planned": float(planned.mean())}
        if len(simulated):
            low, high = np.quantile(simulated, BAND).tolist()
            row |= {"replicas": len(simulated), "mean": simulated.mean(), "low": low, "high": high}
        yield row
