"""Arms that keep their places in a fixed order, as `arms[replica, place]`."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from wcmdp.arm import Arm, Rules
from wcmdp.arrays import Floats, Ints, Streams
from wcmdp.kernels import inline, kernel, step
from wcmdp.kernels.passes import add_scaled, fill, fits
from wcmdp.kernels.simulation.sampling import uniform
from wcmdp.limits import PROPOSED

Arms = NDArray[np.int32]


@inline
def _pick(weights: NDArray[Any], drawn: float) -> int:
    """The first item at which the running sum passes `drawn`; never one of weight 0."""
    last = 0
    for i in range(len(weights)):
        if weights[i] > 0:
            last, drawn = i, drawn - weights[i]
            if drawn < 0.0:
                break
    return last


@kernel
def shuffle_arms(streams: Streams, arms: Arms) -> None:
    for r in range(len(arms)):
        for i in range(arms.shape[1] - 1, 0, -1):
            other = int(uniform(streams[r]) * (i + 1))
            arms[r, i], arms[r, other] = arms[r, other], arms[r, i]


@step
def _fits(rules: Rules, used: Floats, state: int, action: int) -> bool:
    room = True
    for j in range(len(used)):
        room &= fits(used[j] + rules.costs[j, state, action], rules.limits[j], False, PROPOSED)
    return room


@kernel
def serve_prefix(
    rules: Rules,
    chances: Floats,
    places: int,
    streams: Streams,
    arms: Arms,
    used: Floats,
    actions: Ints,
) -> None:
    """Turn each arm's state into its pair. `places` arms must act, or any number if it is -1."""
    n, width = arms.shape[1], chances.shape[1]
    for r in range(len(arms)):
        fill(used, 0.0)
        open_, acting = True, 0
        for i in range(n):
            state = arms[r, i]
            action = _pick(chances[state], uniform(streams[r])) if open_ else 0
            if places >= 0:
                action = 0 if acting == places else 1 if places - acting == n - i else action
                acting += action
            elif action and not _fits(rules, used, state, action):
                action, open_ = 0, False
            if action:
                add_scaled(used, 1.0, rules.costs[:, state, action])
            actions[r, state, action] += 1
            arms[r, i] = state * width + action


@kernel
def follow_moves(arm: Arm, streams: Streams, moves: Ints, waiting: Ints, arms: Arms) -> None:
    """Turn each arm's pair into its next state. Arms of one pair share its `moves` at random.

    `waiting[replica, pair]` counts the arms; both it and `moves` are used up.
    """
    for r in range(len(arms)):
        for i in range(arms.shape[1]):
            pair = arms[r, i]
            low, high = arm.starts[0, pair], arm.starts[0, pair + 1]
            entry = low + _pick(moves[r, low:high], uniform(streams[r]) * waiting[r, pair])
            moves[r, entry] -= 1
            waiting[r, pair] -= 1
            arms[r, i] = arm.next_states[entry]
