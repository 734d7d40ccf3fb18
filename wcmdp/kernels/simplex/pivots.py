"""The dual simplex on a basis of keys and extras (generalised upper bounding).

Between two solves only the start changes, so an optimal basis stays dual feasible. Each pivot
drives out one negative variable at the price of two forward passes and one backward pass.

What `solve_all` calls for every start is `@inline`. A real call copies each field of the arm, the
basis and the work to the stack, and on a small model that costs more than the solve.
"""

from typing import NamedTuple

import numpy as np

from wcmdp.arm import Arm
from wcmdp.arrays import Bools, Floats, Ints
from wcmdp.kernels import inline, kernel, part
from wcmdp.kernels.certificate import certified
from wcmdp.kernels.lanes import LANES, load, store
from wcmdp.kernels.passes import add_row, copy, fill, forward_pass, take_pair
from wcmdp.kernels.simplex.basis import (
    ACTION,
    ARTIFICIAL,
    EPOCH,
    EXCESS,
    KIND,
    POSITION,
    SLACK,
    Basis,
    Variable,
    Work,
    add_column,
    copy_where_reached,
    dot_slack_column,
    extra_at,
    mark_reached,
    padded_dot,
)
from wcmdp.kernels.simplex.ratio import choose_entering
from wcmdp.kernels.simplex.solution import WarmStart, read_duals, read_plan, solve_primal
from wcmdp.kernels.simplex.tiles import Tiles, backward_pass
from wcmdp.limits import OVERDRAWN


class Solutions(NamedTuple):
    """The arrays that `solve_all` fills."""

    plans: Floats  # [start, epoch, pair], as many of the first epochs as there is room for
    prices: Floats  # [start, budget row]
    proven: Bools  # [start], whether the plan and the prices passed the certificate
    pivots: Ints  # [start]


class Leaving(NamedTuple):
    """What the next pivot is to drive out of the basis."""

    extra: int  # -1 if the basis is primal feasible, and so optimal
    is_key: bool  # whether it is not that extra, but the key of its state, which is more negative


@kernel
def solve_all(
    untiled: Arm,
    arm: Arm,
    tiles: Tiles,
    warm: WarmStart,
    starts: Floats,
    first_budgets: Floats,
    max_pivots: int,
    everywhere: bool,
    basis: Basis,
    work: Work,
    plan: Floats,
    scratch: Floats,
    solutions: Solutions,
) -> None:
    """Solve from each of `starts[start, state]`, each time from the basis of `warm`.

    Args:
        untiled: the arm with its pairs, which the certificate takes.
        arm: the same arm, tiled.
        first_budgets: [start, resource], or empty. Each start's are written into the first epoch
            of the budgets, which the two arms must then share.
        everywhere: keep the basis dual feasible at all states, not just those that a start reaches.
        basis: a working copy of the warm basis. If the last start needed pivots, it is left as
            that start's final basis.
        plan: scratch space [epoch, pair].
        scratch: scratch space [epoch, state].
    """
    for i in range(len(starts)):
        start = starts[i]
        if len(first_budgets):
            copy(first_budgets[i], arm.budgets[0])
        fill(work.amounts, 0.0)
        solve_primal(arm, tiles, warm.basis, start, work)
        leaving = choose_leaving(tiles, warm.basis, work)

        prices = solutions.prices[i]
        if leaving.extra < 0 or max_pivots == 0:
            solutions.pivots[i] = 0
            read_plan(tiles, warm.basis, work, plan)
            copy(warm.prices, prices)
            values = warm.values[0]
        else:
            mark_reached(untiled, tiles, warm.basis, start, everywhere, work)
            copy_where_reached(arm, warm.basis, basis, work)
            pivots, last_epoch = dual_simplex(arm, tiles, basis, start, work, leaving, max_pivots)
            solutions.pivots[i] = pivots
            read_plan(tiles, basis, work, plan)
            read_duals(arm, tiles, warm, basis, last_epoch, work, prices)
            values = work.values[0]
        solutions.proven[i] = certified(untiled, start, plan, prices, values, scratch, work.use)
        copy(plan[: solutions.plans.shape[1]], solutions.plans[i])


@part
def dual_simplex(
    arm: Arm,
    tiles: Tiles,
    basis: Basis,
    start: Floats,
    work: Work,
    first_leaving: Leaving,
    max_pivots: int,
) -> tuple[int, int]:
    """Pivot until the basis is optimal, or no pivot is left.

    Returns how many were made, and the last epoch whose prices they can have changed.
    """
    leaving = first_leaving
    pivots = 0
    last_changed = 0
    while leaving.extra >= 0 and pivots < max_pivots:
        pivots += 1
        if leaving.is_key:
            swap_with_key(arm, tiles, basis, work, leaving.extra)
        last_epoch = last_epoch_of_row(arm, basis.inverse[leaving.extra])
        last_changed = max(last_changed, last_epoch)
        if not pivot(arm, tiles, basis, work, leaving.extra, last_epoch):
            break
        solve_primal(arm, tiles, basis, start, work)
        leaving = choose_leaving(tiles, basis, work)
    return pivots, last_changed


@inline
def choose_leaving(tiles: Tiles, basis: Basis, work: Work) -> Leaving:
    """Return the most infeasible basic variable.

    The candidates are the artificials, and the extras that are negative or whose key is. No other
    key needs a look: a negative mass elsewhere has a negative one upstream. As in dual
    steepest-edge pricing, each infeasibility is measured against the length of its row of W⁻¹.
    """
    leaving = -1
    key_is_negative = False
    best_score = -1.0
    for i in range(len(basis.extras)):
        extra = extra_at(basis.extras, i)
        amount = work.amounts[i]
        key_mass = 0.0
        if extra.kind == ACTION:
            key_mass = work.mass[extra.epoch, tiles.state_of[extra.position]]
        infeasibility = amount if extra.kind == ARTIFICIAL else min(amount, key_mass)
        if infeasibility < -OVERDRAWN or extra.kind == ARTIFICIAL:
            squared_length = padded_dot(basis.inverse[i], basis.inverse[i])
            score = infeasibility * infeasibility / squared_length
            if score > best_score:
                leaving = i
                key_is_negative = extra.kind == ACTION and key_mass < amount
                best_score = score
    return Leaving(leaving, key_is_negative)


@part
def swap_with_key(arm: Arm, tiles: Tiles, basis: Basis, work: Work, leaving: int) -> None:
    """Exchange an ACTION extra with the key of its state, so that a pivot can drive the key out.

    The solution stays as it is. The key's row of W⁻¹ is the sum of the extras' rows, each times
    what a unit of that extra adds to the key's mass.
    """
    swapped = extra_at(basis.extras, leaving)
    epoch = swapped.epoch
    state = tiles.state_of[swapped.position]

    # With a value of 1 at this state and no other earnings, a value is a chance of arriving here.
    chances = work.values
    added_chances = work.advantage
    fill(chances[epoch], 0.0)
    chances[epoch, state] = 1.0
    fill(work.weights, 0.0)
    with_rewards = np.bool_(False)
    backward_pass(
        arm, tiles, work.reach, basis.key, with_rewards, work.weights, epoch - 1, epoch, chances,
        added_chances,
    )  # fmt: skip

    key_row = work.weights  # still zero
    for i in range(len(basis.extras)):
        extra = extra_at(basis.extras, i)
        if extra.kind != ACTION or extra.epoch > epoch:
            continue
        if extra.epoch < epoch:
            added_mass = added_chances[extra.epoch, extra.position]
        else:  # an extra of this very state takes its mass from the key
            added_mass = -chances[epoch, tiles.state_of[extra.position]]
        add_row(key_row, added_mass, basis.inverse[i])
    copy(key_row, basis.inverse[leaving])

    basis.extras[leaving, POSITION] = basis.key[epoch, state]
    basis.key[epoch, state] = swapped.position
    work.amounts[leaving], work.mass[epoch, state] = work.mass[epoch, state], work.amounts[leaving]


@part
def last_epoch_of_row(arm: Arm, inverse_row: Floats) -> int:
    """Return the last epoch in which a row of W⁻¹, and so its pivot row, is not zero."""
    row = arm.budgets.size - 1
    while row > 0 and inverse_row[row] == 0.0:
        row -= 1
    return row // arm.budgets.shape[1]


@part
def pivot(arm: Arm, tiles: Tiles, basis: Basis, work: Work, leaving: int, last_epoch: int) -> bool:
    """Drive an extra to zero and out of the basis. Return False if nothing can take its place."""
    old = extra_at(basis.extras, leaving)
    sign = 1.0 if work.amounts[leaving] < 0.0 else -1.0
    for _ in range(2):  # an artificial at zero may leave in either direction
        compute_pivot_row(arm, tiles, basis, work, leaving, sign, last_epoch)
        entering, length = choose_entering(arm, tiles, basis, work, last_epoch)
        take_dual_step(arm, basis, work, last_epoch, length)
        if entering.position >= 0 or abs(work.amounts[leaving]) > OVERDRAWN:
            break
        sign = -sign
    if entering.position < 0:
        return False

    # While it was basic, the leaving variable's reduced cost was zero, and was kept as infinite.
    position = old.position
    if old.kind == ACTION:
        basis.reduced[old.epoch, position] = length * work.advantage[old.epoch, position]
    elif old.kind == SLACK:
        basis.slack_reduced[position] = length * dot_slack_column(arm, work.weights, position)
    elif old.kind == EXCESS:
        basis.excess_reduced[position] = -length * work.weights[position]
    replace_extra(arm, tiles, basis, work, leaving, entering)
    return True


@part
def compute_pivot_row(
    arm: Arm, tiles: Tiles, basis: Basis, work: Work, leaving: int, sign: float, last_epoch: int
) -> None:
    """Compute the pivot row, which is zero after `last_epoch`.

    `work.weights` gets the leaving extra's row of W⁻¹ times `sign`, scaled to a largest entry of 1.
    `work.advantage[epoch, slot]` gets that row times each action's column.
    """
    inverse_row = basis.inverse[leaving]
    largest = 0.0
    for row in range((last_epoch + 1) * arm.budgets.shape[1]):
        largest = max(largest, abs(inverse_row[row]))
    for row in range(0, len(work.weights), LANES):
        store(work.weights, row, load(inverse_row, row) * (sign / largest))
    with_rewards = np.bool_(False)
    backward_pass(
        arm, tiles, work.reach, basis.key, with_rewards, work.weights, last_epoch, last_epoch,
        work.values, work.advantage,
    )  # fmt: skip


@inline
def take_dual_step(arm: Arm, basis: Basis, work: Work, last_epoch: int, length: float) -> None:
    """Add `length` times the pivot row to the reduced costs."""
    if arm.plain:  # each slack's column is then a unit vector, and there is no excess
        add_row(basis.slack_reduced, length, work.weights)
    else:
        add_row(basis.excess_reduced, -length, work.weights)
        for row in range(len(work.amounts)):
            basis.slack_reduced[row] += length * dot_slack_column(arm, work.weights, row)
    for epoch in range(last_epoch + 1):
        slopes = work.advantage[epoch]
        reduced = basis.reduced[epoch]
        for first_state in work.reach.states[epoch, : work.reach.sizes[epoch]]:
            for action in range(arm.actions):
                slot = first_state * arm.actions + action * LANES
                store(reduced, slot, load(reduced, slot) + length * load(slopes, slot))


@part
def replace_extra(
    arm: Arm, tiles: Tiles, basis: Basis, work: Work, leaving: int, entering: Variable
) -> None:
    """Put `entering` in an extra's place, by a Gauss–Jordan step on W⁻¹ and the amounts."""
    column = work.use
    fill(column, 0.0)
    if entering.kind == ACTION:  # one unit leaves its state's key, and takes this action instead
        fill(work.flow[entering.epoch :], 0.0)
        work.flow[entering.epoch, tiles.state_of[entering.position]] = -1.0
        take_pair(arm, entering.epoch, entering.position, 1.0, work.flow, column)
        forward_pass(arm, basis.key, entering.epoch, work.flow, column, work.indices)
        basis.reduced[entering.epoch, entering.position] = np.inf
    else:
        add_column(arm, entering, 1.0, column)
        reduced = basis.slack_reduced if entering.kind == SLACK else basis.excess_reduced
        reduced[entering.position] = np.inf

    # The column is zero before its epoch, so the dot products start at the vector that has it.
    first_row = entering.epoch * arm.budgets.shape[1]
    first = first_row // LANES * LANES
    inverse = basis.inverse
    pivot_entry = padded_dot(inverse[leaving, first:], column[first:])
    for row in range(0, len(column), LANES):
        store(inverse[leaving], row, load(inverse[leaving], row) / pivot_entry)
    work.amounts[leaving] /= pivot_entry
    for i in range(len(inverse)):
        entry = padded_dot(inverse[i, first:], column[first:])
        if i != leaving and entry != 0.0:
            add_row(inverse[i], -entry, inverse[leaving])
            work.amounts[i] -= entry * work.amounts[leaving]

    basis.extras[leaving, KIND] = entering.kind
    basis.extras[leaving, EPOCH] = entering.epoch
    basis.extras[leaving, POSITION] = entering.position
