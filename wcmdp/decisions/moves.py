"""An epoch's moves, which an environment numbers by the truth's arrays, in forms to learn from."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from wcmdp.arm import Arm
from wcmdp.arrays import Ints
from wcmdp.decisions.block import Block
from wcmdp.model.transforms.repeated import is_restart


class Moves(NamedTuple):
    """The moves that arms made in one epoch. Each is listed once, and only if some arm made it.

    Attributes:
        state: [move], where the arms were.
        action: [move], what they did.
        next_state: [move], where they landed.
        arms: [move], how many they were.
    """

    state: Ints
    action: Ints
    next_state: Ints
    arms: Ints

    @classmethod
    def of_arms(cls, states: Ints, actions: Ints, next_states: Ints) -> "Moves":
        """Count the moves of single arms, from arrays [arm]."""
        moves, arms = np.unique([states, actions, next_states], axis=1, return_counts=True)
        return cls(moves[0], moves[1], moves[2], arms)


def moves_seen(block: Block, epoch: int, moves: Ints) -> Iterator[tuple[int, Moves]]:
    """Each replica's number and its moves, from what `observe` is told. A restart shows none."""
    if is_restart(block.problem.model, epoch):
        return
    for replica, by_entry in enumerate(moves):
        arm = (block.singles[replica] if block.singles else block).truth.packed
        starts = arm.starts[arm.layer[epoch]]
        (made,) = by_entry.nonzero()
        entries = made + starts[0]
        state, action = np.divmod(starts.searchsorted(entries, "right") - 1, arm.actions)
        next_state = arm.next_states[entries].astype(np.int64)
        yield replica, Moves(state, action, next_state, by_entry[made])


def true_arm_in(block: Block, epoch: int) -> Arm:
    """The truth with one epoch's transitions as its first layer, numbered as `observe` has them."""
    arm = block.truth.packed
    starts = arm.starts[arm.layer[epoch]]
    first = starts[0]
    return arm._replace(
        starts=(starts - first)[None],
        next_states=arm.next_states[first:],
        chances=arm.chances[first:],
    )
