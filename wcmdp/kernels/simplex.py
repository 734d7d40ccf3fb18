"""The dual simplex on a basis of keys and extras (generalised upper bounding).

Between two solves only the start changes, so an optimal basis stays dual feasible. Each pivot
drives out one negative variable at the price of two forward passes and one backward pass.
"""

import numpy as np

from wcmdp.arrays import Bools, Floats
from wcmdp.kernels import kernel, step
from wcmdp.kernels.arm import Arm
from wcmdp.kernels.basis import (
    ACTION,
    ARTIFICIAL,
    SLACK,
    Basis,
    Work,
    copy_basis,
    read_plan,
    read_prices,
    restrict,
    settle,
)
from wcmdp.kernels.certificate import certified
from wcmdp.kernels.passes import (
    add_costs,
    add_scaled,
    advantages,
    best_response,
    copy,
    dot,
    expected,
    fill,
    follow,
    send,
    signed,
)

NEGATIVE = -1e-12  # a smaller amount is infeasible
PIVOT = 1e-9  # the smallest pivot, as a share of the row's largest entry in W⁻¹


@step
def choose_leaving(arm: Arm, basis: Basis, work: Work) -> tuple[int, bool]:
    """The extra to drive out, or -1; and whether it is the key of its state that is negative.

    No other key needs a look: a negative mass elsewhere has a negative one upstream.
    """
    leaving, is_key, best = -1, False, -1.0
    for e in range(len(basis.extras)):
        kind, amount, key_mass = basis.extras[e, 0], work.amounts[e], 0.0
        if kind == ACTION:
            key_mass = work.mass[basis.extras[e, 1], basis.extras[e, 2] // arm.actions]
        worst = min(amount, key_mass) if kind != ARTIFICIAL else amount
        if worst < NEGATIVE or kind == ARTIFICIAL:
            score = worst * worst / dot(basis.inverse[e], basis.inverse[e])
            if score > best:
                leaving, is_key, best = e, kind == ACTION and key_mass < amount, score
    return leaving, is_key


@step
def swap_key(arm: Arm, basis: Basis, work: Work, e: int) -> None:
    """Exchange extra `e` with the key of its state. The solution stays as it is."""
    epoch, pair = basis.extras[e, 1], basis.extras[e, 2]
    state = pair // arm.actions
    # The new row of W⁻¹ sums each extra's row, times what a unit of it adds to this key's mass.
    fill(work.row, 0.0)
    chance = work.flow  # of getting from an earlier epoch and state to this one
    fill(chance[epoch], 0.0)
    chance[epoch, state] = 1.0
    for t in range(epoch - 1, -1, -1):
        ahead = chance[t + 1]
        for s in work.reach.states[t, : work.reach.sizes[t]]:
            chance[t, s] = expected(arm, t, signed(basis.key[t, s]), ahead)
    for f in range(len(basis.extras)):
        when, other = basis.extras[f, 1], basis.extras[f, 2]
        if basis.extras[f, 0] == ACTION and when <= epoch:
            arriving = expected(arm, when, other, chance[when + 1]) if when < epoch else 0.0
            add_scaled(work.row, arriving - chance[when, other // arm.actions], basis.inverse[f])
    copy(work.row, basis.inverse[e])
    basis.extras[e, 2], basis.key[epoch, state] = basis.key[epoch, state], pair
    work.amounts[e] = work.mass[epoch, state]


@step
def pivot_row(arm: Arm, basis: Basis, work: Work, e: int, sign: float) -> int:
    """Put ± row `e` of W⁻¹, scaled, in `work.row`, and each pair's entry in `work.gain`.

    Returns the last epoch that can have a non-zero entry.
    """
    largest, last = 0.0, 0
    for k in range(len(work.row)):
        largest = max(largest, abs(basis.inverse[e, k]))
        if basis.inverse[e, k] != 0.0:
            last = k
    for k in range(len(work.row)):
        work.row[k] = basis.inverse[e, k] * (sign / largest)
    last //= arm.budgets.shape[1]
    fill(work.gain[: last + 1], 0.0)
    for epoch in range(last + 1):
        add_costs(arm, epoch, 1.0, work.row, work.gain[epoch])
    advantages(arm, basis.key, work.reach, last, work.gain, work.value)
    return last


@step
def choose_entering(basis: Basis, work: Work, last: int) -> tuple[int, int, int, float]:
    """The ratio test: the variable whose reduced cost reaches zero first, and that distance."""
    kind, when, index, distance = SLACK, 0, -1, np.inf
    for k in range(len(work.row)):
        if work.row[k] < -PIVOT and basis.slack_reduced[k] < distance * -work.row[k]:
            index, distance = k, basis.slack_reduced[k] / -work.row[k]
    for epoch in range(last + 1):
        gain, reduced, nearer = work.gain[epoch], basis.reduced[epoch], 0
        for pair in range(len(gain)):  # this loop vectorises, and spares most epochs the next
            nearer += (reduced[pair] < distance * -gain[pair]) & (gain[pair] < -PIVOT)
        for pair in range(len(gain) if nearer else 0):
            if (reduced[pair] < distance * -gain[pair]) & (gain[pair] < -PIVOT):
                kind, when, index = ACTION, epoch, pair
                distance = max(reduced[pair], 0.0) / -gain[pair]
    return kind, when, index, max(distance, 0.0)


@step
def replace_extra(
    arm: Arm, basis: Basis, work: Work, e: int, kind: int, epoch: int, index: int
) -> None:
    """Make (kind, epoch, index) extra `e`: a rank-one update of W⁻¹ and of the amounts."""
    column, inverse = work.use, basis.inverse
    fill(column, 0.0)
    if kind == SLACK:
        column[index] = 1.0
        basis.slack_reduced[index] = np.inf
    else:
        fill(work.flow[epoch:], 0.0)
        work.flow[epoch, index // arm.actions] = -1.0
        send(arm, epoch, index, 1.0, work.flow, column)
        follow(arm, basis.key, epoch, work.flow, column, work.occupied)
        basis.reduced[epoch, index] = np.inf
    first = epoch * arm.budgets.shape[1]  # the column is zero before its epoch
    pivot = dot(inverse[e, first:], column[first:])
    for k in range(len(column)):
        inverse[e, k] /= pivot
    work.amounts[e] /= pivot
    for f in range(len(column)):
        entry = dot(inverse[f, first:], column[first:])
        if f != e and entry != 0.0:
            add_scaled(inverse[f], -entry, inverse[e])
            work.amounts[f] -= entry * work.amounts[e]
    basis.extras[e, 0], basis.extras[e, 1], basis.extras[e, 2] = kind, epoch, index


@step
def pivot(arm: Arm, basis: Basis, work: Work, e: int) -> bool:
    """Drive extra `e` to zero and out of the basis. False if nothing can take its place."""
    sign = 1.0 if work.amounts[e] < 0.0 else -1.0
    for _ in range(2):
        last = pivot_row(arm, basis, work, e, sign)
        kind, epoch, index, distance = choose_entering(basis, work, last)
        if index >= 0 or abs(work.amounts[e]) > -NEGATIVE:
            break
        sign = -sign  # an artificial at zero may leave in either direction
    if index < 0:
        return False

    add_scaled(basis.slack_reduced, distance, work.row)
    for t in range(last + 1):
        add_scaled(basis.reduced[t], distance, work.gain[t])
    old_epoch, old_index = basis.extras[e, 1], basis.extras[e, 2]
    if basis.extras[e, 0] == ACTION:
        basis.reduced[old_epoch, old_index] = distance * work.gain[old_epoch, old_index]
    elif basis.extras[e, 0] == SLACK:
        basis.slack_reduced[old_index] = distance * work.row[old_index]
    replace_extra(arm, basis, work, e, kind, epoch, index)
    return True


@kernel
def solve_all(
    arm: Arm,
    warm: Basis,
    warm_prices: Floats,
    warm_values: Floats,
    starts: Floats,
    max_pivots: int,
    everywhere: bool,
    basis: Basis,
    work: Work,
    plan: Floats,
    plans: Floats,
    prices: Floats,
    proven: Bools,
) -> None:
    """Solve from each of `starts`, each time from the basis `warm`.

    `plans[i]` gets the first epochs of the plan, and `proven[i]` its certificate. If the last
    start needed pivots, `basis` is left as its final basis: dual feasible at the states that the
    start can reach or, on request, `everywhere`.
    """
    for i in range(len(starts)):
        start, current, pivots = starts[i], warm, 0
        fill(work.amounts, 0.0)
        while True:
            settle(arm, current, start, work)
            e, is_key = choose_leaving(arm, current, work)
            if e < 0 or pivots == max_pivots:
                break
            if pivots == 0:
                copy_basis(warm, basis)
                current = basis
                if not everywhere:
                    restrict(arm, basis, start, work)
            pivots += 1
            if is_key:
                swap_key(arm, basis, work, e)
            if not pivot(arm, basis, work, e):
                break

        read_plan(arm, current, work, plan)
        if pivots == 0:
            copy(warm_prices, prices[i])
            copy(warm_values, work.value)
        else:
            read_prices(arm, basis, work, prices[i])
            best_response(arm, arm.rewards, prices[i], work.reach, work.flow, work.gain)
            copy(work.flow[0], work.value)
        proven[i] = certified(arm, start, plan, prices[i], work.value, work.flow, work.use)
        copy(plan[: plans.shape[1]], plans[i])
