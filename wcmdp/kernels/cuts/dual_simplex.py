"""The dual simplex method, with generalised upper bounds, for the LP of `cut_lp`.

Each pivot inverts the working basis, computes its point, and finds the constraint that the point
violates most. That is a negative pair, which then leaves the basis, or a row, which then becomes
tight. Harris's ratio test chooses what enters in its place: a pair, or the slack of a tight row.

A basis stays dual feasible when the counts or limits change and when rows are added. So each solve
starts from the basis of an earlier one.

Many solves then need no pivot, and on a small LP passing `Work` to a function costs as much as its
arithmetic. So all that `solve` calls is compiled into it, but for `_pivot`.
"""

from typing import NamedTuple

import numpy as np

from wcmdp.arrays import Ints
from wcmdp.kernels import inline, part, step
from wcmdp.kernels.cuts.basic_solution import (
    LEAST_PIVOT,
    choose_keys,
    combine_tight_rows,
    compute_duals,
    compute_point,
    invert_basis,
    states_in_play,
)
from wcmdp.kernels.cuts.cut_lp import (
    ROOT,
    THETA,
    Branches,
    CutLP,
    Work,
    basis_coefficient,
    coefficient,
)
from wcmdp.kernels.passes import add_scaled, fill

OPTIMAL, INFEASIBLE, FAILED = range(3)  # how a solve ends
PIVOTED = 3  # it goes on
NONE = -1  # in place of an index

MAX_PIVOTS = 500  # of a solve, so that one which cycles still ends
DUAL_TOLERANCE = 1e-10  # reduced costs may fall this far below 0, to let a larger pivot be chosen


class Violation(NamedTuple):
    """The constraint that a pivot mends. At most one of `unknown` and `row` is not NONE."""

    unknown: int  # it is negative, or else its key is
    row: int
    side: float  # 1 if the row is above its limit; -1 if an exact budget is below it


@step
def solve(lp: CutLP, tree: Branches, node: int, counts: Ints, work: Work) -> int:
    """Solve from `work.basis`, under the branches from the root to `node`. Return how it ended."""
    states = states_in_play(lp, counts, work)
    for pivots in range(MAX_PIVOTS):
        if not invert_basis(lp, tree, work):
            return FAILED
        compute_duals(lp, work)
        combine_tight_rows(lp, tree, work, states, work.duals, work.charges)
        if pivots == 0:
            choose_keys(lp, work, states)
        compute_point(lp, tree, work, states, counts)
        violation = _largest_violation(lp, tree, node, work)
        if violation.unknown == NONE and violation.row == NONE:
            return OPTIMAL
        status = _pivot(lp, tree, work, states, violation)
        if status != PIVOTED:
            return status
    return FAILED


@step
def _pivot(lp: CutLP, tree: Branches, work: Work, states: Ints, violation: Violation) -> int:
    """Mend the violation by one change of the basis. Return PIVOTED, or else how the solve ends."""
    key_leaves = _key_leaves(work, violation)
    _compute_multipliers(lp, tree, work, violation, key_leaves)
    _compute_pivot_row(lp, tree, work, states, violation, key_leaves)
    longest_step = _longest_dual_step(lp, work, states)
    entering, released = _largest_pivot(lp, work, states, longest_step)
    if entering == NONE and released == NONE:
        return INFEASIBLE
    has_room = _exchange(lp, work, violation, key_leaves, entering, released)
    return PIVOTED if has_room else FAILED


@part
def _largest_violation(lp: CutLP, tree: Branches, node: int, work: Work) -> Violation:
    """Return the constraint that the point violates most, if any by more than the tolerance."""
    basis = work.basis
    resources = len(lp.exact)
    theta = work.unknowns[THETA]
    largest = lp.tolerance

    worst_unknown = NONE
    for unknown in range(1, basis.size[0]):
        shortfall = -min(work.unknowns[unknown], work.point[basis.keys[unknown]])
        if shortfall > largest:
            worst_unknown = unknown
            largest = shortfall

    for i in range(basis.size[0]):  # round-off must not bring a tight row in twice
        row = basis.rows[i]
        if row < len(lp.limits):
            work.use[row] = lp.limits[row] + (theta if row >= resources else 0.0)
    worst_row = NONE
    side = 1.0
    for row in range(len(lp.limits)):
        excess = work.use[row] - lp.limits[row] - (theta if row >= resources else 0.0)
        if excess > largest or (row < resources and lp.exact[row] and -excess > largest):
            worst_row = row
            side = np.sign(excess)
            largest = abs(excess)

    while node > ROOT:
        excess = tree.sign[node] * work.point[tree.pair[node]] - tree.limit[node]
        if excess > largest:
            worst_row = len(lp.limits) + node
            side = 1.0
            largest = excess
        node = tree.parent[node]
    return Violation(worst_unknown if worst_row == NONE else NONE, worst_row, side)


@part
def _key_leaves(work: Work, violation: Violation) -> bool:
    """Return whether the most negative pair is the key of the violation's unknown."""
    unknown = violation.unknown
    return unknown != NONE and work.unknowns[unknown] > work.point[work.basis.keys[unknown]]


@part
def _compute_multipliers(
    lp: CutLP, tree: Branches, work: Work, violation: Violation, key_leaves: bool
) -> None:
    """Set `per_tight_row` to the mix of the tight rows that expresses the violated constraint."""
    basis = work.basis
    size = basis.size[0]
    fill(work.per_tight_row, 0.0)
    for unknown in range(size):
        if violation.row != NONE:
            factor = -violation.side * basis_coefficient(lp, tree, basis, violation.row, unknown)
        elif key_leaves:  # a key holds the arms that its state's unknowns do not
            same_state = unknown != THETA and basis.keys[unknown] == basis.keys[violation.unknown]
            factor = -1.0 if same_state else 0.0
        else:
            factor = 1.0 if unknown == violation.unknown else 0.0
        add_scaled(work.per_tight_row[:size], factor, work.inverse[unknown, size : 2 * size])


@part
def _compute_pivot_row(
    lp: CutLP, tree: Branches, work: Work, states: Ints, violation: Violation, key_leaves: bool
) -> None:
    """Set `pivot_row`. An arm moved from a key to a pair adds their difference to the excess."""
    basis = work.basis
    combine_tight_rows(lp, tree, work, states, work.per_tight_row, work.pivot_row)
    if violation.row != NONE:
        for state in states:
            for pair in range(state * lp.actions, (state + 1) * lp.actions):
                work.pivot_row[pair] += violation.side * coefficient(lp, tree, violation.row, pair)
    elif key_leaves:
        key = basis.keys[violation.unknown]
        first = key - key % lp.actions
        for pair in range(first, first + lp.actions):
            if pair != key:
                work.pivot_row[pair] += 1.0
    for unknown in range(1, basis.size[0]):  # a pair that is basic already must not enter
        work.pivot_row[basis.non_keys[unknown]] = work.pivot_row[basis.keys[unknown]]


@inline
def _reduced_cost(lp: CutLP, work: Work, pair: int, key: int) -> float:
    return lp.loss[pair] + work.charges[pair] - lp.loss[key] - work.charges[key]


@inline
def _is_equation(lp: CutLP, row: int) -> bool:
    return row < len(lp.exact) and lp.exact[row]


@part
def _longest_dual_step(lp: CutLP, work: Work, states: Ints) -> float:
    """Return the longest step that keeps the duals nearly feasible: Harris's first pass."""
    longest = np.inf
    for state in states:
        key = work.key[state]
        for pair in range(state * lp.actions, (state + 1) * lp.actions):
            pivot = work.pivot_row[key] - work.pivot_row[pair]
            if pivot > LEAST_PIVOT:
                cost = _reduced_cost(lp, work, pair, key)
                longest = min(longest, (max(cost, 0.0) + DUAL_TOLERANCE) / pivot)
    for i in range(work.basis.size[0]):
        pivot = -work.per_tight_row[i]
        if pivot > LEAST_PIVOT and not _is_equation(lp, work.basis.rows[i]):
            longest = min(longest, (max(work.duals[i], 0.0) + DUAL_TOLERANCE) / pivot)
    return longest


@part
def _largest_pivot(lp: CutLP, work: Work, states: Ints, longest_step: float) -> tuple[int, int]:
    """Choose the largest pivot within that step: Harris's second pass.

    Return the pair that enters, and the place of the tight row that is released. At most one of
    them is not NONE.
    """
    entering = NONE
    released = NONE
    largest = LEAST_PIVOT
    for state in states:
        key = work.key[state]
        for pair in range(state * lp.actions, (state + 1) * lp.actions):
            pivot = work.pivot_row[key] - work.pivot_row[pair]
            if pivot > largest:
                cost = _reduced_cost(lp, work, pair, key)
                if cost <= longest_step * pivot and cost < np.inf:
                    entering = pair
                    largest = pivot
    for i in range(work.basis.size[0]):
        pivot = -work.per_tight_row[i]
        is_candidate = pivot > largest and not _is_equation(lp, work.basis.rows[i])
        if is_candidate and work.duals[i] <= longest_step * pivot:
            entering = NONE
            released = i
            largest = pivot
    return entering, released


@part
def _exchange(
    lp: CutLP, work: Work, violation: Violation, key_leaves: bool, entering: int, released: int
) -> bool:
    """Change the basis by one pivot. Return False if it has no room for another tight row."""
    basis = work.basis
    size = basis.size[0]
    if key_leaves:  # the unknown becomes its state's key, and so gives up its place
        pair = basis.non_keys[violation.unknown]
        work.key[pair // lp.actions] = pair

    if violation.row != NONE and released != NONE:  # a row replaces a row
        basis.rows[released] = violation.row
    elif violation.row != NONE:  # a row and a pair join
        if size == len(basis.rows):
            return False
        basis.rows[size] = violation.row
        basis.non_keys[size] = entering
        basis.size[0] = size + 1
    elif released != NONE:  # a row and a pair leave, and the last ones take their places
        basis.rows[released] = basis.rows[size - 1]
        basis.non_keys[violation.unknown] = basis.non_keys[size - 1]
        basis.size[0] = size - 1
    else:  # a pair replaces a pair
        basis.non_keys[violation.unknown] = entering

    for unknown in range(1, basis.size[0]):
        basis.keys[unknown] = work.key[basis.non_keys[unknown] // lp.actions]
    return True
