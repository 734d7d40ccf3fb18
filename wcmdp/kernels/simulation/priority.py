"""Spend the budgets on states in a given order."""

from wcmdp.arm import Rules
from wcmdp.arrays import Floats, Ints
from wcmdp.kernels import kernel
from wcmdp.kernels.passes import ceiling, rules_of


@kernel
def change_in_order(rules: Rules, turns: Ints, left: Floats, actions: Ints) -> None:
    """At each turn (state, old, new, cap), arms change action while they fit, up to the cap."""
    for r in range(len(actions)):
        for j in range(len(left)):
            left[j] = ceiling(rules_of(rules, r).limits[j])
        for turn in range(len(turns)):
            state, old, new = turns[turn, 0], turns[turn, 1], turns[turn, 2]
            arms = min(actions[r, state, old], turns[turn, 3] - actions[r, state, new])
            if arms <= 0 or not rules.allowed[state, new]:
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
