"""What happens to a block of populations in one epoch: check, pay, move."""

import numpy as np

from wcmdp.arrays import Floats, Ints, Streams
from wcmdp.kernels import inline, kernel, step
from wcmdp.kernels.arm import Arm, Rules
from wcmdp.kernels.sampling import multinomial, uniform
from wcmdp.limits import BUDGET

ONE_BY_ONE = 4  # up to this many arms a possible next state, single draws beat binomials


@step
def total(taken: Ints, amounts: Floats) -> float:
    """Σ taken · amounts over the pairs in use; the others may be infinite."""
    result = 0.0
    for s in range(taken.shape[0]):
        for a in range(taken.shape[1]):
            if taken[s, a]:
                result += taken[s, a] * amounts[s, a]
    return result


@kernel
def first_infeasible(rules: Rules, counts: Ints, actions: Ints, slack: Floats) -> int:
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
            slack[r, j] = rules.limits[j] - total(taken, rules.costs[j])
            if abs(slack[r, j]) <= BUDGET * rules.limits[j]:
                slack[r, j] = 0.0
            elif slack[r, j] < 0.0 or rules.exact[j]:
                feasible = False
        if not feasible:
            return r
    return -1


@kernel
def accumulate(actions: Ints, amounts: Floats, totals: Floats) -> None:
    """Add to each replica's total what its actions come to at `amounts[state, action]`."""
    for r in range(len(actions)):
        totals[r] += total(actions[r], amounts)


@inline
def _draw_singly(stream: Streams, n: int, chances: Floats, cumulative: Floats, drawn: Ints) -> None:
    below = 0.0
    for i in range(len(chances)):
        cumulative[i], drawn[i] = below, 0
        below += chances[i]
    for _ in range(n):
        u, low, size = uniform(stream) * below, np.uint64(0), np.uint64(len(chances))
        while size > 1:  # a bisection without branches
            half = size >> np.uint64(1)
            low += half * np.uint64(cumulative[low + half] <= u)
            size -= half
        drawn[low] += 1


@kernel
def move(
    arm: Arm,
    epoch: int,
    streams: Streams,
    actions: Ints,
    counts: Ints,
    moves: Ints,
    cumulative: Floats,
) -> None:
    """Add the arms' next states to `counts`, which starts at zero.

    `moves` gets the arms on each non-zero of the transitions; with one row it is scratch space.
    """
    starts = arm.starts[arm.layer[epoch]]
    for r in range(len(actions)):
        taken, record = actions[r], moves[r if len(moves) > 1 else 0]
        for pair in range(taken.size):
            arms = taken.flat[pair]
            if arms == 0:
                continue
            low, high = starts[pair], starts[pair + 1]
            chances, drawn = arm.chances[low:high], record[low - starts[0] : high - starts[0]]
            if len(chances) > 1 and arms <= ONE_BY_ONE * len(chances):
                _draw_singly(streams[r], arms, chances, cumulative, drawn)
            else:
                multinomial(streams[r], arms, chances, drawn)
            for i in range(len(drawn)):
                counts[r, arm.targets[low + i]] += drawn[i]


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
