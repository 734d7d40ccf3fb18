"""The loops of the ID policy, whose arms keep their places in a fixed order.

`arms[replica, place]` holds an arm's state before it acts, and its pair until it has moved.
"""

import numpy as np
from numpy.typing import NDArray

from wcmdp.arm import Arm, Rules
from wcmdp.arrays import Floats, Ints, Streams
from wcmdp.kernels import inline, kernel, step
from wcmdp.kernels.passes import add_scaled, fill, fits
from wcmdp.kernels.simulation.sampling import uniform
from wcmdp.limits import PROPOSED

Arms = NDArray[np.int32]

ANY_NUMBER = -1  # of active arms, where no budget is exact


@inline
def _by_inversion(weights: Floats | Ints, point: float) -> int:
    """Return the first item at which the running sum of the weights passes `point`.

    It is never an item of weight 0, even if round-off leaves the whole sum short of the point.
    """
    item = 0
    for i in range(len(weights)):
        if weights[i] > 0:
            item = i
            point -= weights[i]
            if point < 0.0:
                break
    return item


@kernel
def shuffle_arms(streams: Streams, arms: Arms) -> None:
    """Put each replica's arms in a uniformly random order, by the Fisher–Yates shuffle."""
    for r in range(len(arms)):
        for i in range(arms.shape[1] - 1, 0, -1):
            other = int(uniform(streams[r]) * (i + 1))
            arms[r, i], arms[r, other] = arms[r, other], arms[r, i]


@step
def _one_more_fits(rules: Rules, used: Floats, state: int, action: int) -> bool:
    """Tell whether one more arm can take this action, when `used[resource]` is spent already."""
    room = True
    for j in range(len(used)):
        room &= fits(used[j] + rules.costs[j, state, action], rules.limits[j], False, PROPOSED)
    return room


@kernel
def serve_prefix(
    rules: Rules,
    chances: Floats,
    must_act: int,
    streams: Streams,
    arms: Arms,
    used: Floats,
    actions: Ints,
) -> None:
    """Grant the arms' wishes in their order, as long as the budgets allow.

    Each arm draws its wish from `chances[state, action]`. Its entry in `arms` becomes its pair, and
    it is counted in `actions[replica, state, action]`. `must_act` is the number of active arms that
    a bandit's exact budget asks for, or ANY_NUMBER. `used[resource]` is scratch space.
    """
    n = arms.shape[1]
    n_actions = chances.shape[1]
    for r in range(len(arms)):
        fill(used, 0.0)
        in_prefix = True
        n_active = 0
        for i in range(n):
            state = arms[r, i]
            action = _by_inversion(chances[state], uniform(streams[r])) if in_prefix else 0
            if must_act != ANY_NUMBER:
                if n_active == must_act:
                    action = 0
                elif must_act - n_active == n - i:  # all the arms from here on are needed
                    action = 1
                n_active += action
            elif action and not _one_more_fits(rules, used, state, action):
                action = 0
                in_prefix = False
            if action:
                add_scaled(used, 1.0, rules.costs[:, state, action])
            actions[r, state, action] += 1
            arms[r, i] = state * n_actions + action


@kernel
def follow_moves(arm: Arm, streams: Streams, moves: Ints, unmoved: Ints, arms: Arms) -> None:
    """Turn each arm's pair into its next state.

    The arms of a pair draw its `moves[replica, non-zero]` without replacement, and
    `unmoved[replica, pair]` counts those yet to draw. Both are used up. The model is stationary.
    """
    for r in range(len(arms)):
        for i in range(arms.shape[1]):
            pair = arms[r, i]
            low, high = arm.starts[0, pair], arm.starts[0, pair + 1]
            point = uniform(streams[r]) * unmoved[r, pair]
            entry = low + _by_inversion(moves[r, low:high], point)
            moves[r, entry] -= 1
            unmoved[r, pair] -= 1
            arms[r, i] = arm.next_states[entry]
