"""Cut arms' histories into *pairs*: a state that was seen, the actions taken, and the next seen.

A pair that is one epoch long is a *move*.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from wcmdp.arrays import Bools, Ints
from wcmdp.errors import TooLargeError
from wcmdp.estimation.action_sequences import ONE_REST, ActionSequences
from wcmdp.estimation.ends import Ends
from wcmdp.logs.panel import Panel, Reading, Rows

# The most that types × actions × states² may be, and sequences × states² too. A fit holds several
# arrays of those sizes, each of up to 160 MB.
MAX_COUNTS = 20_000_000


class Pairs(NamedTuple):
    """Arrays of one length, in the order of the arms and then of time."""

    arm: Ints
    kind: Ints  # the arm's type
    state: Ints
    next_state: Ints
    sequence: Ints  # the number of its action sequence
    action: Ints  # the first in that sequence that is not rest, or else rest
    length: Ints  # in epochs
    end: Ints  # the epoch of the second sighting
    times: Ints  # how often the pair happened in a row; `end` is that of the last time

    def take(self, which: Ints | Bools) -> "Pairs":
        return Pairs(*(column[which] for column in self))


@dataclass(frozen=True)
class Paired:
    """A log as a fit takes it."""

    pairs: Pairs  # those that the fit uses
    sequences: ActionSequences
    counts: Ints  # [type, action, state, next], of the moves
    dropped: int  # the pairs that gaps="skip" left out, as they are longer than an epoch
    stretch: float  # the pairs' length in whole epochs, divided by their exact length
    ends: Ends

    @property
    def law_shape(self) -> tuple[int, int, int]:
        """The shape of one type's laws, [sequence, state, next]."""
        n_states = self.counts.shape[-1]
        return len(self.sequences), n_states, n_states


def pair_up(panel: Panel, reading: Reading, ends: Ends) -> Paired:
    """Cut the histories into pairs, and count the moves among them."""
    n_types = len(panel.types) or 1
    n_actions = len(panel.actions)
    n_states = len(panel.states)
    shape = (n_types, n_actions, n_states, n_states)
    if np.prod(shape, dtype=float) > MAX_COUNTS:
        raise TooLargeError(
            f"{n_types:,} types, {n_actions:,} actions and {n_states:,} states make more than "
            f"{MAX_COUNTS:,} counts; group the types, or the states with bins="
        )

    sequences = ActionSequences(n_actions)
    if ends.rows.is_from_to:
        pairs = _pairs_within_rows(ends.rows)
        stretch = 1.0
    else:
        pairs, stretch = _pairs_between_rows(ends.rows, sequences, reading)
    if reading.gaps == "same":
        pairs = _split_into_moves(pairs, reading.recorded == "after")
    if len(sequences) * n_states**2 > MAX_COUNTS:
        raise TooLargeError(
            f"the gaps hold {len(sequences):,} different runs of actions, too many for "
            f"{n_states:,} states; give a longer step"
        )

    dropped = int(np.count_nonzero(pairs.length != 1)) if reading.gaps == "skip" else 0
    if dropped:
        pairs = pairs.take(pairs.length == 1)
    return Paired(
        pairs=pairs,
        sequences=sequences,
        counts=count_moves(pairs, shape),
        dropped=dropped,
        stretch=stretch,
        ends=ends,
    )


def count_moves(pairs: Pairs, shape: tuple[int, ...]) -> Ints:
    """Count the pairs that are one epoch long, [type, action, state, next]."""
    cells = np.ravel_multi_index((pairs.kind, pairs.action, pairs.state, pairs.next_state), shape)
    n_moves = np.multiply(pairs.times, pairs.length == 1, dtype=float)
    counts = np.bincount(cells, weights=n_moves, minlength=np.prod(shape))
    return counts.astype(np.int64).reshape(shape)


def with_moves_marked(paired: Paired, which: Bools, action: int) -> Paired:
    """Count under this action the moves at rest that are `which[type or 1, state, next]`."""
    pairs = paired.pairs
    which = np.broadcast_to(which, paired.counts[:, 0].shape)
    is_marked = which[pairs.kind, pairs.state, pairs.next_state] & (pairs.sequence == ONE_REST)
    pairs = pairs._replace(
        action=np.where(is_marked, action, pairs.action),
        sequence=np.where(is_marked, action, pairs.sequence),
    )
    return replace(paired, pairs=pairs, counts=count_moves(pairs, paired.counts.shape))


def _pairs_within_rows(rows: Rows) -> Pairs:
    """Return the moves of a log of from and to, in which each row with both states is one."""
    rows = rows.take((rows.state >= 0) & (rows.following >= 0))
    action = np.maximum(rows.action, 0)  # an empty action is rest
    ones = np.ones_like(rows.arm)
    return Pairs(
        arm=rows.arm,
        kind=rows.kind,
        state=rows.state,
        next_state=rows.following,
        sequence=action,
        action=action,
        length=ones,
        end=rows.tick + 1,
        times=ones,
    )


def _pairs_between_rows(
    rows: Rows, sequences: ActionSequences, reading: Reading
) -> tuple[Pairs, float]:
    """Pair each row that has a state with its arm's next such row. Also return the stretch."""
    sightings = np.flatnonzero(rows.state >= 0)
    is_same_arm = rows.arm[sightings[1:]] == rows.arm[sightings[:-1]]
    first_row = sightings[:-1][is_same_arm]
    last_row = sightings[1:][is_same_arm]
    length = rows.tick[last_row] - rows.tick[first_row]

    # With recorded="after", a row's action was taken before the row's state was seen.
    lag = 1 if reading.recorded == "after" else 0
    acting_rows, owners = _actions_within_pairs(rows, first_row, last_row, lag)
    first_action = np.zeros(len(first_row), np.int64)
    first_action[owners[::-1]] = rows.action[acting_rows[::-1]]  # the last write to a pair stands

    if reading.gaps == "rest":
        offsets = rows.tick[acting_rows] - lag - rows.tick[first_row[owners]]
        sequence = sequences.number(length, owners, offsets, rows.action[acting_rows])
        is_rounded = length > 0
    else:  # the longer pairs will be split or left out
        sequence = first_action
        is_rounded = length == 1

    exact_length = rows.age[last_row] - rows.age[first_row]
    is_rounded &= exact_length > 0  # a row that `leavers` implies has no exact time
    stretch = 1.0
    if is_rounded.any():
        stretch = float(length[is_rounded].sum() / exact_length[is_rounded].sum())

    pairs = Pairs(
        arm=rows.arm[first_row],
        kind=rows.kind[first_row],
        state=rows.state[first_row],
        next_state=rows.state[last_row],
        sequence=sequence,
        action=first_action,
        length=length,
        end=rows.tick[last_row],
        times=np.ones(len(first_row), np.int64),
    )
    return pairs, stretch


def _actions_within_pairs(
    rows: Rows, first_row: Ints, last_row: Ints, lag: int
) -> tuple[Ints, Ints]:
    """Return the rows whose action is not rest and falls within a pair, and the pair of each."""
    acting_rows = np.flatnonzero(rows.action > 0)
    owners = np.searchsorted(first_row, acting_rows - lag, "right") - 1
    owner_ends = np.append(last_row, 0)[owners]  # padded, as there may be no pair at all
    is_within = (owners >= 0) & (acting_rows - lag < owner_ends)
    return acting_rows[is_within], owners[is_within]


def _split_into_moves(pairs: Pairs, recorded_after: bool) -> Pairs:
    """Split pairs as gaps="same" says: an arm keeps its state until a pair's last epoch.

    Each pair gives up to three moves: for its first epoch, for all those in its middle, and for its
    last. Its action is taken in the first, or in the last if `recorded_after`.
    """
    moves = pairs.take(np.arange(len(pairs.arm)).repeat(3))
    first, middle, last = (slice(part, None, 3) for part in range(3))

    moves.next_state[first] = pairs.state
    moves.action[first] = 0 if recorded_after else pairs.action
    moves.end[first] = pairs.end - pairs.length + 1
    moves.times[first] = pairs.length > 1

    moves.next_state[middle] = pairs.state
    moves.action[middle] = 0
    moves.end[middle] = pairs.end - 1
    moves.times[middle] = pairs.length - 2

    acts_last = recorded_after | (pairs.length == 1)
    moves.action[last] = np.where(acts_last, pairs.action, 0)

    moves = moves._replace(sequence=moves.action, length=np.ones_like(moves.length))
    return moves.take(moves.times > 0)
