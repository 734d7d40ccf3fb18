"""The dual simplex on a basis of keys and extras (generalised upper bounding).

Between two solves only the start changes, so an optimal basis stays dual feasible. Each pivot
drives out one negative variable at the price of two forward passes and one backward pass.
"""

import numpy as np

from wcmdp.arm import Arm
from wcmdp.arrays import Bools, Floats, Ints
from wcmdp.kernels import kernel, part, step
from wcmdp.kernels.certificate import certified
from wcmdp.kernels.lanes import LANES, load, store
from wcmdp.kernels.passes import add_row, copy, fill, follow, send
from wcmdp.kernels.simplex.basis import (
    ACTION,
    ARTIFICIAL,
    EXCESS,
    SLACK,
    Basis,
    Work,
    add_column,
    inner,
    mark_reached,
    read_duals,
    read_plan,
    restrict,
    settle,
    slack_gain,
)
from wcmdp.kernels.simplex.ratio import choose_entering
from wcmdp.kernels.simplex.tiles import Tiles, sweep
from wcmdp.limits import OVERDRAWN


@step
def choose_leaving(tiles: Tiles, basis: Basis, work: Work) -> tuple[int, bool]:
    """The extra to drive out, or -1; and whether it is the key of its state that is negative.

    No other key needs a look: a negative mass elsewhere has a negative one upstream.
    """
    leaving, is_key, best = -1, False, -1.0
    for e in range(len(basis.extras)):
        kind, amount, key_mass = basis.extras[e, 0], work.amounts[e], 0.0
        if kind == ACTION:
            key_mass = work.mass[basis.extras[e, 1], tiles.state_of[basis.extras[e, 2]]]
        worst = min(amount, key_mass) if kind != ARTIFICIAL else amount
        if worst < -OVERDRAWN or kind == ARTIFICIAL:
            score = worst * worst / inner(basis.inverse[e], basis.inverse[e])
            if score > best:
                leaving, is_key, best = e, kind == ACTION and key_mass < amount, score
    return leaving, is_key


@part
def swap_key(arm: Arm, tiles: Tiles, basis: Basis, work: Work, e: int) -> None:
    """Exchange extra `e` with the key of its state. The solution stays as it is."""
    epoch, slot = basis.extras[e, 1], basis.extras[e, 2]
    state, row, chance = tiles.state_of[slot], work.row, work.values
    # The new row of W⁻¹ sums each extra's row, times what a unit of it adds to this key's mass.
    fill(row, 0.0)
    fill(chance[epoch], 0.0)
    chance[epoch, state] = 1.0
    paid = np.bool_(False)
    sweep(arm, tiles, work.reach, basis.key, paid, row, epoch - 1, epoch, chance, work.gain)
    for f in range(len(basis.extras)):
        when, other = basis.extras[f, 1], basis.extras[f, 2]
        if basis.extras[f, 0] == ACTION and when <= epoch:
            added = work.gain[when, other] if when < epoch else -chance[when, tiles.state_of[other]]
            add_row(row, added, basis.inverse[f])
    copy(row, basis.inverse[e])
    basis.extras[e, 2], basis.key[epoch, state] = basis.key[epoch, state], slot
    work.amounts[e], work.mass[epoch, state] = work.mass[epoch, state], work.amounts[e]


@part
def pivot_row(arm: Arm, tiles: Tiles, basis: Basis, work: Work, e: int, sign: float) -> int:
    """Put ± row `e` of W⁻¹, scaled, in `work.row`, and each slot's entry in `work.gain`.

    Returns the last epoch that can have a non-zero entry.
    """
    largest, last, row = 0.0, 0, work.row
    for k in range(len(work.amounts)):
        largest = max(largest, abs(basis.inverse[e, k]))
        if basis.inverse[e, k] != 0.0:
            last = k
    for k in range(0, len(row), LANES):
        store(row, k, load(basis.inverse[e], k) * (sign / largest))
    last //= arm.budgets.shape[1]
    paid = np.bool_(False)
    sweep(arm, tiles, work.reach, basis.key, paid, row, last, last, work.values, work.gain)
    return last


@step
def advance(arm: Arm, basis: Basis, work: Work, last: int, distance: float) -> None:
    """Move the reduced costs along the pivot row."""
    if arm.plain:
        add_row(basis.slack_reduced, distance, work.row)
    else:
        add_row(basis.excess_reduced, -distance, work.row)
        for k in range(len(work.amounts)):
            basis.slack_reduced[k] += distance * slack_gain(arm, work.row, k)
    for epoch in range(last + 1):
        gain, reduced = work.gain[epoch], basis.reduced[epoch]
        for state in work.reach.states[epoch, : work.reach.sizes[epoch]]:
            for action in range(arm.actions):
                slot = state * arm.actions + action * LANES
                store(reduced, slot, load(reduced, slot) + distance * load(gain, slot))


@part
def replace_extra(
    arm: Arm, tiles: Tiles, basis: Basis, work: Work, e: int, kind: int, epoch: int, index: int
) -> None:
    """Make (kind, epoch, index) extra `e`: a rank-one update of W⁻¹ and of the amounts."""
    column, inverse = work.use, basis.inverse
    fill(column, 0.0)
    if kind != ACTION:
        add_column(arm, kind, index, 1.0, column)
        (basis.slack_reduced if kind == SLACK else basis.excess_reduced)[index] = np.inf
    else:
        fill(work.flow[epoch:], 0.0)
        work.flow[epoch, tiles.state_of[index]] = -1.0
        send(arm, epoch, index, 1.0, work.flow, column)
        follow(arm, basis.key, epoch, work.flow, column, work.trail)
        basis.reduced[epoch, index] = np.inf
    first = epoch * arm.budgets.shape[1] // LANES * LANES  # the column is zero before its epoch
    pivot = inner(inverse[e, first:], column[first:])
    for k in range(0, len(column), LANES):
        store(inverse[e], k, load(inverse[e], k) / pivot)
    work.amounts[e] /= pivot
    for f in range(len(inverse)):
        entry = inner(inverse[f, first:], column[first:])
        if f != e and entry != 0.0:
            add_row(inverse[f], -entry, inverse[e])
            work.amounts[f] -= entry * work.amounts[e]
    basis.extras[e, 0], basis.extras[e, 1], basis.extras[e, 2] = kind, epoch, index


@part
def pivot(arm: Arm, tiles: Tiles, basis: Basis, work: Work, e: int) -> bool:
    """Drive extra `e` to zero and out of the basis. False if nothing can take its place."""
    sign = 1.0 if work.amounts[e] < 0.0 else -1.0
    old_kind, old_epoch, old_index = basis.extras[e, 0], basis.extras[e, 1], basis.extras[e, 2]
    for _ in range(2):
        last = pivot_row(arm, tiles, basis, work, e, sign)
        kind, epoch, index, distance = choose_entering(arm, tiles, basis, work, last)
        advance(arm, basis, work, last, distance)
        if index >= 0 or abs(work.amounts[e]) > OVERDRAWN:
            break
        sign = -sign  # an artificial at zero may leave in either direction
    if index < 0:
        return False

    if old_kind == ACTION:
        basis.reduced[old_epoch, old_index] = distance * work.gain[old_epoch, old_index]
    elif old_kind == SLACK:
        basis.slack_reduced[old_index] = distance * slack_gain(arm, work.row, old_index)
    elif old_kind == EXCESS:
        basis.excess_reduced[old_index] = -distance * work.row[old_index]
    replace_extra(arm, tiles, basis, work, e, kind, epoch, index)
    return True


@kernel
def solve_all(
    plain: Arm,
    arm: Arm,
    tiles: Tiles,
    warm: Basis,
    warm_prices: Floats,
    warm_values: Floats,
    starts: Floats,
    first_budgets: Floats,
    max_pivots: int,
    everywhere: bool,
    basis: Basis,
    work: Work,
    plan: Floats,
    scratch: Floats,
    plans: Floats,
    prices: Floats,
    proven: Bools,
    pivots: Ints,
) -> None:
    """Solve from each of `starts`, each time from the basis `warm`. `arm` is `plain`, tiled.

    `plans[i]` gets the first epochs of the plan, and `proven[i]` its certificate. If the last
    start needed pivots, `basis` is left as its final basis: dual feasible at the states that the
    start can reach or, on request, `everywhere`. If there are `first_budgets`, each start's are
    written into the budgets that both arms share.
    """
    for i in range(len(starts)):
        start, current, values, pivots[i] = starts[i], warm, warm_values, 0
        fill(work.amounts, 0.0)
        if len(first_budgets):
            copy(first_budgets[i], arm.budgets[0])
        while True:
            settle(arm, tiles, current, start, work)
            e, is_key = choose_leaving(tiles, current, work)
            if e < 0 or pivots[i] == max_pivots:
                break
            if pivots[i] == 0:
                mark_reached(plain, tiles, warm, start, everywhere, work)
                restrict(arm, warm, basis, work)
                current = basis
            pivots[i] += 1
            if is_key:
                swap_key(arm, tiles, basis, work, e)
            if not pivot(arm, tiles, basis, work, e):
                break

        read_plan(tiles, current, work, plan)
        if pivots[i] == 0:
            copy(warm_prices, prices[i])
        else:
            read_duals(arm, tiles, basis, work, prices[i])
            values = work.values[0]
        proven[i] = certified(plain, start, plan, prices[i], values, scratch, work.use)
        copy(plan[: plans.shape[1]], plans[i])
