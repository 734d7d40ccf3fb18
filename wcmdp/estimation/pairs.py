"""From arms' histories to pairs: a state that was seen, the course taken, and the next one seen."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from wcmdp.arrays import Floats, Ints
from wcmdp.errors import TooLargeError
from wcmdp.estimation.courses import Courses
from wcmdp.estimation.ends import Ends
from wcmdp.estimation.histories import Histories, Reading, Rows

MAX_COUNTS = 20_000_000  # types × actions × states², and courses × states²


class Pairs(NamedTuple):
    """Arrays of one length, in the order of the arms and then of time."""

    arm: Ints
    kind: Ints
    state: Ints
    following: Ints
    course: Ints
    action: Ints  # the course's first that is not rest, or else rest
    length: Ints  # in epochs
    end: Ints  # the epoch of the second sighting
    times: Ints  # how often the pair happened in a row

    def take(self, which: Any) -> "Pairs":
        return Pairs(*(column[which] for column in self))


@dataclass(frozen=True)
class Paired:
    pairs: Pairs  # those that the fit uses
    courses: Courses
    counts: Ints  # [type, action, state, next], of the pairs that are one epoch long
    dropped: int  # pairs that are longer, under gaps="skip"
    stretch: float  # the pairs' whole epochs, over their real length
    ends: Ends


def pair_up(histories: Histories, reading: Reading, ends: Ends) -> Paired:
    rows, states = ends.rows, len(histories.states)
    shape = (len(histories.types) or 1, len(histories.actions), states, states)
    if np.prod(shape, dtype=float) > MAX_COUNTS:
        raise TooLargeError(
            "{:,} types, {:,} actions and {:,} states make more than ".format(*shape)
            + f"{MAX_COUNTS:,} counts; group the types, or the states with bins="
        )
    courses = Courses(shape[1])
    pairs, stretch = (_own(rows), 1.0) if rows.is_from_to else _between(rows, courses, reading)
    if reading.gaps == "same":
        pairs = _held(pairs, reading.recorded == "after")
    is_move = pairs.length == 1
    dropped = np.count_nonzero(~is_move) if reading.gaps == "skip" else 0
    if len(courses) * states**2 > MAX_COUNTS:
        raise TooLargeError(
            f"the gaps hold {len(courses):,} different runs of actions, too many for {states:,} "
            "states; give a longer step"
        )
    moves = pairs if is_move.all() else pairs.take(is_move)
    cells = np.ravel_multi_index((moves.kind, moves.action, moves.state, moves.following), shape)
    counts = np.bincount(cells, moves.times, np.prod(shape)).astype(np.int64).reshape(shape)
    return Paired(moves if dropped else pairs, courses, counts, int(dropped), stretch, ends)


def _own(rows: Rows) -> Pairs:
    rows = rows.take((rows.state >= 0) & (rows.following >= 0))
    action, ones = np.maximum(rows.action, 0), np.ones_like(rows.arm)
    ends = rows.tick + 1
    return Pairs(rows.arm, rows.kind, rows.state, rows.following, action, action, ones, ends, ones)


def _between(rows: Rows, courses: Courses, reading: Reading) -> tuple[Pairs, float]:
    seen, after = np.flatnonzero(rows.state >= 0), reading.recorded == "after"
    goes_on = rows.arm[seen[1:]] == rows.arm[seen[:-1]]
    start, stop = seen[:-1][goes_on], seen[1:][goes_on]
    length = rows.tick[stop] - rows.tick[start]

    acted = np.flatnonzero(rows.action > 0)
    owner = np.searchsorted(start, acted - after, "right") - 1
    inside = (owner >= 0) & (acted - after < np.append(stop, 0)[owner])
    acted, owner = acted[inside], owner[inside]
    action = np.zeros(len(start), np.int64)
    action[owner[::-1]] = rows.action[acted[::-1]]
    course, used = action, length == 1
    if reading.gaps == "rest":
        offset = rows.tick[acted] - after - rows.tick[start[owner]]
        course, used = courses.of(length, owner, offset, rows.action[acted]), length > 0
    real: Floats = (rows.age[stop] - rows.age[start])[used]
    stretch = length[used][real > 0].sum() / real[real > 0].sum() if (real > 0).any() else 1.0
    arms, ones = (rows.arm[start], rows.kind[start]), np.ones(len(start), np.int64)
    states = rows.state[start], rows.state[stop]
    return Pairs(*arms, *states, course, action, length, rows.tick[stop], ones), float(stretch)


def _held(pairs: Pairs, after: bool) -> Pairs:
    """A longer pair keeps its state in its first epoch and its middle, and moves in its last."""
    parts = pairs.take(np.arange(len(pairs.arm)).repeat(3))
    length, action = pairs.length, pairs.action
    parts.following[0::3] = parts.following[1::3] = pairs.state
    parts.times[0::3], parts.times[1::3] = length > 1, length - 2
    parts.action[0::3], parts.action[1::3] = action * (not after), 0
    parts.action[2::3] = action * (after | (length == 1))
    parts.end[0::3], parts.end[1::3] = pairs.end - length + 1, pairs.end - 1
    parts = parts._replace(course=parts.action, length=np.ones_like(parts.length))
    return parts.take(parts.times > 0)
