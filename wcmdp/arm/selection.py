"""Cut an `Arm` down to some of its states, such as those of a few types."""

import numpy as np

from wcmdp.arm.arm import Arm
from wcmdp.arrays import Indices, Ints


def select(arm: Arm, states: Ints) -> Arm:
    """Return the arm with only these states, numbered from 0, and with sparse transitions alone.

    The states must be in rising order, and no action may lead out of them. The budgets and the
    scales stay as they are.
    """
    pairs = pairs_of(arm, states)
    starts, entries = _select_transitions(arm, pairs)
    renumbered_next_states = np.searchsorted(states, arm.next_states[entries])
    return arm._replace(
        rewards=arm.rewards.take(pairs, axis=1),
        costs=arm.costs.take(pairs, axis=2),
        starts=starts,
        next_states=renumbered_next_states.astype(np.uint32),
        chances=arm.chances[entries],
        dense=arm.dense[:0],
        dense_by_next=arm.dense_by_next[:0],
        every_state=arm.every_state[: len(states)],
        states=len(states),
    )


def _select_transitions(arm: Arm, pairs: Ints) -> tuple[Indices, Ints]:
    """Return the `starts` of an arm with only these pairs, and which CSR entries it keeps."""
    # One row for each layer and pair, layer after layer
    old_starts = arm.starts[:, pairs].ravel()
    old_ends = arm.starts[:, pairs + 1].ravel()
    new_starts = np.append(0, np.cumsum(old_ends - old_starts, dtype=np.int64))

    # A layer lists the starts of its rows, and then its end, where the next layer's rows start.
    first_rows = len(pairs) * np.arange(len(arm.starts))
    rows = first_rows[:, None] + np.arange(len(pairs) + 1)
    return new_starts[rows].astype(np.uint32), runs(old_starts, old_ends)


def pairs_of(arm: Arm, states: Ints) -> Ints:
    """Return the pairs of these states with every action, state by state."""
    return (states[:, None] * arm.actions + np.arange(arm.actions)).ravel()


def runs(low: Indices | Ints, high: Indices | Ints) -> Ints:
    """Concatenate the ranges from each `low` up to its `high`, without a loop.

    The lows [2, 7] and the highs [4, 10] give [2, 3, 7, 8, 9].
    """
    sizes = (high - low).astype(np.int64)
    ends_in_result = np.cumsum(sizes)
    shifts = high - ends_in_result  # from a position in the result to the number that goes there
    return np.arange(sizes.sum()) + np.repeat(shifts, sizes)
