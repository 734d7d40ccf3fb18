"""A basis of the relaxation, and the primal and dual solutions that it stands for.

With K = epochs × resources budget rows, a basis is a policy (one *key* pair for each epoch and
state) and K *extras*. The column of an extra is the change in resource use for one unit of it:

- an ACTION extra is mass that takes a second action in some state, then follows the policy;
- a SLACK is unused budget; if it is carried, it also adds to the next epoch's;
- an EXCESS is what passes a target, at its penalty;
- an ARTIFICIAL is a slack that must end at zero. It lets a solve start from any prices.

W is the K × K matrix of these columns. Only its inverse is kept.

The arm here is the tiled one, whose pairs are slots. Vectors over the budget rows are padded to
whole lanes.
"""

from typing import NamedTuple

import numpy as np

from wcmdp.arm import Arm, worth_of_slack
from wcmdp.arrays import Bools, Floats, Indices, Ints
from wcmdp.kernels import inline, kernel, part, step
from wcmdp.kernels.lanes import LANES, add_up, aligned, bits, load, padded, same, store, where
from wcmdp.kernels.passes import (
    Reach,
    add_row,
    copy,
    fill,
    follow,
    list_nonzero,
    next_row,
    send,
    signed,
    spread,
)
from wcmdp.kernels.simplex.tiles import Tiles, sweep
from wcmdp.limits import ROUND_OFF

ACTION, SLACK, ARTIFICIAL, EXCESS = 0, 1, 2, 3
REFINEMENTS = 4


class Basis(NamedTuple):
    """A reduced cost is infinite where the variable may not enter: basic, forbidden or absent."""

    key: Indices  # [epoch, state]
    extras: Ints  # [K, 3]: (ACTION, epoch, slot), or (another kind, 0, row)
    inverse: Floats  # [K, K]
    reduced: Floats  # [epoch, slot]
    slack_reduced: Floats  # [K]
    excess_reduced: Floats  # [K]
    guess: Floats  # [K], the price that a row's artificial holds it at


class Work(NamedTuple):
    """The primal solution (`amounts`, `mass`) and scratch space."""

    amounts: Floats  # [K], of the extras
    mass: Floats  # [epoch, state], of the keys
    reached: Floats  # [epoch, state], not zero where the pivots look
    reach: Reach  # the first state of each tile that they look at
    flow: Floats  # [epoch, state]
    values: Floats  # [epoch, state]
    gain: Floats  # [epoch, slot]
    split: Bools  # [epoch, slot], the extras and their keys during a long step
    trail: Indices  # [epoch · state]
    use: Floats  # [K]
    row: Floats  # [K]


def basis_at(arm: Arm, tiles: Tiles, prices: Floats, reduced: Floats) -> Basis:
    """The dual feasible basis of the best response to `prices`, with no ACTION extra.

    The prices must be feasible. `reduced` is [epoch, pair], as `best_response` gives it.
    """
    epochs, rows = len(reduced), len(prices)
    by_pair = np.full(arm.rewards.shape, np.inf)
    by_pair[:, : reduced.shape[1]] = reduced
    best = by_pair.reshape(epochs, arm.states, arm.actions).argmin(axis=2)
    firsts = np.arange(arm.rewards.shape[1]).reshape(-1, arm.actions, LANES)[:, 0].ravel()
    key = (firsts + best * LANES).astype(np.uint32)
    reduced = np.take(by_pair, tiles.pair_of, axis=1)
    np.put_along_axis(reduced, key, np.inf, axis=1)
    exact = arm.exact.ravel()
    own = worth_of_slack(arm, prices.reshape(arm.budgets.shape)).ravel()
    held, to_penalty = exact | (own > 0), arm.penalties.ravel() - prices
    passed = held & (to_penalty <= 0)
    extras = np.zeros((rows, 3), dtype=np.int64)
    extras[:, 0], extras[:, 2] = np.where(held, ARTIFICIAL, SLACK), np.arange(rows)
    extras[passed, 0] = EXCESS
    slack_reduced, excess_reduced = np.full((2, padded(rows)), np.inf)
    np.copyto(slack_reduced[:rows], own, where=held & ~exact)
    np.copyto(excess_reduced[:rows], to_penalty, where=~passed)
    inverse, resources = np.eye(rows, padded(rows)), len(arm.carried)
    if not arm.plain:
        inverse[passed] *= -1
        kept = arm.carrying_rows()
        for row in kept[~held[kept]]:
            inverse[row + resources] += inverse[row]
    return Basis(key, extras, inverse, reduced, slack_reduced, excess_reduced, prices)


def working_copy(basis: Basis) -> Basis:
    inverse, reduced = aligned(*basis.inverse.shape), aligned(*basis.reduced.shape)
    inverse[:], reduced[:] = basis.inverse, basis.reduced
    of_rows = basis.slack_reduced.copy(), basis.excess_reduced.copy()
    return Basis(basis.key.copy(), basis.extras.copy(), inverse, reduced, *of_rows, basis.guess)


def new_work(arm: Arm) -> Work:
    epochs, rows = len(arm.rewards), arm.budgets.size
    mass, reached, flow, values = aligned(4, epochs, arm.states)
    use, row = aligned(2, padded(rows))
    firsts = np.zeros((epochs, arm.states // LANES), dtype=np.uint32)
    return Work(
        amounts=np.zeros(rows),
        mass=mass,
        reached=reached,
        reach=Reach(firsts, np.zeros(epochs, dtype=np.uint32)),
        flow=flow,
        values=values,
        gain=aligned(*arm.rewards.shape),
        split=np.zeros(arm.rewards.shape, dtype=bool),
        trail=np.zeros(epochs * arm.states, dtype=np.uint32),
        use=use,
        row=row,
    )


@inline
def inner(left: Floats, right: Floats) -> float:
    """The dot product of two padded vectors."""
    total = same(0.0)
    for k in range(0, len(left), LANES):
        total += load(left, k) * load(right, k)
    return float(add_up(total))


@inline
def add_column(arm: Arm, kind: int, row: int, amount: float, use: Floats) -> None:
    """Add an amount of an extra that is no ACTION to the budget rows."""
    use[row] += -amount if kind == EXCESS else amount
    later = next_row(arm, row)
    if kind == SLACK and later >= 0:
        use[later] -= amount


@inline
def slack_gain(arm: Arm, weights: Floats, row: int) -> float:
    """weights · the column of a row's slack."""
    later = next_row(arm, row)
    return weights[row] - weights[later] if later >= 0 else weights[row]


@step
def settle(arm: Arm, tiles: Tiles, basis: Basis, start: Floats, work: Work) -> None:
    """Find the primal solution, by iterative refinement from the extras' present amounts."""
    amounts, mass, use = work.amounts, work.mass, work.use
    for attempt in range(REFINEMENTS):
        fill(mass, 0.0)
        fill(use, 0.0)
        copy(start, mass[0])
        for e in range(len(amounts)):
            epoch, index = basis.extras[e, 1], basis.extras[e, 2]
            if basis.extras[e, 0] != ACTION:
                add_column(arm, basis.extras[e, 0], index, amounts[e], use)
            elif amounts[e] != 0.0:
                mass[epoch, tiles.state_of[index]] -= amounts[e]
                send(arm, epoch, index, amounts[e], mass, use)
        follow(arm, basis.key, signed(0), mass, use, work.trail)
        worst = 0.0
        for k in range(len(amounts)):
            use[k] = arm.budgets.flat[k] - use[k]
            worst = max(worst, abs(use[k]))
        if worst <= ROUND_OFF / 10 or attempt == REFINEMENTS - 1:
            return
        for e in range(len(amounts)):
            amounts[e] += inner(basis.inverse[e], use)


@part
def mark_reached(
    plain: Arm, tiles: Tiles, warm: Basis, start: Floats, everywhere: bool, work: Work
) -> None:
    """Mark the states that `start` or an extra leads to. `plain` is the arm before tiling."""
    fill(work.reached, 1.0 if everywhere else 0.0)
    if everywhere:
        return
    copy(start, work.reached[0])
    for e in range(len(warm.extras)):
        if warm.extras[e, 0] == ACTION:
            work.reached[warm.extras[e, 1], tiles.state_of[warm.extras[e, 2]]] = 1.0
    spread(plain, work.reached, work.trail)


@step
def restrict(arm: Arm, warm: Basis, basis: Basis, work: Work) -> None:
    """Make `basis` a copy of `warm` whose pivots leave out the states that are not reached."""
    copy(warm.key, basis.key)
    copy(warm.extras, basis.extras)
    copy(warm.inverse, basis.inverse)
    copy(warm.slack_reduced, basis.slack_reduced)
    copy(warm.excess_reduced, basis.excess_reduced)
    fill(work.values, 0.0)  # a NaN that an earlier solve left would survive a chance of zero
    for epoch in range(len(work.reached)):
        size = 0
        for state in range(0, arm.states, LANES):
            reached = load(work.reached[epoch], state) != 0.0
            if bits(reached):
                work.reach.states[epoch, size], size = state, size + 1
                for slot in range(state * arm.actions, (state + LANES) * arm.actions, LANES):
                    kept = where(reached, load(warm.reduced[epoch], slot), np.inf)
                    store(basis.reduced[epoch], slot, kept)
        work.reach.sizes[epoch] = size


@step
def read_plan(tiles: Tiles, basis: Basis, work: Work, plan: Floats) -> None:
    """Write the primal solution to `plan[epoch, pair]`."""
    fill(plan, 0.0)
    for epoch in range(len(plan)):
        mass, key, row = work.mass[epoch], basis.key[epoch], plan[epoch]
        for state in work.trail[: list_nonzero(mass, work.trail)]:
            row[tiles.pair_of[key[state]]] = max(mass[state], 0.0)
    for e in range(len(basis.extras)):
        if basis.extras[e, 0] == ACTION:
            plan[basis.extras[e, 1], tiles.pair_of[basis.extras[e, 2]]] = max(work.amounts[e], 0.0)


@part
def read_duals(arm: Arm, tiles: Tiles, basis: Basis, work: Work, prices: Floats) -> None:
    """The basis's prices under the true rewards, free of the perturbation that broke the ties.

    `work.values` gets the best response's values at those prices.
    """
    row, last, paid = work.row, len(work.gain) - 1, np.bool_(True)
    fill(row, 0.0)
    sweep(arm, tiles, work.reach, basis.key, paid, row, last, last, work.values, work.gain)
    for e in range(len(prices)):
        kind, epoch, index = basis.extras[e, 0], basis.extras[e, 1], basis.extras[e, 2]
        if kind != SLACK:
            worth = work.gain[epoch, index] if kind == ACTION else basis.guess[index]
            add_row(row, -arm.penalties.flat[index] if kind == EXCESS else worth, basis.inverse[e])
    for k in range(len(prices) - 1, -1, -1):
        later, penalty = next_row(arm, k), arm.penalties.flat[k]
        least = prices[later] if later >= 0 else 0.0
        free = not arm.exact.flat[k] and (row[k] < least or basis.slack_reduced[k] == np.inf)
        prices[k] = least if free else row[k]
        if penalty < np.inf and (prices[k] > penalty or basis.excess_reduced[k] == np.inf):
            prices[k] = penalty
        row[k] = -prices[k]
    sweep(arm, tiles, work.reach, basis.key[:0], paid, row, last, last, work.values, work.gain)


@kernel
def resource_use(arm: Arm, key: Indices, start: Floats, work: Work) -> None:
    """Put in `work.use` what a policy uses from `start`."""
    fill(work.mass, 0.0)
    fill(work.use, 0.0)
    copy(start, work.mass[0])
    follow(arm, key, signed(0), work.mass, work.use, work.trail)
