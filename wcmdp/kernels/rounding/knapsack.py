"""The whole actions near a plan's step that lose least, by that plan's own duals.

    loss = Σ reduced_costs · Y + prices · slack + beyond · excess

In each state the action with the largest target, the *anchor*, takes the arms that are left. The
plan's other actions, the *splits*, cost nothing, and range from ROOM below their floor to ROOM
above their ceiling. Up to MOVES arms leave the plan, by one of the cheapest few *moves*. For each
choice of moves, a depth-first search sets the splits. Among equal losses, the nearest wins.
Only a target can have an excess; what lies beyond a budget costs infinitely much.
"""

from typing import NamedTuple

import numpy as np

from wcmdp.arm import Arm, Rules
from wcmdp.arrays import Bools, Floats, Ints
from wcmdp.kernels import inline, kernel, step
from wcmdp.kernels.passes import (
    Reach,
    add_scaled,
    best_response,
    copy,
    fill,
    fits,
    rules_of,
    signed,
)
from wcmdp.kernels.simulation.dynamics import total
from wcmdp.limits import PROPOSED

ROOM = 2
MOVES = 3
CHEAPEST = 14
SPLITS = 8  # a vertex has one for each resource at most; any beyond these stay at their floor
STATE, ACTION, ANCHOR, VALUE, LAST = range(5)
LOSS, DISTANCE, TIE, NODES = range(4)


class Search(NamedTuple):
    """Scratch space. The *items* are the splits, then from SPLITS on the moves, cheapest first."""

    base: Ints  # [state, action], with the splits at their floors
    items: Ints  # [item, STATE … LAST]; VALUE arms are taken from the anchor
    change: Floats  # [item, resource], in use for each such arm
    size: Floats  # [item]: a split's fraction, or a move's reduced cost
    room: Floats  # [split + 1, resource], the budget left before it
    rest: Floats  # [2, split + 1, resource], the least and the most that it and later ones use
    chosen: Ints  # [MOVES]
    best: Floats  # [LOSS … NODES]
    beyond: Floats  # [resource]


def new_search(rules: Rules) -> Search:
    resources, items = len(rules.limits), SPLITS + CHEAPEST + 1
    return Search(
        base=np.zeros(rules.allowed.shape, dtype=np.int64),
        items=np.zeros((items, 5), dtype=np.int64),
        change=np.zeros((items, resources)),
        size=np.zeros(items),
        room=np.zeros((SPLITS + 1, resources)),
        rest=np.zeros((2, SPLITS + 1, resources)),
        chosen=np.zeros(MOVES, dtype=np.int64),
        best=np.zeros(4),
        beyond=np.zeros(resources),
    )


@kernel
def first_duals(
    arm: Arm,
    prices: Floats,
    reach: Reach,
    values: Floats,
    reduced: Floats,
    first_values: Floats,
    first_reduced: Floats,
) -> None:
    """The first epoch's values [i, state] and reduced costs [i, pair] at `prices[i]`."""
    for i in range(len(prices)):
        best_response(arm, arm.rewards, prices[i], reach, values, reduced)
        copy(values[0], first_values[i])
        copy(reduced[0], first_reduced[i])


@step
def _set(
    rules: Rules, search: Search, i: int, state: int, action: int, anchor: int, size: float
) -> None:
    search.items[i, STATE], search.items[i, ACTION], search.items[i, ANCHOR] = state, action, anchor
    search.items[i, VALUE], search.size[i] = 0, size
    for j in range(len(rules.limits)):
        search.change[i, j] = rules.costs[j, state, action] - rules.costs[j, state, anchor]


@step
def _keep_move(search: Search, end: int) -> int:
    """Sort the move at `end` in. Of those that use the same, only what MOVES arms can take stay."""
    i, drop, arms = end, end if end == SPLITS + CHEAPEST else -1, 0
    while i > SPLITS and search.size[i] < search.size[i - 1]:
        _swap(search, i)
        i -= 1
    for other in range(SPLITS, end + 1):
        same = True
        for j in range(search.change.shape[1]):
            same &= search.change[other, j] == search.change[i, j]
        if same and arms >= MOVES:
            drop = other
        arms += same * search.base[search.items[other, STATE], search.items[other, ANCHOR]]
    if drop < 0:
        return end + 1
    for other in range(drop + 1, end + 1):
        _swap(search, other)
    return end


@step
def _swap(search: Search, i: int) -> None:
    search.size[i], search.size[i - 1] = search.size[i - 1], search.size[i]
    for k in range(3):
        search.items[i, k], search.items[i - 1, k] = search.items[i - 1, k], search.items[i, k]
    for j in range(search.change.shape[1]):
        search.change[i, j], search.change[i - 1, j] = search.change[i - 1, j], search.change[i, j]


@step
def _gather(
    rules: Rules, counts: Ints, target: Floats, reduced: Floats, search: Search
) -> tuple[int, int]:
    """Fill the base and the items. Returns the number of splits, and the end of the moves."""
    splits, end = signed(0), signed(SPLITS)
    for state in range(len(counts)):
        anchor, base = signed(0), search.base[state]
        for action in range(len(base)):
            base[action] = int(max(target[state, action], 0.0) + rules.snap)
            anchor = action if target[state, action] > target[state, anchor] else anchor
        left = counts[state]
        for action in range(len(base)):
            left -= base[action]
        base[anchor] += left
        if counts[state] == 0:
            continue
        for action in range(len(base)):
            wanted, cost = target[state, action], reduced[state, action]
            if action != anchor and wanted > rules.snap and splits < SPLITS:
                _set(rules, search, splits, state, action, anchor, wanted - base[action])
                splits += 1
            dearest = search.size[end - 1] if end == SPLITS + CHEAPEST else search.best[LOSS]
            if action != anchor and wanted <= rules.snap and cost < dearest:
                _set(rules, search, end, state, action, anchor, cost)
                end = _keep_move(search, end)
    return splits, end


@inline
def _range(rules: Rules, search: Search, k: int) -> tuple[float, float]:
    held = search.base[search.items[k, STATE], search.items[k, ACTION]]
    return -float(min(ROOM, held)), float(ROOM + (search.size[k] > rules.snap))


@step
def _open(rules: Rules, prices: Floats, search: Search, k: int, spare: float) -> None:
    """Give split k the values with which the later ones can still fit, and lose under `spare`."""
    low, high = _range(rules, search, k)
    for j in range(len(prices)):
        give, change = PROPOSED * rules.limits[j], search.change[k, j]
        unused = 0.0 if rules.exact[j] else spare / prices[j] if prices[j] > 0.0 else np.inf
        most = search.room[k, j] - search.rest[0, k + 1, j] + give
        most += spare / search.beyond[j] if search.beyond[j] > 0.0 else np.inf
        least = search.room[k, j] - search.rest[1, k + 1, j] - unused - give
        if change > 0.0:
            low, high = max(low, least / change), min(high, most / change)
        elif change < 0.0:
            low, high = max(low, most / change), min(high, least / change)
        elif most < 0.0 or least > 0.0:
            high = -np.inf
    search.items[k, VALUE] = int(np.ceil(min(low, 9.0))) - 1
    search.items[k, LAST] = int(np.floor(max(high, -9.0)))


@step
def _shift(search: Search, splits: int, moves: int, sign: int) -> bool:
    """Add the splits' values and the chosen moves to the base. Whether its anchors can bear it."""
    base, items, feasible = search.base, search.items, True
    for item in items[:splits]:
        base[item[STATE], item[ACTION]] += sign * item[VALUE]
        base[item[STATE], item[ANCHOR]] -= sign * item[VALUE]
    for move in search.chosen[:moves]:
        base[items[move, STATE], items[move, ACTION]] += sign
        base[items[move, STATE], items[move, ANCHOR]] -= sign
        feasible &= base[items[move, STATE], items[move, ANCHOR]] >= 0
    for item in items[:splits]:
        feasible &= base[item[STATE], item[ANCHOR]] >= 0
    return feasible


@step
def _try(
    rules: Rules, prices: Floats, search: Search, splits: int, moves: int, loss: float, taken: Ints
) -> None:
    """Put the present values in `taken`, if they are feasible and the best yet."""
    distance, best, items = float(moves), search.best, search.items
    for j in range(len(prices)):
        unused, limit = search.room[splits, j], rules.limits[j]
        if not fits(limit - unused, limit, rules.exact[j]):
            if search.beyond[j] == np.inf:
                return
            loss -= search.beyond[j] * unused
        elif not fits(limit - unused, limit, True):
            loss += prices[j] * unused
    for k in range(splits):
        distance += abs(items[k, VALUE] - search.size[k])
    if loss > best[LOSS] + best[TIE] or (
        loss >= best[LOSS] - best[TIE] and distance >= best[DISTANCE]
    ):
        return
    if _shift(search, splits, moves, signed(1)):
        copy(search.base, taken)
        best[LOSS], best[DISTANCE] = loss, distance
    _shift(search, splits, moves, signed(-1))


@step
def _set_splits(
    rules: Rules, prices: Floats, search: Search, splits: int, moves: int, loss: float, taken: Ints
) -> None:
    k, best, items = signed(0), search.best, search.items
    best[NODES] -= 1
    if splits == 0:
        _try(rules, prices, search, splits, moves, loss, taken)
        return
    _open(rules, prices, search, k, best[LOSS] + best[TIE] - loss)
    while k >= 0 and best[NODES] >= 0:
        items[k, VALUE] += 1
        if items[k, VALUE] > items[k, LAST]:
            k -= 1
            continue
        for j in range(len(prices)):
            search.room[k + 1, j] = search.room[k, j] - items[k, VALUE] * search.change[k, j]
        if k + 1 == splits:
            _try(rules, prices, search, splits, moves, loss, taken)
        else:
            k, best[NODES] = k + 1, best[NODES] - 1
            _open(rules, prices, search, k, best[LOSS] + best[TIE] - loss)


@step
def _choose_moves(
    rules: Rules, prices: Floats, search: Search, splits: int, end: int, left: Floats, taken: Ints
) -> None:
    """Go through the choices of no move, one move, and so on, while they can still pay."""
    best, chosen = search.best, search.chosen
    for moves in range(MOVES + 1 if end > SPLITS else 1):
        if best[LOSS] <= best[TIE] and moves >= best[DISTANCE]:
            return
        for m in range(moves):
            chosen[m] = SPLITS
        place = moves - 1
        while best[NODES] >= 0:
            loss = 0.0
            copy(left, search.room[0])
            for m in range(moves):
                loss += search.size[chosen[m]]
                add_scaled(search.room[0], -1.0, search.change[chosen[m]])
            if loss <= best[LOSS] + best[TIE]:
                _set_splits(rules, prices, search, splits, moves, loss, taken)
                place = moves - 1
            else:
                place -= 1  # from that place on, the moves only get dearer
            while place >= 0 and chosen[place] + 1 == end:
                place -= 1
            if place < 0:
                break
            chosen[place] += 1
            for m in range(place + 1, moves):
                chosen[m] = chosen[place]


@kernel
def improve_all(
    shared: Rules,
    counts: Ints,
    targets: Floats,
    reduced: Floats,
    prices: Floats,
    beyond: Floats,
    which: Ints,
    node_limit: int,
    search: Search,
    left: Floats,
    actions: Ints,
    cut_short: Bools,
) -> None:
    """Improve the feasible `actions[r]`, by the row `which[r]` of each of the duals."""
    best, rest = search.best, search.rest
    for r in range(len(counts)):
        taken, costs, price, target = actions[r], reduced[which[r]], prices[which[r]], targets[r]
        best[LOSS], best[DISTANCE], best[NODES] = total(taken, costs), 0.0, node_limit
        rules = rules_of(shared, r)
        copy(beyond[which[r]], search.beyond)
        for j in range(len(left)):
            used, limit = total(taken, rules.costs[j]), rules.limits[j]
            best[LOSS] += price[j] * max(limit - used, 0.0)
            if search.beyond[j] < np.inf and not fits(used, limit, False):
                best[LOSS] += search.beyond[j] * (used - limit)
        for pair in range(taken.size):
            best[DISTANCE] += abs(taken.flat[pair] - target.flat[pair]) / 2
        if best[DISTANCE] > taken.size * rules.snap or best[DISTANCE] > 0.25:
            splits, end = _gather(rules, counts[r], target, costs, search)
            fill(rest, 0.0)
            for j in range(len(left)):
                left[j] = rules.limits[j] - total(search.base, rules.costs[j])
                for k in range(splits - 1, -1, -1):
                    low, high = _range(rules, search, k)
                    low, high = low * search.change[k, j], high * search.change[k, j]
                    rest[0, k, j] = rest[0, k + 1, j] + min(low, high)
                    rest[1, k, j] = rest[1, k + 1, j] + max(low, high)
            _choose_moves(rules, price, search, splits, end, left, taken)
        cut_short[r] = best[NODES] < 0
