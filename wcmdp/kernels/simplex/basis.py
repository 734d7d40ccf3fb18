"""A basis of the relaxation, in the form of generalised upper bounding.

With K = epochs × resources budget rows, a basis is a policy (one *key* pair for each epoch and
state) and K *extras*, the non-key basic variables. The column of an extra is the change in resource
use for one unit of it:

- an ACTION extra is mass that takes a second action in some state, then follows the policy;
- a SLACK is unused budget; if it is carried, it also adds to the next epoch's;
- an EXCESS is what passes a target, at its penalty;
- an ARTIFICIAL is a slack that must end at zero. It lets a solve start from any prices.

The *working basis* W is the K × K matrix of these columns. Only its inverse is kept.

The arm here is the tiled one, whose pairs are slots. Vectors over the budget rows are padded to
whole lanes.
"""

from typing import NamedTuple

import numpy as np

from wcmdp.arm import Arm, worth_of_slack
from wcmdp.arrays import Bools, Floats, Indices, Ints
from wcmdp.kernels import inline, part
from wcmdp.kernels.lanes import (
    LANES,
    aligned,
    broadcast,
    load,
    mask_bits,
    padded,
    store,
    sum_lanes,
    where,
)
from wcmdp.kernels.passes import Reach, copy, fill, mark_reachable, next_row
from wcmdp.kernels.simplex.tiles import Tiles

ACTION, SLACK, ARTIFICIAL, EXCESS = 0, 1, 2, 3  # the kinds of variable
KIND, EPOCH, POSITION = 0, 1, 2  # the columns of `Basis.extras`


class Variable(NamedTuple):
    """A variable that is an extra, or may become one."""

    kind: int
    epoch: int  # of an ACTION; 0 for the other kinds
    position: int  # the slot of an ACTION, and the budget row of the other kinds


class Basis(NamedTuple):
    """The basic variables, W⁻¹, and the reduced costs.

    A reduced cost is infinite where the variable may not enter: it is basic, forbidden or absent.
    """

    key: Indices  # [epoch, state], a slot
    extras: Ints  # [extra, 3], the fields of each one's `Variable`
    inverse: Floats  # [extra, budget row]
    reduced: Floats  # [epoch, slot]
    slack_reduced: Floats  # [budget row]
    excess_reduced: Floats  # [budget row]
    artificial_prices: Floats  # [budget row], its price for as long as its artificial is basic


class Work(NamedTuple):
    """The primal solution, the states that matter to it, and scratch space."""

    amounts: Floats  # [extra]
    mass: Floats  # [epoch, state], the amounts of the keys
    reached: Floats  # [epoch, state], not zero at the states that the pivots look at
    reach: Reach  # the first state of each tile that has such a state
    flow: Floats  # [epoch, state], the mass that one variable sends forward
    values: Floats  # [epoch, state], from the last backward pass
    advantage: Floats  # [epoch, slot], likewise
    is_split: Bools  # [epoch, slot], marks the ACTION extras and their keys during a long step
    indices: Indices  # [epoch · state], room for a list of states
    use: Floats  # [budget row], the result of a forward pass
    weights: Floats  # [budget row], the input of a backward pass: a row of W⁻¹, or prices


def basis_at(arm: Arm, tiles: Tiles, prices: Floats, reduced: Floats) -> Basis:
    """Return the dual feasible basis of the best response to `prices[budget row]`.

    The prices must be feasible, and `reduced[epoch, pair]` is what `best_response` gives at them.
    Each budget row gets one extra: its slack if that is worth nothing, its excess if its price is
    the penalty, and otherwise an artificial that holds its price.
    """
    key, reduced_by_slot = _best_keys(arm, tiles, reduced)
    rows = len(prices)
    exact = arm.exact.ravel()
    slack_worth = worth_of_slack(arm, prices.reshape(arm.budgets.shape)).ravel()
    room_to_penalty = arm.penalties.ravel() - prices
    binding = exact | (slack_worth > 0)
    exceeded = binding & (room_to_penalty <= 0)

    extras = np.zeros((rows, 3), dtype=np.int64)
    extras[:, KIND] = np.where(binding, ARTIFICIAL, SLACK)
    extras[exceeded, KIND] = EXCESS
    extras[:, POSITION] = np.arange(rows)

    slack_reduced, excess_reduced = np.full((2, padded(rows)), np.inf)
    np.copyto(slack_reduced[:rows], slack_worth, where=binding & ~exact)
    np.copyto(excess_reduced[:rows], room_to_penalty, where=~exceeded)
    inverse = _first_inverse(arm, binding, exceeded)
    return Basis(key, extras, inverse, reduced_by_slot, slack_reduced, excess_reduced, prices)


def _best_keys(arm: Arm, tiles: Tiles, reduced: Floats) -> tuple[Indices, Floats]:
    """Return the best slots [epoch, state], and the reduced costs [epoch, slot] of the others."""
    epochs, pairs = reduced.shape
    by_pair = np.full(arm.rewards.shape, np.inf)
    by_pair[:, :pairs] = reduced
    best_actions = by_pair.reshape(epochs, arm.states, arm.actions).argmin(axis=2)
    slots_by_tile = np.arange(arm.rewards.shape[1]).reshape(-1, arm.actions, LANES)
    slots_of_action_0 = slots_by_tile[:, 0].ravel()
    key = (slots_of_action_0 + best_actions * LANES).astype(np.uint32)
    by_slot = np.take(by_pair, tiles.pair_of, axis=1)
    np.put_along_axis(by_slot, key, np.inf, axis=1)
    return key, by_slot


def _first_inverse(arm: Arm, binding: Bools, exceeded: Bools) -> Floats:
    """Return W⁻¹ for a basis with no ACTION extra.

    W is the identity, but for the sign of an excess, and for the −1 that a carried slack has in
    the next epoch's row.
    """
    rows = len(binding)
    inverse = np.eye(rows, padded(rows))
    if arm.plain:
        return inverse
    inverse[exceeded] *= -1
    resources = len(arm.carried)
    carrying_rows = arm.carrying_rows()
    for row in carrying_rows[~binding[carrying_rows]]:
        inverse[row + resources] += inverse[row]
    return inverse


def working_copy(basis: Basis) -> Basis:
    """Return a copy that pivots may change, with its large arrays aligned."""
    inverse = aligned(*basis.inverse.shape)
    inverse[:] = basis.inverse
    reduced = aligned(*basis.reduced.shape)
    reduced[:] = basis.reduced
    return Basis(
        key=basis.key.copy(),
        extras=basis.extras.copy(),
        inverse=inverse,
        reduced=reduced,
        slack_reduced=basis.slack_reduced.copy(),
        excess_reduced=basis.excess_reduced.copy(),
        artificial_prices=basis.artificial_prices,
    )


def new_work(arm: Arm) -> Work:
    """Allocate the arrays that a solve on this tiled arm works in."""
    epochs = len(arm.rewards)
    rows = arm.budgets.size
    mass, reached, flow = aligned(3, epochs, arm.states)
    values = aligned(epochs + 1, arm.states)[:epochs]  # a diagonal may reach into one more row
    use, weights = aligned(2, padded(rows))
    first_states = np.zeros((epochs, arm.states // LANES), dtype=np.uint32)
    return Work(
        amounts=np.zeros(rows),
        mass=mass,
        reached=reached,
        reach=Reach(first_states, np.zeros(epochs, dtype=np.uint32)),
        flow=flow,
        values=values,
        advantage=aligned(*arm.rewards.shape),
        is_split=np.zeros(arm.rewards.shape, dtype=bool),
        indices=np.zeros(epochs * arm.states, dtype=np.uint32),
        use=use,
        weights=weights,
    )


@inline
def extra_at(extras: Ints, i: int) -> Variable:
    """Return the variable that is extra i."""
    return Variable(extras[i, KIND], extras[i, EPOCH], extras[i, POSITION])


@inline
def padded_dot(left: Floats, right: Floats) -> float:
    """Return the dot product of two vectors that are padded to whole lanes."""
    total = broadcast(0.0)
    for i in range(0, len(left), LANES):
        total += load(left, i) * load(right, i)
    return float(sum_lanes(total))


@inline
def add_column(arm: Arm, variable: Variable, amount: float, use: Floats) -> None:
    """Add to `use[budget row]` an amount of a variable that is no ACTION."""
    row = variable.position
    use[row] += -amount if variable.kind == EXCESS else amount
    later_row = next_row(arm, row)
    if variable.kind == SLACK and later_row >= 0:
        use[later_row] -= amount


@inline
def dot_slack_column(arm: Arm, weights: Floats, row: int) -> float:
    """Return the dot product of `weights[budget row]` with the column of a row's slack."""
    later_row = next_row(arm, row)
    return weights[row] - weights[later_row] if later_row >= 0 else weights[row]


@part
def mark_reached(
    untiled: Arm, tiles: Tiles, warm: Basis, start: Floats, everywhere: bool, work: Work
) -> None:
    """Mark in `work.reached` the states that `start` or an extra can lead to, or else all."""
    fill(work.reached, 1.0 if everywhere else 0.0)
    if everywhere:
        return
    copy(start, work.reached[0])
    for i in range(len(warm.extras)):
        extra = extra_at(warm.extras, i)
        if extra.kind == ACTION:
            work.reached[extra.epoch, tiles.state_of[extra.position]] = 1.0
    mark_reachable(untiled, work.reached, work.indices)


@inline
def copy_where_reached(arm: Arm, warm: Basis, basis: Basis, work: Work) -> None:
    """Make `basis` a copy of `warm` in which no action of an unreached state may enter.

    `work.reach` gets the tiles that have a reached state. The pivots look at no others.
    """
    copy(warm.key, basis.key)
    copy(warm.extras, basis.extras)
    copy(warm.inverse, basis.inverse)
    copy(warm.slack_reduced, basis.slack_reduced)
    copy(warm.excess_reduced, basis.excess_reduced)
    fill(work.values, 0.0)  # a NaN that an earlier solve left would survive a chance of zero
    for epoch in range(len(work.reached)):
        reached_tiles = 0
        for first_state in range(0, arm.states, LANES):
            reached = load(work.reached[epoch], first_state) != 0.0
            if not mask_bits(reached):
                continue
            work.reach.states[epoch, reached_tiles] = first_state
            reached_tiles += 1
            first_slot = first_state * arm.actions
            for slot in range(first_slot, first_slot + LANES * arm.actions, LANES):
                reduced = where(reached, load(warm.reduced[epoch], slot), np.inf)
                store(basis.reduced[epoch], slot, reduced)
        work.reach.sizes[epoch] = reached_tiles
