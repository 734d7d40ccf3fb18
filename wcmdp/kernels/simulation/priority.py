"""Spend the budgets on states in a given order."""

from wcmdp.arm import Rules
from wcmdp.arrays import Floats, Ints
from wcmdp.kernels import kernel
from wcmdp.kernels.passes import ceiling, rules_of


@kernel
def change_in_order(rules: Rules, turns: Ints, unspent: Floats, actions: Ints) -> None:
    """At each turn, move as many of a state's arms from one action to another as the budgets allow.

    A row of `turns` has the state, the old action, the new action, and a cap on the state's arms
    that take the new one. `actions[replica, state, action]` starts with all arms at rest.
    `unspent[resource]` is scratch space.
    """
    for r in range(len(actions)):
        for j in range(len(unspent)):
            unspent[j] = ceiling(rules_of(rules, r).limits[j])
        for turn in range(len(turns)):
            state = turns[turn, 0]
            old, new = turns[turn, 1], turns[turn, 2]
            cap = turns[turn, 3]
            arms = min(actions[r, state, old], cap - actions[r, state, new])
            if arms <= 0 or not rules.allowed[state, new]:
                continue
            for j in range(len(unspent)):
                added_cost = rules.costs[j, state, new] - rules.costs[j, state, old]
                if arms * added_cost > unspent[j]:
                    arms = int(unspent[j] / added_cost)
            for j in range(len(unspent)):
                added_cost = rules.costs[j, state, new] - rules.costs[j, state, old]
                unspent[j] = max(unspent[j] - arms * added_cost, 0.0)
            actions[r, state, old] -= arms
            actions[r, state, new] += arms
