"""The relaxation written out as a matrix, for solvers that know nothing of its structure.

The variables are plan[epoch, pair], then the balances that are handed on, then the targets'
excesses. The rows are the flow constraints [epoch, state], then the budgets [epoch, resource].
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from wcmdp.arm import Arm
from wcmdp.arrays import Floats, Ints
from wcmdp.errors import TooLargeError
from wcmdp.limits import MAX_COEFFICIENTS
from wcmdp.solvers.interface import Solution

# General solvers have absolute tolerances. Scaling the data up to this size makes them finer.
MAGNIFY = 1024.0


@dataclass(frozen=True)
class Program:
    """Minimise cost · x over 0 ≤ x ≤ upper with row_lower ≤ matrix x ≤ row_upper."""

    cost: Floats
    upper: Floats
    matrix: sparse.csr_array
    row_lower: Floats
    row_upper: Floats
    integers: int = 0  # this many leading variables are whole


class PrimalDual(NamedTuple):
    """What a solver gives for a linear program."""

    point: Floats
    row_duals: Floats


class SearchResult(NamedTuple):
    """What a solver gives for an integer program."""

    point: Floats | None  # the best that it found, if any
    cut_short: bool  # by the node limit


def relaxation_program(arm: Arm, start: Floats, arms: float = MAGNIFY) -> Program:
    """Return the LP for a total mass of `arms`. Its cost is −reward × `reward_factor(arm)`."""
    allowed = arm.rewards.ravel() > -np.inf
    carrying_rows = arm.carrying_rows()
    targets = target_rows(arm)
    rewards = np.r_[
        np.where(allowed, arm.rewards.ravel(), 0.0),
        np.zeros(len(carrying_rows)),
        -arm.penalties.ravel()[targets],
    ]
    upper = np.r_[
        np.where(allowed, np.inf, 0.0), np.full(len(carrying_rows) + len(targets), np.inf)
    ]

    flows = np.zeros(len(arm.rewards) * arm.states)
    flows[: arm.states] = arms * start
    budgets = arms * arm.budgets.ravel()
    least_use = np.where(arm.exact.ravel(), budgets, -np.inf)
    return Program(
        cost=0.0 - reward_factor(arm) * rewards,  # a plain minus would make −0.0
        upper=upper,
        matrix=_matrix(arm, carrying_rows, targets),
        row_lower=np.concatenate([flows, least_use]),
        row_upper=np.concatenate([flows, budgets]),
    )


def target_rows(arm: Arm) -> Ints:
    """Return the budget rows that may have an excess."""
    return np.flatnonzero(arm.penalties < np.inf)


def reward_factor(arm: Arm) -> float:
    return MAGNIFY / float(arm.reward_scale[0])


def read_solution(arm: Arm, solved: PrimalDual) -> Solution:
    """Return the plan and prices in a solution of `relaxation_program` at its default mass."""
    flow_rows = len(arm.rewards) * arm.states
    plan = solved.point[: arm.rewards.size] / MAGNIFY
    prices = -solved.row_duals[flow_rows:] / reward_factor(arm)
    return Solution(plan.reshape(arm.rewards.shape), prices)


def _matrix(arm: Arm, carrying_rows: Ints, targets: Ints) -> sparse.csr_array:
    flows = _flow_rows(arm)
    use = _budget_rows(arm)
    if not len(carrying_rows) and not len(targets):
        return sparse.block_array([[flows], [use]], format="csr")
    # A balance is spent in its own epoch, and adds to the next one's budget.
    identity = sparse.eye_array(arm.budgets.size, format="csc")
    balances = identity[:, carrying_rows] - identity[:, carrying_rows + len(arm.carried)]
    excesses = -identity[:, targets]
    blocks = [[flows, None], [use, sparse.hstack([balances, excesses])]]
    return sparse.block_array(blocks, format="csr")


def _flow_rows(arm: Arm) -> sparse.csr_array:
    """Return the rows Σ_a y[t, s, a] − Σ y[t − 1, pair] P[pair, s]."""
    epochs, pairs = arm.rewards.shape
    layers = arm.layer[:-1]
    moves_per_pair = np.diff(arm.starts.astype(np.int64), axis=1)  # [layer, pair]
    coefficients = int(moves_per_pair.sum(axis=1)[layers].sum())
    if coefficients > MAX_COEFFICIENTS:
        raise TooLargeError(
            f"the LP written out has {coefficients:,} coefficients; "
            f"the limit is {MAX_COEFFICIENTS:,}"
        )
    variables = np.arange(epochs * pairs)
    rows = [variables // arm.actions]
    columns = [variables]
    values = [np.ones(len(variables))]
    for epoch, layer in enumerate(layers):
        moves = slice(arm.starts[layer, 0], arm.starts[layer, -1])
        rows.append((epoch + 1) * arm.states + arm.next_states[moves].astype(np.int64))
        columns.append(epoch * pairs + np.repeat(np.arange(pairs), moves_per_pair[layer]))
        values.append(-arm.chances[moves])
    places = (np.concatenate(rows), np.concatenate(columns))
    return sparse.csr_array((np.concatenate(values), places), (epochs * arm.states, len(variables)))


def _budget_rows(arm: Arm) -> sparse.csr_array:
    """Return the rows Σ y[t, pair] costs[t, resource, pair]."""
    blocks = [sparse.coo_array(costs) for costs in arm.costs]
    return sparse.block_diag([blocks[layer] for layer in arm.cost_layer], "csr")
