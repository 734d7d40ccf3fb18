"""The set of all optimal plans, a face of the relaxation's polytope.

By complementary slackness, a feasible plan is optimal just when it uses only pairs of reduced cost
zero and saturates every budget that has a price. The mean of several optimal plans is optimal,
plans every pair that one of them plans, and saturates only the budgets that they all saturate. So
there is one *widest* pattern, and if any optimal plan passes the rank test, that one does.

To find it, take the masses and slacks that are 0 in every optimal plan so far, and maximise their
sum over the face. Add those that become positive, and repeat until none does.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from wcmdp.arm import Arm
from wcmdp.arrays import Bools, Floats, Ints
from wcmdp.diagnosis.rank import Pattern
from wcmdp.limits import MASS
from wcmdp.lp.relaxation import Relaxation
from wcmdp.solvers.general.highs import load, run
from wcmdp.solvers.general.program import MAGNIFY, Program, relaxation_program

TIE = 1e-9  # a reduced cost or price below this share of the largest remaining reward is zero
LEAST_RISE = 1e-8  # a mass or slack that no optimal plan raises by this much stays zero
ENOUGH_RISE = 1e-3  # one LP raises many at once, because it gains nothing from going past this

# Limits on the work. A limit on time would make the answer depend on the machine.
MAX_COEFFICIENTS = 400_000
MAX_PAIRS = 16_000  # epochs × states × actions
MAX_PIVOTS = 20_000  # in each LP
MAX_ROUNDS = 10  # LPs


@dataclass(frozen=True, eq=False)
class Face:
    """What the search found out about the optimal plans."""

    pattern: Pattern  # of an optimal plan, the widest found
    is_widest: bool  # whether it is proved that no optimal plan has a wider one
    is_unique: bool | None  # whether there is just one optimal plan; None if that is not settled


def outer_pattern(arm: Arm, root: Relaxation, root_pattern: Pattern) -> Pattern:
    """Return the widest pattern that the root's duals permit. No optimal plan is wider."""
    tie = TIE * arm.reward_scale[:, None]
    loses_nothing = root.reduced_costs <= tie[:, :, None]
    must_saturate = arm.exact | (np.abs(root.prices * arm.cost_scale) > tie)
    return Pattern(root_pattern.planned | loses_nothing, root_pattern.saturated & must_saturate)


def explore(arm: Arm, root: Relaxation, root_pattern: Pattern, outer: Pattern) -> Face:
    """Widen the pattern of the root's plan as far as optimal plans go, within `outer`."""
    if not _may_have_other_optima(root_pattern, outer):
        return Face(root_pattern, is_widest=True, is_unique=True)
    if _is_too_large(arm):
        return Face(root_pattern, is_widest=False, is_unique=None)

    program = _optimal_plans(arm, root, outer)
    positive_at_root = _positive_variables(root_pattern)
    is_positive = positive_at_root.copy()  # in some optimal plan
    is_widest = False
    for _ in range(MAX_ROUNDS):
        candidates = np.flatnonzero(~is_positive & (program.upper > 0))
        raised = _raise_variables(program, candidates)
        if raised is None:
            break
        if not len(raised):
            is_widest = True
            break
        is_positive[raised] = True

    planned, has_slack = np.split(is_positive, [root_pattern.planned.size])
    pattern = Pattern(
        planned.reshape(root_pattern.planned.shape),
        ~has_slack.reshape(root_pattern.saturated.shape),
    )
    if not np.array_equal(is_positive, positive_at_root):
        return Face(pattern, is_widest, is_unique=False)
    return Face(pattern, is_widest, is_unique=True if is_widest else None)


def _may_have_other_optima(root_pattern: Pattern, outer: Pattern) -> bool:
    """Return False if the patterns alone prove that the root's plan is the only optimum.

    The solvers return a vertex, which is the only plan with its pattern. Any other optimal plan
    must first part from it in a state that it reaches, or free one of its budgets.
    """
    is_reached = root_pattern.planned.any(axis=2)
    has_ties = (outer.planned & ~root_pattern.planned)[is_reached].any()
    has_unpriced_budget = (root_pattern.saturated & ~outer.saturated).any()
    return bool(has_ties or (has_unpriced_budget and root_pattern.split().any()))


def _is_too_large(arm: Arm) -> bool:
    pairs = arm.rewards.size  # of all epochs
    resources = arm.budgets.shape[1]
    transitions_by_layer = arm.starts[:, -1].astype(np.int64) - arm.starts[:, 0]
    coefficients = transitions_by_layer[arm.layer].sum() + pairs * (1 + resources)
    return bool(pairs > MAX_PAIRS or coefficients > MAX_COEFFICIENTS)


def _positive_variables(pattern: Pattern) -> Bools:
    """Return which variables of `_optimal_plans` are positive in a plan with this pattern."""
    return np.concatenate([pattern.planned.ravel(), ~pattern.saturated.ravel()])


def _optimal_plans(arm: Arm, root: Relaxation, outer: Pattern) -> Program:
    """Return the face, with the variables plan[epoch, pair] and then slack[epoch, resource]."""
    relaxation = relaxation_program(arm, root.plan[0].sum(axis=1))
    rows = len(relaxation.row_upper)
    budget_rows = arm.budgets.size  # they come last
    slacks = sparse.eye_array(rows, budget_rows, k=budget_rows - rows)
    may_be_positive = _positive_variables(outer)
    return Program(
        cost=np.zeros(len(may_be_positive)),
        upper=np.where(may_be_positive, np.inf, 0.0),
        matrix=sparse.hstack([relaxation.matrix, slacks], "csr"),
        row_lower=relaxation.row_upper,
        row_upper=relaxation.row_upper,
    )


def _raise_variables(program: Program, candidates: Ints) -> Ints | None:
    """Maximise Σ min(variable, ENOUGH_RISE) over the candidates, and return those that rose.

    The result is None if the LP was not solved.
    """
    if not len(candidates):
        return candidates
    # A capped, rewarded copy of each candidate's column takes the first part of its variable.
    with_copies = Program(
        cost=np.concatenate([program.cost, np.full(len(candidates), -1.0)]),
        upper=np.concatenate([program.upper, np.full(len(candidates), MAGNIFY * ENOUGH_RISE)]),
        matrix=sparse.hstack([program.matrix, program.matrix[:, candidates]], "csr"),
        row_lower=program.row_lower,
        row_upper=program.row_upper,
    )
    for presolve in ("on", "off"):
        highs = load(with_copies, presolve=presolve, simplex_iteration_limit=MAX_PIVOTS)
        run(highs)
        status = highs.getModelStatus().name
        if status == "kIterationLimit":
            break
        point = np.array(highs.getSolution().col_value) / MAGNIFY
        if status == "kOptimal" and _is_feasible(with_copies, point):
            rises = point[len(program.cost) :]
            return candidates[rises > LEAST_RISE]
    return None


def _is_feasible(program: Program, point: Floats) -> bool:
    residuals = program.matrix @ point - program.row_upper / MAGNIFY
    return bool(max(np.abs(residuals).max(), -point.min()) <= MASS)
