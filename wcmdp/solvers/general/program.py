"""The relaxation written out as a matrix, for solvers that know nothing of its structure.

The variables are plan[epoch, pair], then the balances that are handed on, then the targets'
excesses. The rows are the flow constraints [epoch, state], then the budgets [epoch, resource].
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from wcmdp.arm import Arm
from wcmdp.arrays import Floats, Ints
from wcmdp.errors import TooLargeError
from wcmdp.limits import MAX_COEFFICIENTS

# General solvers have absolute tolerances. Scaling the data up to this size makes them finer.
MAGNIFY = 1024.0


@dataclass(frozen=True)
class Program:
    """Minimise cost · x over 0 ≤ x ≤ upper with row_lower ≤ matrix x ≤ row_upper."""

    cost: Floats
    upper: Floats
    matrix: Any  # SciPy CSR
    row_lower: Floats
    row_upper: Floats
    integers: int = 0  # this many leading variables are whole


def relaxation_program(arm: Arm, start: Floats, arms: float = MAGNIFY) -> Program:
    """The LP for a total mass of `arms`. Its cost is −reward × `reward_factor(arm)`."""
    epochs, pairs = arm.rewards.shape
    allowed = arm.rewards.ravel() > -np.inf
    flows = np.zeros(epochs * arm.states)
    flows[: arm.states] = arms * start
    budgets = arms * arm.budgets.ravel()
    rows = [[_flow_rows(arm, epochs, pairs)], [_budget_rows(arm)]]
    kept, passed = further_columns(arm)
    if len(kept) or len(passed):
        unit = sparse.eye_array(len(budgets), format="csc")
        handed_on = unit[:, kept] - unit[:, kept + len(arm.carried)]
        rows[0].append(None)
        rows[1].append(sparse.hstack([handed_on, -unit[:, passed]]))
    rewards = np.where(allowed, arm.rewards.ravel(), 0.0)
    rewards = np.r_[rewards, np.zeros(len(kept)), -arm.penalties.ravel()[passed]]
    return Program(
        cost=0.0 - reward_factor(arm) * rewards,
        upper=np.r_[np.where(allowed, np.inf, 0.0), np.full(len(kept) + len(passed), np.inf)],
        matrix=sparse.block_array(rows, format="csr"),
        row_lower=np.concatenate([flows, np.where(arm.exact.ravel(), budgets, -np.inf)]),
        row_upper=np.concatenate([flows, budgets]),
    )


def further_columns(arm: Arm) -> tuple[Ints, Ints]:
    """The budget rows that hand on a balance, and those that may have an excess."""
    return arm.carrying_rows(), np.flatnonzero(arm.penalties < np.inf)


def reward_factor(arm: Arm) -> float:
    return MAGNIFY / float(arm.reward_scale[0])


def read_solution(arm: Arm, point: Any, row_duals: Any) -> tuple[Floats, Floats]:
    """The plan and prices in a solution of `relaxation_program` at its default mass."""
    flows = len(arm.rewards) * arm.states
    plan = np.asarray(point)[: arm.rewards.size] / MAGNIFY
    return plan, -np.asarray(row_duals)[flows:] / reward_factor(arm)


def _flow_rows(arm: Arm, epochs: int, pairs: int) -> Any:
    """Σ_a y[t, s, a] − Σ y[t − 1, pair] P[pair, s]."""
    layers = arm.layer[:-1]
    sizes = np.diff(arm.starts.astype(np.int64), axis=1)
    if (total := int(sizes.sum(axis=1)[layers].sum())) > MAX_COEFFICIENTS:
        raise TooLargeError(
            f"the LP written out has {total:,} coefficients; the limit is {MAX_COEFFICIENTS:,}"
        )
    rows = [np.arange(epochs * pairs) // arm.actions]
    columns, values = [np.arange(epochs * pairs)], [np.ones(epochs * pairs)]
    for epoch, layer in enumerate(layers):
        entries = slice(arm.starts[layer, 0], arm.starts[layer, -1])
        rows.append((epoch + 1) * arm.states + arm.next_states[entries].astype(np.int64))
        columns.append(epoch * pairs + np.repeat(np.arange(pairs), sizes[layer]))
        values.append(-arm.chances[entries])
    index = (np.concatenate(rows), np.concatenate(columns))
    return sparse.csr_array((np.concatenate(values), index), (epochs * arm.states, epochs * pairs))


def _budget_rows(arm: Arm) -> Any:
    blocks = [sparse.coo_array(costs) for costs in arm.costs]
    return sparse.block_diag([blocks[layer] for layer in arm.cost_layer], "csr")
