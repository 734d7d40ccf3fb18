"""What happens to a block of populations in one epoch: their actions are checked, paid and played.

The arms of one pair (state, action) go to their next states by a multinomial draw. A *cell* is one
of the next states that the pair can reach. Few arms draw their cells one by one, by inversion with
a guide table (Chen and Asau). Many arms are spread by the conditional binomial method.
"""

from typing import NamedTuple

import numpy as np

from wcmdp.arm import Arm, Rules
from wcmdp.arrays import Floats, Indices, Ints, Streams
from wcmdp.kernels import inline, kernel, part, step
from wcmdp.kernels.lanes import lowest_bit, without_lowest
from wcmdp.kernels.passes import WORD, fits, nonzero_bits, rules_of, signed
from wcmdp.kernels.simulation.binomial import Trials, binomials, new_trials
from wcmdp.kernels.simulation.sampling import uniform
from wcmdp.limits import CHECKED

ONE_BY_ONE = 4  # up to this many arms a cell, single draws beat binomials
BATCH = 128  # replicas that move side by side: more share a pair's set-up, fewer stay in cache
# A longer guide table shortens each draw's search, but takes longer to fill.
MAX_GUIDE = 1024  # entries; a power of two
GUIDE_PER_CELL = 16
DRAWS_PER_GUIDE_ENTRY = 2

FIBONACCI_HASH = 0x9E3779B97F4A7C15  # 2⁶⁴ over the golden ratio, which mixes the high bits well


@step
def total(taken: Ints | Floats, amounts: Floats) -> float:
    """Return Σ taken · amounts over the pairs in use. The other pairs' amounts may be infinite."""
    result = 0.0
    for first in range(0, taken.size, WORD):
        in_use = nonzero_bits(taken, first)
        while in_use:
            pair = first + lowest_bit(in_use)
            in_use = without_lowest(in_use)
            result += taken.flat[pair] * amounts.flat[pair]
    return result


@kernel
def accumulate(actions: Ints, amounts: Floats, totals: Floats) -> None:
    """Add to each replica's total what its actions come to at `amounts[state, action]`."""
    for r in range(len(actions)):
        totals[r] += total(actions[r], amounts)


@part
def _one_allowed_action_each(rules: Rules, counts: Ints, taken: Ints) -> bool:
    """Tell whether `taken[state, action]` gives each arm of `counts[state]` one allowed action."""
    valid = True
    for s in range(taken.shape[0]):
        unassigned = counts[s]
        for a in range(taken.shape[1]):
            in_range = 0 <= taken[s, a] <= unassigned
            allowed = rules.allowed[s, a] | (taken[s, a] == 0)
            valid &= in_range & allowed
            unassigned -= taken[s, a]
        valid &= unassigned == 0
    return valid


@kernel
def first_infeasible(rules: Rules, counts: Ints, actions: Ints, unused: Floats) -> int:
    """Return the first replica whose actions [replica, state, action] break the rules, or -1.

    Up to that replica, `unused[replica, resource]` gets what the actions leave of each budget.
    """
    for r in range(len(counts)):
        taken = actions[r]
        feasible = _one_allowed_action_each(rules, counts[r], taken)
        for j in range(len(rules.limits)):
            used = total(taken, rules.costs[j])
            limit = rules_of(rules, r).limits[j]
            feasible &= fits(used, limit, rules.exact[j], CHECKED)
            spent_exactly = fits(used, limit, True, CHECKED)
            unused[r, j] = 0.0 if spent_exactly else limit - used
        if not feasible:
            return r
    return -1


class MoveScratch(NamedTuple):
    """Scratch space for `move`, which fills it anew for each batch of replicas and each pair."""

    trials: Trials  # the replicas that draw binomials
    one_by_one: Indices  # the replicas that draw arm by arm
    cumulative: Floats  # [cell + 1], the chance of all earlier cells; infinite after the last
    guide: Indices  # for each equal part of (0, 1), the first cell that a draw in it can give


def new_move_scratch(arm: Arm) -> MoveScratch:
    """Return the scratch space that `move` needs for this arm."""
    return MoveScratch(
        trials=new_trials(BATCH),
        one_by_one=np.empty(BATCH, np.uint32),
        cumulative=np.empty(arm.states + 1),
        guide=np.empty(MAX_GUIDE, np.uint32),
    )


@inline
def _fill_guide_table(chances: Floats, draws: int, scratch: MoveScratch) -> tuple[float, int]:
    """Fill `cumulative` and `guide`, and return the total chance and the guide table's length."""
    cumulative = scratch.cumulative
    mass = 0.0
    for i in range(len(chances)):
        cumulative[i] = mass
        mass += chances[i]
    cumulative[len(chances)] = np.inf

    length = 1
    while length < min(draws // DRAWS_PER_GUIDE_ENTRY, GUIDE_PER_CELL * len(chances), MAX_GUIDE):
        length *= 2
    width = 1.0 / length
    cell = np.uint64(0)
    for j in range(length):
        while cumulative[cell + np.uint64(1)] <= j * width * mass:
            cell += np.uint64(1)
        scratch.guide[j] = cell
    return mass, length


@inline
def _move_one_by_one(
    chances: Floats,
    next_states: Indices,
    streams: Streams,
    arms: Ints,
    replicas: Indices,
    scratch: MoveScratch,
    counts: Ints,
    moves: Ints,
) -> None:
    """Draw a cell for each of the `arms[replica]` of one pair, in these replicas."""
    draws = signed(0)
    for r in replicas:
        draws += arms[r]
    mass, guide_length = _fill_guide_table(chances, draws, scratch)
    for r in replicas:
        stream = streams[r]
        population = counts[r]
        for _ in range(arms[r]):
            u = uniform(stream)
            entry = np.uint64(int(u * guide_length))
            cell = np.uint64(scratch.guide[entry])
            while scratch.cumulative[cell + np.uint64(1)] <= u * mass:
                cell += np.uint64(1)
            population[next_states[cell]] += 1
            if len(moves):
                moves[r, cell] += 1


@inline
def _move_by_binomials(
    chances: Floats,
    next_states: Indices,
    streams: Streams,
    trials: Trials,
    count: int,
    counts: Ints,
    moves: Ints,
) -> None:
    """Spread one pair's arms as `multinomial` would, in the first `count` replicas of `trials`."""
    last = len(chances) - 1
    while chances[last] == 0.0:
        last -= 1
    remaining_chance = 1.0
    for cell in range(last + 1):
        drawn = trials.sizes  # the last cell takes all the arms that remain
        if cell < last:
            if chances[cell] == 0.0:
                continue
            conditional_chance = chances[cell] / max(remaining_chance, chances[cell])
            binomials(streams, trials, count, conditional_chance)
            drawn = trials.drawn
            remaining_chance -= chances[cell]
        for i in range(count):
            counts[trials.replicas[i], next_states[cell]] += drawn[i]
            if len(moves):
                moves[trials.replicas[i], cell] = drawn[i]
            trials.sizes[i] -= drawn[i]


@part
def _sort_by_method(
    arms: Ints, first: int, threshold: int, scratch: MoveScratch
) -> tuple[np.uint64, np.uint64]:
    """List the replicas of the batch from `first` by how their `arms[replica]` are to move.

    Those with up to `threshold` arms go in `one_by_one`, those with more in `trials`, and those
    with none in neither. Returns the lengths of the two lists.
    """
    n_few = np.uint64(0)
    n_many = np.uint64(0)
    for r in range(first, min(first + BATCH, len(arms))):
        size = arms[np.uint64(r)]
        # To write to both lists and count in one leaves no branch to mispredict.
        scratch.one_by_one[n_few] = r
        scratch.trials.replicas[n_many] = r
        scratch.trials.sizes[n_many] = size
        n_few += np.uint64((size > 0) & (size <= threshold))
        n_many += np.uint64(size > threshold)
    return n_few, n_many


@kernel
def move(
    arm: Arm,
    epoch: int,
    streams: Streams,
    actions: Ints,
    counts: Ints,
    moves: Ints,
    scratch: MoveScratch,
) -> None:
    """Draw the next states of `actions[replica, pair]`, and add them to `counts[replica, state]`.

    `moves[replica, non-zero]` gets the arms on each non-zero of the transitions, unless it has no
    rows. Both start at zero. A batch of replicas takes each pair together, but each replica draws
    from its own stream as if it were alone.
    """
    starts = arm.starts[arm.layer[epoch]]
    for first in range(0, len(actions), BATCH):
        for pair in range(actions.shape[1]):
            low, high = starts[pair], starts[pair + 1]
            cells = signed(high - low)
            threshold = ONE_BY_ONE * cells if cells > 1 else 0  # a single cell needs no draw
            arms = actions[:, pair]
            n_few, n_many = _sort_by_method(arms, first, threshold, scratch)

            chances = arm.chances[low:high]
            next_states = arm.next_states[low:high]
            pair_moves = moves[:, low - starts[0] : high - starts[0]]
            if n_few:
                replicas = scratch.one_by_one[:n_few]
                _move_one_by_one(
                    chances, next_states, streams, arms, replicas, scratch, counts, pair_moves
                )
            if n_many:
                trials = scratch.trials
                _move_by_binomials(
                    chances, next_states, streams, trials, signed(n_many), counts, pair_moves
                )


@kernel
def find_equal(rows: Ints, table: Ints, first: Ints) -> None:
    """Set `first[r]` to the earliest row that equals row r.

    `table` serves as a hash table with linear probing. It starts full of -1, and is longer than
    `rows`.
    """
    for r in range(len(rows)):
        code = np.uint64(0)
        for value in rows[r]:
            code = (code + np.uint64(value)) * np.uint64(FIBONACCI_HASH)
        high_bits = np.int64(code >> np.uint64(32))
        slot = high_bits % len(table)
        while table[slot] >= 0 and not _equal(rows[table[slot]], rows[r]):
            slot = (slot + 1) % len(table)
        if table[slot] < 0:
            table[slot] = r
        first[r] = table[slot]


@inline
def _equal(row: Ints, other: Ints) -> bool:
    same = True
    for i in range(len(row)):
        same &= row[i] == other[i]
    return same
