"""The whole actions near a plan's step, among which knapsack rounding's local search chooses.

In each state, the action with the most planned arms is the *key*: it takes the arms that the others
leave. The *base* has every other action at its floor. A neighbour differs from it by *items*, each
of which shifts arms from a state's key to another of its actions. There are two kinds:

- A *split* is an action that the plan uses too, so its reduced cost is 0. It ranges from
  SPLIT_RANGE below its floor to SPLIT_RANGE above its ceiling.
- A *move* takes one arm to an action that the plan does not use, at that action's reduced cost.
  A neighbour makes up to MAX_MOVES, from a list of the cheapest.
"""

from typing import NamedTuple

import numpy as np

from wcmdp.arm import Rules
from wcmdp.arrays import Floats, Ints
from wcmdp.kernels import inline, part, step
from wcmdp.kernels.passes import signed

# These three trade the search's time for the number of neighbours that it sees.
SPLIT_RANGE = 2
MAX_MOVES = 3
LISTED_MOVES = 14

MAX_SPLITS = 8  # a vertex has one for each resource at most; any beyond these stay at their floor
FIRST_MOVE = MAX_SPLITS  # among the items, the moves follow the places for the splits
END_OF_MOVES = FIRST_MOVE + LISTED_MOVES

STATE, ACTION, KEY = range(3)  # the columns of `Neighbourhood.items`


class Neighbourhood(NamedTuple):
    """The base and its items: the splits, and from FIRST_MOVE on the moves, cheapest first."""

    base: Ints  # [state, action]
    items: Ints  # [item, STATE … KEY]
    added_use: Floats  # [item, resource], for each arm that it shifts
    fractions: Floats  # [item], for a split: by how much the plan is above its floor
    move_costs: Floats  # [item], for a move: its reduced cost


def new_neighbourhood(rules: Rules) -> Neighbourhood:
    """Allocate a neighbourhood under these rules."""
    items = END_OF_MOVES + 1  # a new move waits in the last place, until it is sorted in
    return Neighbourhood(
        base=np.zeros(rules.allowed.shape, dtype=np.int64),
        items=np.zeros((items, KEY + 1), dtype=np.int64),
        added_use=np.zeros((items, len(rules.limits))),
        fractions=np.zeros(items),
        move_costs=np.zeros(items),
    )


@step
def fill_neighbourhood(
    rules: Rules,
    counts: Ints,
    planned: Floats,
    reduced_costs: Floats,
    loss_to_beat: float,
    near: Neighbourhood,
) -> tuple[int, int]:
    """Fill `near` for the fractional actions `planned` [state, action].

    Return the number of splits, and the index after the last move.
    """
    splits = signed(0)
    moves_end = signed(FIRST_MOVE)
    for state in range(len(counts)):
        key = _fill_base(rules, counts[state], planned[state], near.base[state])
        if counts[state] == 0:
            continue
        for action in range(planned.shape[1]):
            if action == key:
                continue
            if planned[state, action] > rules.snap:
                if splits < MAX_SPLITS:
                    _set_item(rules, near, splits, state, action, key)
                    near.fractions[splits] = planned[state, action] - near.base[state, action]
                    splits += 1
                continue
            is_full = moves_end == END_OF_MOVES
            cost_to_beat = near.move_costs[moves_end - 1] if is_full else loss_to_beat
            if reduced_costs[state, action] < cost_to_beat:
                _set_item(rules, near, moves_end, state, action, key)
                near.move_costs[moves_end] = reduced_costs[state, action]
                moves_end = _insert_move(near, moves_end)
    return splits, moves_end


@inline
def split_range(rules: Rules, near: Neighbourhood, split: int) -> tuple[float, float]:
    """Return the fewest and the most arms that a split may add to its floor."""
    floor = near.base[near.items[split, STATE], near.items[split, ACTION]]
    to_ceiling = 1 if near.fractions[split] > rules.snap else 0
    return -float(min(SPLIT_RANGE, floor)), float(SPLIT_RANGE + to_ceiling)


@inline
def shift_arms(near: Neighbourhood, item: int, arms: int) -> None:
    """Shift arms in the base, from an item's key to its action."""
    state = near.items[item, STATE]
    near.base[state, near.items[item, ACTION]] += arms
    near.base[state, near.items[item, KEY]] -= arms


@inline
def arms_at_key(near: Neighbourhood, item: int) -> int:
    """Return the arms that the base has at an item's key."""
    return near.base[near.items[item, STATE], near.items[item, KEY]]


@part
def _fill_base(rules: Rules, arms: int, planned: Floats, base: Ints) -> int:
    """Fill one state's base [action], and return its key."""
    key = signed(0)
    left_over = arms
    for action in range(len(base)):
        base[action] = int(max(planned[action], 0.0) + rules.snap)
        left_over -= base[action]
        key = action if planned[action] > planned[key] else key
    base[key] += left_over
    return key


@step
def _set_item(
    rules: Rules, near: Neighbourhood, item: int, state: int, action: int, key: int
) -> None:
    near.items[item, STATE] = state
    near.items[item, ACTION] = action
    near.items[item, KEY] = key
    for j in range(len(rules.limits)):
        near.added_use[item, j] = rules.costs[j, state, action] - rules.costs[j, state, key]


@step
def _insert_move(near: Neighbourhood, last: int) -> int:
    """Sort the move at `last` into the list, and return the list's new end.

    One move may then be dropped. A move is dominated if cheaper ones with the same use of the
    resources have MAX_MOVES arms to draw on. Otherwise a list that is too long loses its dearest.
    """
    new = last
    while new > FIRST_MOVE and near.move_costs[new] < near.move_costs[new - 1]:
        _swap_with_previous(near, new)
        new -= 1

    dropped = last if last == END_OF_MOVES else -1
    cheaper_arms = 0
    for move in range(FIRST_MOVE, last + 1):
        same_use = True
        for j in range(near.added_use.shape[1]):
            same_use &= near.added_use[move, j] == near.added_use[new, j]
        if same_use:
            if cheaper_arms >= MAX_MOVES:
                dropped = move
            cheaper_arms += arms_at_key(near, move)
    if dropped < 0:
        return last + 1
    for move in range(dropped + 1, last + 1):
        _swap_with_previous(near, move)
    return last


@step
def _swap_with_previous(near: Neighbourhood, move: int) -> None:
    previous = move - 1
    costs = near.move_costs
    costs[move], costs[previous] = costs[previous], costs[move]
    items = near.items
    for k in range(KEY + 1):
        items[move, k], items[previous, k] = items[previous, k], items[move, k]
    use = near.added_use
    for j in range(use.shape[1]):
        use[move, j], use[previous, j] = use[previous, j], use[move, j]
