"""Knapsack rounding's quick search: the whole actions near a plan's step that lose least.

The loss is that of the plan's own duals:

    loss = reduced_costs · Y + prices · slack + excess_prices · excess

Only a target can have an excess; a budget's excess price is infinite. `neighbourhood` says which
actions are near. The search goes through the choices of moves, fewest first. For each it sets the
splits by depth-first search, and prunes the values that cannot fit the budgets or beat the
*incumbent*, the best actions so far. Among equal losses, the nearest to the plan wins.
"""

from typing import NamedTuple

import numpy as np

from wcmdp.arm import Rules
from wcmdp.arrays import Bools, Floats, Ints
from wcmdp.kernels import inline, kernel, part, step
from wcmdp.kernels.passes import add_scaled, copy, fill, fits, rules_of, signed
from wcmdp.kernels.rounding.neighbourhood import (
    FIRST_MOVE,
    MAX_MOVES,
    MAX_SPLITS,
    Neighbourhood,
    arms_at_key,
    fill_neighbourhood,
    new_neighbourhood,
    shift_arms,
    split_range,
)
from wcmdp.kernels.simulation.dynamics import total
from wcmdp.limits import PROPOSED

# The entries of `Search.progress`. A distance is a number of arms that differ from the plan.
BEST_LOSS, BEST_DISTANCE, NODES_LEFT = range(3)
SHIFT, MAX_SHIFT = range(2)  # the columns of `Search.shifts`
LEAST, MOST = range(2)  # the first axis of `Search.later_use`

# Actions this far from the plan are always searched, even where many pairs' tolerances add to more.
MAX_ROUND_OFF = 0.25
OUT_OF_RANGE = 9.0  # beyond any split's range; it stands for infinity, which has no integer


class Search(NamedTuple):
    """The state of one search. Its arrays are used again for the next."""

    near: Neighbourhood
    moves: Ints  # [MAX_MOVES], the items chosen, in rising order
    shifts: Ints  # [split, SHIFT … MAX_SHIFT]: the arms added to its floor, and the last to try
    unspent: Floats  # [split + 1, resource], after the moves and the splits before this one
    later_use: Floats  # [LEAST … MOST, split + 1, resource], of this split and those after it
    excess_prices: Floats  # [resource]
    progress: Floats  # [BEST_LOSS … NODES_LEFT]
    tie: float  # losses this close count as equal


def new_search(rules: Rules, tie: float) -> Search:
    """Allocate a search under these rules."""
    resources = len(rules.limits)
    return Search(
        near=new_neighbourhood(rules),
        moves=np.zeros(MAX_MOVES, dtype=np.int64),
        shifts=np.zeros((MAX_SPLITS, 2), dtype=np.int64),
        unspent=np.zeros((MAX_SPLITS + 1, resources)),
        later_use=np.zeros((2, MAX_SPLITS + 1, resources)),
        excess_prices=np.zeros(resources),
        progress=np.zeros(3),
        tie=float(tie),
    )


@kernel
def improve_all(
    shared_rules: Rules,
    counts: Ints,
    fractional: Floats,
    reduced_costs: Floats,
    prices: Floats,
    excess_prices: Floats,
    dual_rows: Ints,
    node_limit: int,
    search: Search,
    base_unspent: Floats,
    actions: Ints,
    cut_short: Bools,
) -> None:
    """Replace each feasible `actions[r]` by the best neighbour of `fractional[r]`, if better.

    Case r is judged by the row `dual_rows[r]` of `reduced_costs`, `prices` and `excess_prices`.
    `cut_short[r]` is set if its search ran out of nodes. `base_unspent` [resource] is scratch.
    """
    progress = search.progress
    for r in range(len(counts)):
        rules = rules_of(shared_rules, r)
        incumbent = actions[r]
        row = dual_rows[r]
        copy(excess_prices[row], search.excess_prices)
        loss = _loss(rules, reduced_costs[row], prices[row], search.excess_prices, incumbent)
        distance = _distance(incumbent, fractional[r])
        progress[BEST_LOSS] = loss
        progress[BEST_DISTANCE] = distance
        progress[NODES_LEFT] = node_limit
        if distance > min(incumbent.size * rules.snap, MAX_ROUND_OFF):
            splits, moves_end = fill_neighbourhood(
                rules, counts[r], fractional[r], reduced_costs[row], loss, search.near
            )
            for j in range(len(base_unspent)):
                base_unspent[j] = rules.limits[j] - total(search.near.base, rules.costs[j])
            _bound_later_use(rules, search, splits)
            _search_moves(rules, prices[row], search, splits, moves_end, base_unspent, incumbent)
        cut_short[r] = progress[NODES_LEFT] < 0


@part
def _loss(
    rules: Rules, reduced_costs: Floats, prices: Floats, excess_prices: Floats, actions: Ints
) -> float:
    """Return the loss of feasible actions [state, action]."""
    loss = total(actions, reduced_costs)
    for j in range(len(prices)):
        used = total(actions, rules.costs[j])
        limit = rules.limits[j]
        loss += prices[j] * max(limit - used, 0.0)
        if excess_prices[j] < np.inf and not fits(used, limit, False):
            loss += excess_prices[j] * (used - limit)
    return loss


@part
def _distance(actions: Ints, planned: Floats) -> float:
    """Return how many arms differ from the plan, which is half of the L1 distance."""
    distance = 0.0
    for pair in range(actions.size):
        distance += abs(actions.flat[pair] - planned.flat[pair]) / 2
    return distance


@part
def _bound_later_use(rules: Rules, search: Search, splits: int) -> None:
    """Fill `later_use` from the splits' ranges."""
    later_use = search.later_use
    fill(later_use, 0.0)
    for split in range(splits - 1, -1, -1):
        low, high = split_range(rules, search.near, split)
        for j in range(len(rules.limits)):
            at_low = low * search.near.added_use[split, j]
            at_high = high * search.near.added_use[split, j]
            later_use[LEAST, split, j] = later_use[LEAST, split + 1, j] + min(at_low, at_high)
            later_use[MOST, split, j] = later_use[MOST, split + 1, j] + max(at_low, at_high)


@inline
def _cutoff(search: Search) -> float:
    """Return the largest loss that still ties with the incumbent's."""
    return search.progress[BEST_LOSS] + search.tie


@step
def _search_moves(
    rules: Rules,
    prices: Floats,
    search: Search,
    splits: int,
    moves_end: int,
    base_unspent: Floats,
    incumbent: Ints,
) -> None:
    """Go through the choices of no move, one move, and so on, while they can still pay."""
    progress = search.progress
    most_moves = MAX_MOVES if moves_end > FIRST_MOVE else 0
    for moves in range(most_moves + 1):
        if progress[BEST_LOSS] <= search.tie and moves >= progress[BEST_DISTANCE]:
            return  # the incumbent loses nothing, and more moves cannot be nearer
        for place in range(moves):
            search.moves[place] = FIRST_MOVE
        place = moves - 1  # the one that changed last
        while progress[NODES_LEFT] >= 0:
            loss = 0.0
            copy(base_unspent, search.unspent[0])
            for move in search.moves[:moves]:
                loss += search.near.move_costs[move]
                add_scaled(search.unspent[0], -1.0, search.near.added_use[move])
            if loss <= _cutoff(search):
                _search_splits(rules, prices, search, splits, moves, loss, incumbent)
                place = moves - 1
            else:
                place -= 1  # from that place on, the moves only get dearer
            place = _next_choice(search.moves, moves, place, moves_end)
            if place < 0:
                break


@part
def _next_choice(chosen: Ints, moves: int, last_place: int, moves_end: int) -> int:
    """Step to the next choice in lexicographic order that differs at `last_place` or before.

    A move may be chosen more than once. Return the place that changed, or less than 0 at the end.
    """
    place = last_place
    while place >= 0 and chosen[place] + 1 == moves_end:
        place -= 1
    if place >= 0:
        chosen[place] += 1
        for later in range(place + 1, moves):
            chosen[later] = chosen[place]
    return place


@step
def _search_splits(
    rules: Rules,
    prices: Floats,
    search: Search,
    splits: int,
    moves: int,
    loss: float,
    incumbent: Ints,
) -> None:
    """Set the splits by depth-first search. `loss` is that of the moves, which are chosen."""
    search.progress[NODES_LEFT] -= 1
    if splits == 0:
        _try_neighbour(rules, prices, search, splits, moves, loss, incumbent)
        return
    shifts = search.shifts
    split = signed(0)
    _open_split(rules, prices, search, split, _cutoff(search) - loss)
    while split >= 0 and search.progress[NODES_LEFT] >= 0:
        shifts[split, SHIFT] += 1
        if shifts[split, SHIFT] > shifts[split, MAX_SHIFT]:
            split -= 1
            continue
        for j in range(len(prices)):
            added = shifts[split, SHIFT] * search.near.added_use[split, j]
            search.unspent[split + 1, j] = search.unspent[split, j] - added
        if split + 1 == splits:
            _try_neighbour(rules, prices, search, splits, moves, loss, incumbent)
        else:
            split += 1
            search.progress[NODES_LEFT] -= 1
            _open_split(rules, prices, search, split, _cutoff(search) - loss)


@step
def _open_split(rules: Rules, prices: Floats, search: Search, split: int, allowance: float) -> None:
    """Give a split the shifts after which the later ones may still lose at most `allowance`."""
    low, high = split_range(rules, search.near, split)
    for j in range(len(prices)):
        most_slack = 0.0 if rules.exact[j] else _affordable(allowance, prices[j])
        most_excess = _affordable(allowance, search.excess_prices[j])
        margin = PROPOSED * rules.limits[j]
        unspent = search.unspent[split, j]
        most_use = unspent - search.later_use[LEAST, split + 1, j] + margin + most_excess
        least_use = unspent - search.later_use[MOST, split + 1, j] - most_slack - margin
        per_arm = search.near.added_use[split, j]
        if per_arm > 0.0:
            low = max(low, least_use / per_arm)
            high = min(high, most_use / per_arm)
        elif per_arm < 0.0:
            low = max(low, most_use / per_arm)
            high = min(high, least_use / per_arm)
        elif most_use < 0.0 or least_use > 0.0:
            high = -np.inf
    first = int(np.ceil(min(low, OUT_OF_RANGE)))
    search.shifts[split, SHIFT] = first - 1  # the search adds 1 before each try
    search.shifts[split, MAX_SHIFT] = int(np.floor(max(high, -OUT_OF_RANGE)))


@part
def _affordable(allowance: float, price: float) -> float:
    """Return the amount that costs `allowance` at this price."""
    return allowance / price if price > 0.0 else np.inf


@step
def _try_neighbour(
    rules: Rules,
    prices: Floats,
    search: Search,
    splits: int,
    moves: int,
    loss: float,
    incumbent: Ints,
) -> None:
    """Make the present moves and shifts the incumbent, if they are feasible and better."""
    for j in range(len(prices)):
        unspent = search.unspent[splits, j]
        limit = rules.limits[j]
        if not fits(limit - unspent, limit, rules.exact[j]):
            if search.excess_prices[j] == np.inf:
                return
            loss -= search.excess_prices[j] * unspent
        elif not fits(limit - unspent, limit, True):  # a slack within round-off costs nothing
            loss += prices[j] * unspent
    distance = float(moves)
    for split in range(splits):
        distance += abs(search.shifts[split, SHIFT] - search.near.fractions[split])

    progress = search.progress
    if loss > _cutoff(search):
        return
    if loss >= progress[BEST_LOSS] - search.tie and distance >= progress[BEST_DISTANCE]:
        return
    if _shift_base(search, splits, moves, signed(1)):
        copy(search.near.base, incumbent)
        progress[BEST_LOSS] = loss
        progress[BEST_DISTANCE] = distance
    _shift_base(search, splits, moves, signed(-1))


@step
def _shift_base(search: Search, splits: int, moves: int, sign: int) -> bool:
    """Apply the shifts and moves to the base, or with a `sign` of −1 undo them.

    Return whether every key had arms enough.
    """
    near = search.near
    feasible = True
    for split in range(splits):
        shift_arms(near, split, sign * search.shifts[split, SHIFT])
    for move in search.moves[:moves]:
        shift_arms(near, move, sign)
        feasible &= arms_at_key(near, move) >= 0
    for split in range(splits):
        feasible &= arms_at_key(near, split) >= 0
    return feasible
