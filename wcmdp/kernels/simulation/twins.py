"""Move arms and their virtual twins, given how the real arms moved."""

from wcmdp.arm import Arm
from wcmdp.arrays import Floats, Ints, Streams
from wcmdp.kernels import kernel, step
from wcmdp.kernels.simulation.sampling import binomial, multinomial, take_at_random


@kernel
def draw_advice(streams: Streams, twins: Ints, chances: Floats, asking: Ints) -> None:
    """How many of `twins[replica, real, virtual]` ask for action 1, at `chances[virtual]`."""
    for r in range(len(twins)):
        for real in range(twins.shape[1]):
            for virtual in range(twins.shape[2]):
                arms = twins[r, real, virtual]
                asking[r, real, virtual] = binomial(streams[r], arms, chances[virtual])


@step
def _scatter(arm: Arm, stream: Streams, pair: int, arms: int, drawn: Ints, into: Ints) -> None:
    """Add to `into[state]` where so many twins go from `pair`. The model is stationary."""
    low, high = arm.starts[0, pair], arm.starts[0, pair + 1]
    multinomial(stream, arms, arm.chances[low:high], drawn[: high - low])
    for i in range(low, high):
        into[arm.next_states[i]] += drawn[i - low]


@kernel
def move_twins(
    world: Arm,
    arm: Arm,
    streams: Streams,
    groups: Ints,
    moves: Ints,
    share: Ints,
    drawn: Ints,
    twins: Ints,
) -> None:
    """From `groups[replica, real pair, virtual pair]` to `twins[replica, real, virtual]`.

    Arms with the same real pair are exchangeable, so each group takes a random share of its moves.
    Those are the `world`'s; a twin on its own follows `arm`, the model.
    """
    for r in range(len(groups)):
        for real in range(groups.shape[1]):
            low, high = world.starts[0, real], world.starts[0, real + 1]
            left = moves[r, low:high]
            for virtual in range(groups.shape[2]):
                if groups[r, real, virtual] == 0:
                    continue
                take_at_random(streams[r], left, groups[r, real, virtual], share)
                for i in range(len(left)):
                    left[i] -= share[i]
                    target = world.next_states[low + i]
                    if virtual == real:
                        twins[r, target, target] += share[i]
                    elif share[i]:
                        _scatter(arm, streams[r], virtual, share[i], drawn, twins[r, target])
