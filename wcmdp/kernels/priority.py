"""Spend one budget on states in a given order."""

from wcmdp.arrays import Ints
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
