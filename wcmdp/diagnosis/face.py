"""The set of all optimal plans, a face of the relaxation's polytope.

By complementary slackness, a feasible plan is optimal just when it uses only pairs of reduced cost
zero and saturates every budget that has a price. The mean of several optimal plans is optimal,
plans every pair that one of them plans, and saturates only the budgets that they all saturate. So
there is one *widest* pattern, and if any optimal plan passes the rank test, that one does.
"""

from typing import NamedTuple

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
OPENING = 1e-8  # a mass or slack that no optimal plan raises by this much stays zero
ENOUGH = 1e-3  # one LP raises many at once, because it gains nothing from going past this
MAX_COEFFICIENTS = 400_000
MAX_PAIRS = 16_000  # epochs × states × actions
MAX_PIVOTS = 20_000  # in each LP; a limit on time would make the answer depend on the machine
MAX_ROUNDS = 10


class Face(NamedTuple):
    pattern: Pattern  # of an optimal plan, the widest found
    widest: bool  # whether no optimal plan has a wider one
    unique: bool | None


def outer_pattern(arm: Arm, root: Relaxation, found: Pattern) -> Pattern:
    """What the duals permit. No optimal plan is wider."""
    tie = TIE * arm.reward_scale[:, None]
    priced = arm.exact | (np.abs(root.prices * arm.cost_scale) > tie)
    return Pattern(
        found.planned | (root.reduced_costs <= tie[:, :, None]), found.saturated & priced
    )


def explore(arm: Arm, root: Relaxation, found: Pattern, outer: Pattern) -> Face:
    """Widen the pattern `found` of the root plan as far as optimal plans go."""
    # The solvers return a vertex, which is the only plan with its pattern. Any other optimal
    # plan must first part from it in a state that it reaches, or free one of its budgets.
    reached = found.planned.any(axis=2)
    has_ties = (outer.planned & ~found.planned)[reached].any()
    may_free = (found.saturated & ~outer.saturated).any() and found.split().any()
    if not has_ties and not may_free:
        return Face(found, True, True)
    sizes = arm.starts[:, -1].astype(np.int64) - arm.starts[:, 0]
    coefficients = sizes[arm.layer].sum() + arm.rewards.size * (1 + arm.budgets.shape[1])
    if arm.rewards.size > MAX_PAIRS or coefficients > MAX_COEFFICIENTS:
        return Face(found, False, None)

    program = _optimal_plans(arm, root, outer)
    before = np.concatenate([found.planned.ravel(), ~found.saturated.ravel()])
    is_open, widest = before.copy(), False
    for _ in range(MAX_ROUNDS):
        closed = np.flatnonzero(~is_open & (program.upper > 0))
        if (raised := _raise(program, closed)) is None:
            break
        if widest := not raised.any():
            break
        is_open[closed[raised]] = True
    planned, slack = np.split(is_open, [found.planned.size])
    pattern = Pattern(planned.reshape(found.planned.shape), ~slack.reshape(found.saturated.shape))
    unique = False if (is_open != before).any() else (widest or None)
    return Face(pattern, widest, unique)


def _optimal_plans(arm: Arm, root: Relaxation, outer: Pattern) -> Program:
    """The face, with the variables plan[epoch, pair] and then slack[epoch, resource]."""
    relaxed = relaxation_program(arm, root.plan[0].sum(axis=1))
    rows, budgets = len(relaxed.row_upper), arm.budgets.size
    slacks = sparse.eye_array(rows, budgets, k=budgets - rows)
    matrix = sparse.hstack([relaxed.matrix, slacks], "csr")
    free = np.concatenate([outer.planned.ravel(), ~outer.saturated.ravel()])
    upper: Floats = np.where(free, np.inf, 0.0)
    return Program(np.zeros(len(free)), upper, matrix, relaxed.row_upper, relaxed.row_upper)


def _raise(program: Program, closed: Ints) -> Bools | None:
    """Maximise Σ min(variable, ENOUGH) over `closed`. Which ones rose; None if the LP failed."""
    if not len(closed):
        return np.zeros(0, dtype=bool)
    # A capped, rewarded copy of each column takes the first part of its variable.
    capped = Program(
        cost=np.concatenate([program.cost, np.full(len(closed), -1.0)]),
        upper=np.concatenate([program.upper, np.full(len(closed), MAGNIFY * ENOUGH)]),
        matrix=sparse.hstack([program.matrix, program.matrix[:, closed]], "csr"),
        row_lower=program.row_lower,
        row_upper=program.row_upper,
    )
    for presolve in ("on", "off"):
        highs = load(capped, presolve=presolve, simplex_iteration_limit=MAX_PIVOTS)
        run(highs)
        status = highs.getModelStatus().name
        if status == "kIterationLimit":
            break
        point = np.array(highs.getSolution().col_value) / MAGNIFY
        if status == "kOptimal" and _is_feasible(capped, point):
            return np.asarray(point[len(program.cost) :] > OPENING)
    return None


def _is_feasible(program: Program, point: Floats) -> bool:
    residual = program.matrix @ point - program.row_upper / MAGNIFY
    return bool(max(np.abs(residual).max(), -point.min()) <= MASS)
