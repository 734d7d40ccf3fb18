"""Find from the transitions alone where one type ends and the next begins."""

import numpy as np

from wcmdp.arm import Arm
from wcmdp.arrays import Ints
from wcmdp.kernels import kernel


@kernel
def mark_crossings(arm: Arm, crossings: Ints) -> None:
    """Add to `crossings` [state + 1] so that its running sum is 0 just where a type begins.

    A state and all its successors span an interval of states. The running sum at s counts the
    intervals that hold both s − 1 and s, and so would cross a cut between the two.
    """
    for layer in range(len(arm.starts)):
        starts = arm.starts[layer]
        for state in range(arm.states):
            lowest = highest = np.uint32(state)
            for entry in range(starts[state * arm.actions], starts[(state + 1) * arm.actions]):
                lowest = min(lowest, arm.next_states[entry])
                highest = max(highest, arm.next_states[entry])
            crossings[lowest + 1] += 1
            crossings[highest + 1] -= 1
