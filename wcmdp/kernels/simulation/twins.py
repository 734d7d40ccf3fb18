"""The loops of FTVA, in which each arm has a virtual twin.

`twins[replica, state, twin's state]` counts the arms by their state and their twin's.
"""

from wcmdp.arm import Arm
from wcmdp.arrays import Floats, Ints, Streams
from wcmdp.kernels import kernel, step
from wcmdp.kernels.simulation.binomial import binomial, multinomial
from wcmdp.kernels.simulation.hypergeometric import multivariate_hypergeometric


@kernel
def draw_advice(streams: Streams, twins: Ints, chances: Floats, asking: Ints) -> None:
    """Count in `asking` the twins that take action 1, which each does with `chances[its state]`."""
    for r in range(len(twins)):
        for state in range(twins.shape[1]):
            for twin_state in range(twins.shape[2]):
                arms = twins[r, state, twin_state]
                asking[r, state, twin_state] = binomial(streams[r], arms, chances[twin_state])


@step
def _move_alone(arm: Arm, stream: Streams, pair: int, size: int, drawn: Ints, counts: Ints) -> None:
    """Draw the next states of `size` twins in `pair`, and add them to `counts[state]`."""
    low, high = arm.starts[0, pair], arm.starts[0, pair + 1]
    multinomial(stream, size, arm.chances[low:high], drawn[: high - low])
    for i in range(low, high):
        counts[arm.next_states[i]] += drawn[i - low]


@kernel
def move_twins(
    true_arm: Arm,
    model_arm: Arm,
    streams: Streams,
    groups: Ints,
    moves: Ints,
    group_moves: Ints,
    drawn: Ints,
    twins: Ints,
) -> None:
    """Fill `twins`, which starts at zero, with where `groups[replica, pair, twin's pair]` go.

    The arms have moved already: `moves[replica, non-zero]` of them took each transition of
    `true_arm`. Arms of the same pair are exchangeable, so each group draws its part of those moves
    without replacement, which uses them up. A twin in its arm's pair moves with it, and any other
    moves alone by `model_arm`. Both models are stationary. `group_moves` and `drawn` are scratch.
    """
    for r in range(len(groups)):
        for pair in range(groups.shape[1]):
            low, high = true_arm.starts[0, pair], true_arm.starts[0, pair + 1]
            unassigned = moves[r, low:high]
            for twin_pair in range(groups.shape[2]):
                size = groups[r, pair, twin_pair]
                if size == 0:
                    continue
                multivariate_hypergeometric(streams[r], unassigned, size, group_moves)
                for i in range(len(unassigned)):
                    arms = group_moves[i]
                    unassigned[i] -= arms
                    next_state = true_arm.next_states[low + i]
                    if twin_pair == pair:
                        twins[r, next_state, next_state] += arms
                    elif arms:
                        by_twin_state = twins[r, next_state]
                        _move_alone(model_arm, streams[r], twin_pair, arms, drawn, by_twin_state)
