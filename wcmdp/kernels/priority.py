"""Spend the budgets on states in a given order."""

from wcmdp.arrays import Floats, Ints
from wcmdp.kernels import kernel
from wcmdp.kernels.arm import Rules
from wcmdp.limits import BUDGET


@kernel
def activate_in_order(rules: Rules, states: Ints, caps: Ints, counts: Ints, actions: Ints) -> None:
    """At turn i, activate arms in `states[i]` while they fit and it has fewer than `caps[i]`."""
    for r in range(len(counts)):
        left = rules.limits[0] * (1.0 + BUDGET / 2)
        for turn in range(len(states)):
            state = states[turn]
            cost = rules.costs[0, state, 1]
            more = min(counts[r, state], caps[turn]) - actions[r, state, 1]
            if more * cost > left:
                more = int(max(left, 0.0) / cost)
            if more > 0 and rules.allowed[state, 1]:
                actions[r, state, 1] += more
                left -= more * cost
        for state in range(counts.shape[1]):
            actions[r, state, 0] = counts[r, state] - actions[r, state, 1]


@kernel
def change_in_order(rules: Rules, turns: Ints, left: Floats, actions: Ints) -> None:
    """At each turn (state, old, new), move arms from one action to the other while they fit."""
    for r in range(len(actions)):
        for j in range(len(left)):
            left[j] = rules.limits[j] * (1.0 + BUDGET / 2)
        for turn in range(len(turns)):
            state, old, new = turns[turn, 0], turns[turn, 1], turns[turn, 2]
            arms = actions[r, state, old]
            if arms == 0:
                continue
            for j in range(len(left)):
                added = rules.costs[j, state, new] - rules.costs[j, state, old]
                if arms * added > left[j]:
                    arms = int(left[j] / added)
            for j in range(len(left)):
                added = rules.costs[j, state, new] - rules.costs[j, state, old]
                left[j] = max(left[j] - arms * added, 0.0)
            actions[r, state, old] -= arms
            actions[r, state, new] += arms
