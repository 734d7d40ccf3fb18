"""The primal and dual solutions that a basis stands for. The words are those of `basis`."""

from typing import NamedTuple

import numpy as np

from wcmdp.arm import Arm
from wcmdp.arrays import Floats, Indices
from wcmdp.kernels import inline, kernel, part
from wcmdp.kernels.passes import (
    add_row,
    copy,
    fill,
    forward_pass,
    list_nonzero,
    next_row,
    signed,
    take_pair,
)
from wcmdp.kernels.simplex.basis import (
    ACTION,
    EXCESS,
    SLACK,
    Basis,
    Work,
    add_column,
    dot_slack_column,
    extra_at,
    padded_dot,
)
from wcmdp.kernels.simplex.tiles import Tiles, backward_pass
from wcmdp.limits import ROUND_OFF

# With an exact W⁻¹, one pass finds the residual and a second confirms that it is gone. The others
# are for an inverse that has gathered round-off.
MAX_PASSES = 4
SMALL_RESIDUAL = ROUND_OFF / 10


class WarmStart(NamedTuple):
    """A dual feasible basis, with the dual solution that serves if it needs no pivot."""

    basis: Basis
    prices: Floats  # [budget row]
    values: Floats  # [epoch, state], the best response's at those prices


@inline
def solve_primal(arm: Arm, tiles: Tiles, basis: Basis, start: Floats, work: Work) -> None:
    """Find `work.amounts` and `work.mass`, by iterative refinement from the present amounts.

    A forward pass gives the residual of the budget rows, and W⁻¹ turns it into a correction.
    """
    amounts = work.amounts
    for attempt in range(MAX_PASSES):
        fill(work.mass, 0.0)
        fill(work.use, 0.0)
        copy(start, work.mass[0])
        for i in range(len(amounts)):
            extra = extra_at(basis.extras, i)
            if extra.kind != ACTION:
                add_column(arm, extra, amounts[i], work.use)
            elif amounts[i] != 0.0:
                work.mass[extra.epoch, tiles.state_of[extra.position]] -= amounts[i]
                take_pair(arm, extra.epoch, extra.position, amounts[i], work.mass, work.use)
        forward_pass(arm, basis.key, signed(0), work.mass, work.use, work.indices)

        residual = work.use  # the use becomes the residual, in place
        largest = 0.0
        for row in range(len(amounts)):
            residual[row] = arm.budgets.flat[row] - work.use[row]
            largest = max(largest, abs(residual[row]))
        if largest <= SMALL_RESIDUAL or attempt == MAX_PASSES - 1:
            return
        for i in range(len(amounts)):
            amounts[i] += padded_dot(basis.inverse[i], residual)


@inline
def read_plan(tiles: Tiles, basis: Basis, work: Work, plan: Floats) -> None:
    """Write the primal solution to `plan[epoch, pair]`, with zero for what is negative."""
    fill(plan, 0.0)
    for epoch in range(len(plan)):
        mass = work.mass[epoch]
        key = basis.key[epoch]
        planned = plan[epoch]
        for state in work.indices[: list_nonzero(mass, work.indices)]:
            planned[tiles.pair_of[key[state]]] = max(mass[state], 0.0)
    for i in range(len(basis.extras)):
        extra = extra_at(basis.extras, i)
        if extra.kind == ACTION:
            plan[extra.epoch, tiles.pair_of[extra.position]] = max(work.amounts[i], 0.0)


@part
def read_duals(
    arm: Arm, tiles: Tiles, warm: WarmStart, basis: Basis, last: int, work: Work, prices: Floats
) -> None:
    """Write the basis's prices to `prices[budget row]`, and the best values to `work.values`.

    The pivots have changed no price after epoch `last`, so the warm start's duals serve from there
    on. The earlier prices move by d W⁻¹, where d is what a unit of each extra gains at the warm
    prices. That is under the true rewards, and so free of the perturbation that broke the ties.
    """
    weights = work.weights
    values = work.values
    advantage = work.advantage
    final = len(advantage) - 1
    with_rewards = np.bool_(True)
    if last < final:
        copy(warm.values[last + 1], values[last + 1])

    fill(weights, 0.0)
    for row in range(len(prices)):
        weights[row] = -warm.prices[row]
    backward_pass(
        arm, tiles, work.reach, basis.key, with_rewards, weights, last, final, values, advantage
    )
    moved = work.use
    fill(moved, 0.0)
    copy(warm.prices, moved)
    for i in range(len(prices)):
        extra = extra_at(basis.extras, i)
        row = extra.position
        if extra.kind == ACTION:
            gain = advantage[extra.epoch, extra.position] if extra.epoch <= last else 0.0
        elif extra.kind == SLACK:
            gain = dot_slack_column(arm, weights, row)
        elif extra.kind == EXCESS:
            gain = warm.prices[row] - arm.penalties.flat[row]
        else:
            gain = basis.artificial_prices[row] - warm.prices[row]
        if gain != 0.0:
            add_row(moved, gain, basis.inverse[i])

    rows = (last + 1) * arm.budgets.shape[1]
    copy(warm.prices, prices)
    _make_feasible(arm, basis, moved[:rows], prices)
    for row in range(rows):
        weights[row] = -prices[row]
    no_key = basis.key[:0]
    backward_pass(
        arm, tiles, work.reach, no_key, with_rewards, weights, last, final, values, advantage
    )


@part
def _make_feasible(arm: Arm, basis: Basis, computed: Floats, prices: Floats) -> None:
    """Write the `computed` prices to the first rows of `prices`, each moved to within its bounds.

    A price goes exactly onto its lower bound if its slack is basic, and onto the penalty if its
    excess is. The lower bound of a carried resource is its next price, so the rows go backwards.
    """
    for row in range(len(computed) - 1, -1, -1):
        later_row = next_row(arm, row)
        least = prices[later_row] if later_row >= 0 else 0.0
        penalty = arm.penalties.flat[row]
        slack_is_basic = basis.slack_reduced[row] == np.inf
        excess_is_basic = basis.excess_reduced[row] == np.inf
        price = computed[row]
        if not arm.exact.flat[row] and (price < least or slack_is_basic):
            price = least
        if penalty < np.inf and (price > penalty or excess_is_basic):
            price = penalty
        prices[row] = price


@kernel
def resource_use(arm: Arm, key: Indices, start: Floats, work: Work) -> None:
    """Put in `work.use[budget row]` what the policy `key` uses from `start[state]`."""
    fill(work.mass, 0.0)
    fill(work.use, 0.0)
    copy(start, work.mass[0])
    forward_pass(arm, key, signed(0), work.mass, work.use, work.indices)
