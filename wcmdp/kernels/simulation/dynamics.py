"""What happens to a block of populations in one epoch: check, pay, move."""

from typing import NamedTuple

import numpy as np

from wcmdp.arm import Arm, Rules
from wcmdp.arrays import Floats, Indices, Ints, Streams
from wcmdp.kernels import inline, kernel, step
from wcmdp.kernels.lanes import lowest_bit, without_lowest
from wcmdp.kernels.passes import WORD, fits, nonzero_bits, rules_of, signed
from wcmdp.kernels.simulation.sampling import Trials, binomials, new_trials, uniform
from wcmdp.limits import CHECKED

ONE_BY_ONE = 4  # up to this many arms a possible next state, single draws beat binomials
TOGETHER = 128  # replicas whose arms move side by side
SHORTCUTS = 1024  # at most, into a row of cumulative chances; a power of two


@step
def total(taken: Ints | Floats, amounts: Floats) -> float:
    """Σ taken · amounts over the pairs in use; the others may be infinite."""
    result = 0.0
    for first in range(0, taken.size, WORD):
        found = nonzero_bits(taken, first)
        while found:
            pair, found = first + lowest_bit(found), without_lowest(found)
            result += taken.flat[pair] * amounts.flat[pair]
    return result


@kernel
def first_infeasible(rules: Rules, counts: Ints, actions: Ints, unused: Floats) -> int:
    """The first replica whose actions break the rules, or -1. It fills in the unused budgets."""
    for r in range(len(counts)):
        taken, feasible = actions[r], True
        for s in range(taken.shape[0]):
            left = counts[r, s]
            for a in range(taken.shape[1]):
                feasible &= (0 <= taken[s, a] <= left) & (rules.allowed[s, a] | (taken[s, a] == 0))
                left -= taken[s, a]
            feasible &= left == 0
        for j in range(len(rules.limits)):
            used, limit = total(taken, rules.costs[j]), rules_of(rules, r).limits[j]
            feasible &= fits(used, limit, rules.exact[j], CHECKED)
            unused[r, j] = 0.0 if fits(used, limit, True, CHECKED) else limit - used
        if not feasible:
            return r
    return -1


@kernel
def accumulate(actions: Ints, amounts: Floats, totals: Floats) -> None:
    """Add to each replica's total what its actions come to at `amounts[state, action]`."""
    for r in range(len(actions)):
        totals[r] += total(actions[r], amounts)


class Moving(NamedTuple):
    """Scratch space for `move`."""

    trials: Trials  # the replicas that draw binomials
    few: Indices  # and those that draw arm by arm
    cumulative: Floats
    shortcuts: Indices


def new_moving(arm: Arm) -> Moving:
    few, shortcuts = np.empty(TOGETHER, np.uint32), np.empty(SHORTCUTS, np.uint32)
    return Moving(new_trials(TOGETHER), few, np.empty(arm.states + 1), shortcuts)


@inline
def _tabulate(chances: Floats, draws: int, moving: Moving) -> tuple[float, int]:
    """Fill in the chance below each cell, and where to begin the search for each range of draws.

    Returns the total chance and the number of ranges (Chen and Asau's guide table).
    """
    cumulative, mass, ranges = moving.cumulative, 0.0, 1
    for i in range(len(chances)):
        cumulative[i] = mass
        mass += chances[i]
    cumulative[len(chances)] = np.inf
    while ranges < min(draws // 2, 16 * len(chances), SHORTCUTS):
        ranges *= 2
    cell, width = np.uint64(0), 1.0 / ranges
    for j in range(ranges):
        while cumulative[cell + np.uint64(1)] <= j * width * mass:
            cell += np.uint64(1)
        moving.shortcuts[j] = cell
    return mass, ranges


@inline
def _draw_singly(
    chances: Floats,
    targets: Indices,
    streams: Streams,
    arms: Ints,
    few: Indices,
    moving: Moving,
    counts: Ints,
    moves: Ints,
) -> None:
    draws = signed(0)
    for r in few:
        draws += arms[r]
    mass, ranges = _tabulate(chances, draws, moving)
    for r in few:
        stream, landed = streams[r], counts[r]
        for _ in range(arms[r]):
            u = uniform(stream)
            cell = np.uint64(moving.shortcuts[np.uint64(int(u * ranges))])
            while moving.cumulative[cell + np.uint64(1)] <= u * mass:
                cell += np.uint64(1)
            landed[targets[cell]] += 1
            if len(moves):
                moves[r, cell] += 1


@inline
def _draw_in_bulk(
    chances: Floats,
    targets: Indices,
    streams: Streams,
    trials: Trials,
    count: int,
    counts: Ints,
    moves: Ints,
) -> None:
    """What `multinomial` gives each replica of `trials`."""
    last, left = len(chances) - 1, 1.0
    while chances[last] == 0.0:
        last -= 1
    for cell in range(last + 1):
        drawn = trials.sizes
        if cell < last:
            if chances[cell] == 0.0:
                continue
            binomials(streams, trials, count, chances[cell] / max(left, chances[cell]))
            drawn, left = trials.drawn, left - chances[cell]
        for i in range(count):
            counts[trials.replicas[i], targets[cell]] += drawn[i]
            if len(moves):
                moves[trials.replicas[i], cell] = drawn[i]
            trials.sizes[i] -= drawn[i]


@kernel
def move(
    arm: Arm, epoch: int, streams: Streams, actions: Ints, counts: Ints, moves: Ints, moving: Moving
) -> None:
    """Add the next states of `actions[replica, pair]` to `counts`, which starts at zero.

    `moves`, at zero too, gets the arms on each non-zero of the transitions, unless it has no rows.
    Replicas take each pair together, but each draws from its own stream as if it were alone.
    """
    starts, trials = arm.starts[arm.layer[epoch]], moving.trials
    for first in range(0, len(actions), TOGETHER):
        for pair in range(actions.shape[1]):
            low, high, arms = starts[pair], starts[pair + 1], actions[:, pair]
            most = ONE_BY_ONE * signed(high - low) if high - low > 1 else 0
            few = many = np.uint64(0)
            for r in range(first, min(first + TOGETHER, len(actions))):
                size = arms[np.uint64(r)]
                moving.few[few], trials.replicas[many], trials.sizes[many] = r, r, size
                few += np.uint64((size > 0) & (size <= most))
                many += np.uint64(size > most)
            chances, targets = arm.chances[low:high], arm.next_states[low:high]
            record = moves[:, low - starts[0] : high - starts[0]]
            if few:
                singles = moving.few[:few]
                _draw_singly(chances, targets, streams, arms, singles, moving, counts, record)
            if many:
                _draw_in_bulk(chances, targets, streams, trials, signed(many), counts, record)


@kernel
def find_equal(rows: Ints, table: Ints, first: Ints) -> None:
    """first[r] is the earliest row equal to row r. `table` is a hash table full of -1."""
    for r in range(len(rows)):
        code = np.uint64(0)
        for value in rows[r]:
            code = (code + np.uint64(value)) * np.uint64(0x9E3779B97F4A7C15)
        slot = np.int64(code >> np.uint64(32)) % len(table)
        while table[slot] >= 0 and not _equal(rows[table[slot]], rows[r]):
            slot = (slot + 1) % len(table)
        if table[slot] < 0:
            table[slot] = r
        first[r] = table[slot]


@inline
def _equal(left: Ints, right: Ints) -> bool:
    same = True
    for i in range(len(left)):
        same &= left[i] == right[i]
    return same
