"""The least budget for many types, by column generation (Dantzig–Wolfe decomposition).

Without rewards most actions tie, and at the least budget all prices may be 0. The solver for many
types is slow on that. But no plan is wanted here, only what one uses. So the types are put in a few
*groups*, and a *column* is what a group uses when its types respond best to some prices. The
*master problem* is small:

    minimise    b
    subject to  Σ weight · column ≤ budgets + b · direction    for each budget row
                Σ weight = 1                                   for each group

Each round solves it, and adds the groups' responses to its prices. Its b is always enough, as a mix
of responses is a plan. The responses give a lower bound, and the two close in on each other.

A first phase finds a mix that meets the targets at some b, by minimising the excess instead.
"""

import math
from typing import NamedTuple

import numpy as np
from highspy import HighsModelStatus
from scipy import sparse

from wcmdp.arm import Arm
from wcmdp.arrays import Floats, Ints
from wcmdp.errors import SolverError
from wcmdp.limits import CERTIFICATE
from wcmdp.lp.targets.excess import NO_EXCESS, without_rewards
from wcmdp.solvers.general import highs
from wcmdp.solvers.general.program import MAGNIFY, Program, target_rows
from wcmdp.solvers.prices import feasible
from wcmdp.solvers.types.groups import GroupResponses
from wcmdp.solvers.types.many_types import are_many, find_types
from wcmdp.solvers.types.price_search import occupied_types
from wcmdp.solvers.types.units import largest_of_type
from wcmdp.support.stages import stage
from wcmdp.support.warning import warn

GROUPS = 32  # more of them take fewer rounds, but make the master problem slower
MOST_ROWS = 320  # budget rows; the rounds grow with them
GAP = NO_EXCESS  # between the bounds at the end, as a share of the largest cost
HARMLESS_GAP = 1e-6  # as a share of the budget; a search that ends with more gives a warning
# The master's prices jump about. So the types are asked at a mix with those of the best lower bound
# (Wentges's smoothing). These shares of the latter are tried, until one gives a better column.
SMOOTHING = (0.7, 0.35, 0.0)
COLUMNS_A_ROW = 8  # past so many, the master drops the worse half of those that it does not use

# The limits on the work
MAX_ROUNDS = 400  # of a phase
MASTER_WORK = 3_000_000_000  # its pivots times its non-zeros


class _Bounds(NamedTuple):
    lower: float
    upper: float


class _MasterSolution(NamedTuple):
    value: float
    prices: Floats  # [epoch, resource]
    group_costs: Floats  # [group], of its mix at those prices


def suits_decomposition(arm: Arm) -> bool:
    """Return whether the types are many, and all of them may rest."""
    if arm.exact.any() or arm.budgets.size > MOST_ROWS:
        return False
    bounds = find_types(arm)
    return bounds is not None and are_many(bounds)


@stage("finding the least budget")
def least_amount(arm: Arm, start: Floats, direction: Floats) -> float:
    """Return the least b ≥ 0 at which the budgets plus b · `direction` meet all targets.

    It is infinite if none does. If the work runs out, it is one that is enough, with a warning.
    """
    unit = float(direction.max())  # the tolerances suit a largest entry of 1
    master, responses = _with_all_at_rest(arm, start, direction / unit)
    if not _first_phase(master, responses, NO_EXCESS):
        return math.inf
    master.turn_to_amount()
    lower, upper = _close_in(master, responses)
    if upper - lower > max(HARMLESS_GAP * upper, GAP):
        warn(
            "the search for the least budget reached its limit on work. Its answer is enough, but "
            f"up to {1 - lower / upper:.4%} less may be too; solver=highs has no limit"
        )
    return upper / unit


def some_plan_meets_targets(arm: Arm, start: Floats) -> bool:
    """Return whether one does on the arm's budgets as they are."""
    master, responses = _with_all_at_rest(arm, start, np.zeros(arm.budgets.shape))
    return _first_phase(master, responses, CERTIFICATE)


def _with_all_at_rest(
    arm: Arm, start: Floats, direction: Floats
) -> tuple["_Master", GroupResponses]:
    """Return the master problem with the columns that spend nothing, and what gives more."""
    arm = without_rewards(arm)
    responses = _in_groups(arm, start, direction)
    master = _Master(arm, direction, responses.n_groups)
    only_budgets_priced = np.isinf(arm.penalties).astype(float)
    master.add(responses.use_at(only_budgets_priced), np.arange(responses.n_groups))
    return master, responses


def _first_phase(master: "_Master", responses: GroupResponses, tolerance: float) -> bool:
    """Minimise the excess, and return whether it falls to within the tolerance."""
    lower, upper = _close_in(master, responses, settled_from=tolerance)
    if lower <= tolerance < upper and upper - lower > GAP:
        raise SolverError(
            "the search for a plan that meets the targets reached its limit on work; shorten the "
            "horizon, or try solver=highs, which has no limit"
        )
    return upper <= tolerance


def _close_in(
    master: "_Master", responses: GroupResponses, settled_from: float = math.inf
) -> _Bounds:
    """Add columns until the master's bounds meet, or the lower one passes `settled_from`."""
    lower = 0.0
    solved = master.solve()
    centre = solved.prices  # those of the best lower bound; until there is one, the latest
    for _ in range(MAX_ROUNDS):
        if solved.value - lower <= GAP or lower > settled_from or master.work > MASTER_WORK:
            break
        for share in SMOOTHING:
            prices = share * centre + (1 - share) * solved.prices
            use = responses.use_at(prices)
            bound = float(((use.sum(axis=0) - master.budgets) * prices).sum())
            if bound > lower or lower == 0:
                lower = max(lower, bound)
                centre = prices
            savings = solved.group_costs - (use * solved.prices).sum(axis=(1, 2))
            groups = np.flatnonzero(savings > GAP / len(use))
            if len(groups):
                break
        if not len(groups):  # no response beats the mix, which is therefore optimal
            lower = solved.value
            break
        master.add(use[groups], groups)
        solved = master.solve()
    return _Bounds(lower, max(solved.value, 0.0))


def _in_groups(arm: Arm, start: Floats, direction: Floats) -> GroupResponses:
    """Group the types by their measure for a unit of cost, so that a group's act much alike."""
    bounds = find_types(arm)
    assert bounds is not None
    measures = largest_of_type(arm, bounds, arm.costs[:, arm.first_target :])
    resources = (
        np.flatnonzero(direction.any(axis=0)) if direction.any() else slice(arm.first_target)
    )
    costs = largest_of_type(arm, bounds, arm.costs[:, resources])
    ratios = np.divide(measures, costs, out=np.full(len(costs), np.inf), where=costs > 0)
    types = occupied_types(bounds, start)
    ordered = types[np.argsort(ratios[types], kind="stable")]
    groups = np.array_split(ordered, min(GROUPS, len(types)))
    return GroupResponses(arm, bounds, [np.sort(group) for group in groups], start)


class _Master:
    """The master problem. Its variables are b, the excesses, the balances, and then the weights.

    It begins in the first phase. Its costs and limits are magnified, as the relaxation's are.
    """

    def __init__(self, arm: Arm, direction: Floats, n_groups: int) -> None:
        self.budgets = arm.budgets
        self.work = 0
        self._arm = arm
        rows = arm.budgets.size
        targets = target_rows(arm)
        carrying = arm.carrying_rows()
        identity = sparse.eye_array(rows + n_groups, format="csc")
        amount = sparse.csc_array(-np.append(direction, np.zeros(n_groups))[:, None])
        balances = identity[:, carrying] - identity[:, carrying + len(arm.carried)]
        matrix = sparse.hstack([amount, -identity[:, targets], balances], format="csr")

        self._excesses = np.arange(1, 1 + len(targets), dtype=np.int32)
        cost = np.zeros(matrix.shape[1])
        cost[self._excesses] = MAGNIFY * arm.penalties.ravel()[targets]
        self._first_weight = len(cost)
        total_weights = np.full(n_groups, MAGNIFY)
        program = Program(
            cost=cost,
            upper=np.full(len(cost), np.inf),
            matrix=matrix,
            row_lower=np.append(np.full(rows, -np.inf), total_weights),
            row_upper=np.append(MAGNIFY * arm.budgets.ravel(), total_weights),
        )
        # New columns leave the last basis feasible, so the primal simplex goes on from it.
        self._highs = highs.load(program, presolve="off", simplex_strategy=highs.PRIMAL_SIMPLEX)

    def add(self, use: Floats, groups: Ints) -> None:
        """Add a column for each of these groups, from its use [group, epoch, resource]."""
        if self._highs.getNumCol() > COLUMNS_A_ROW * self._highs.getNumRow():
            self._drop_columns()
        n = len(groups)
        entries = np.zeros((n, self._highs.getNumRow()))
        entries[:, : self.budgets.size] = use.reshape(n, -1)
        entries[np.arange(n), self.budgets.size + groups] = 1.0
        columns = sparse.csr_array(entries)
        cost, lower, upper = np.zeros(n), np.zeros(n), np.full(n, np.inf)
        self._highs.addCols(
            n, cost, lower, upper, columns.nnz, columns.indptr[:-1], columns.indices, columns.data
        )

    def turn_to_amount(self) -> None:
        """Begin the second phase: minimise b, with no more excess than there is now."""
        excesses = self._excesses
        zeros = np.zeros(len(excesses))
        present = np.maximum(np.array(self._highs.getSolution().col_value)[excesses], 0.0)
        self._highs.changeColsBounds(len(excesses), excesses, zeros, present)
        self._highs.changeColsCost(len(excesses), excesses, zeros)
        self._highs.changeColCost(0, MAGNIFY)
        self._arm = self._arm._replace(penalties=np.full(self.budgets.shape, np.inf))

    def solve(self) -> _MasterSolution:
        for _ in range(2):  # from the last basis, and then afresh
            solved = highs.solve_linear(self._highs)
            self.work += self._highs.getInfo().simplex_iteration_count * self._highs.getNumNz()
            if solved is not None and self._highs.getModelStatus() == HighsModelStatus.kOptimal:
                duals, group_costs = np.split(solved.row_duals / MAGNIFY, [self.budgets.size])
                prices = feasible(self._arm, -duals.reshape(self.budgets.shape))
                value = self._highs.getObjectiveValue() / MAGNIFY**2
                return _MasterSolution(value, prices, group_costs)
            self._highs.clearSolver()
        raise SolverError("the search for the least budget lost its accuracy; try solver=highs")

    def _drop_columns(self) -> None:
        reduced_costs = np.array(self._highs.getSolution().col_dual)[self._first_weight :]
        is_poor = reduced_costs > max(np.median(reduced_costs), 0.0)
        dropped = (self._first_weight + np.flatnonzero(is_poor)).astype(np.int32)
        self._highs.deleteCols(len(dropped), dropped)
