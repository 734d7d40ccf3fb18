"""What a working basis of the LP of `cut_lp` implies: its inverse, its duals and its point."""

import numpy as np

from wcmdp.arrays import Floats, Ints
from wcmdp.kernels import inline, part
from wcmdp.kernels.cuts.cut_lp import THETA, Branches, CutLP, Work, basis_coefficient, row_limit
from wcmdp.kernels.passes import add_scaled, fill

LEAST_PIVOT = 1e-8  # the simplex takes no smaller one, which may be round-off
SINGULAR = LEAST_PIVOT * LEAST_PIVOT  # an inversion gives up only at a far smaller pivot


@inline
def combine_tight_rows(
    lp: CutLP, tree: Branches, work: Work, states: Ints, factors: Floats, result: Floats
) -> None:
    """Set result[pair] = Σ_i factors[i] · (tight row i)[pair], for the pairs of these states."""
    size = work.basis.size[0]
    tight_rows = work.basis.rows
    for state in states:
        for pair in range(state * lp.actions, (state + 1) * lp.actions):
            column = lp.rows[np.uint64(pair)]  # unsigned, to skip the test for a negative index
            total = 0.0
            for i in range(size):
                if tight_rows[i] < len(column):
                    total += factors[i] * column[np.uint64(tight_rows[i])]
            result[np.uint64(pair)] = total
    for i in range(size):
        node = tight_rows[i] - len(lp.limits)
        if node >= 0:
            result[tree.pair[node]] += factors[i] * tree.sign[node]
    work.multiplications[0] += 4 * len(states) * lp.actions * (size + 2)


@inline
def cheapest_pair(lp: CutLP, work: Work, state: int) -> int:
    """Return the state's pair whose loss and charges are least."""
    first = state * lp.actions
    best = first
    for pair in range(first + 1, first + lp.actions):
        if lp.loss[pair] + work.charges[pair] < lp.loss[best] + work.charges[best]:
            best = pair
    return best


@part
def states_in_play(lp: CutLP, counts: Ints, work: Work) -> Ints:
    """Return the states that have arms or an unknown. The others play no part in a solve."""
    has_unknown = work.pivot_row  # it is free until the first pivot
    fill(has_unknown[: len(counts)], 0.0)
    for unknown in range(1, work.basis.size[0]):
        has_unknown[work.basis.non_keys[unknown] // lp.actions] = 1.0
    found = 0
    for state in range(len(counts)):
        if counts[state] or has_unknown[state]:
            work.states[found] = state
            found += 1
    return work.states[:found]


@part
def choose_keys(lp: CutLP, work: Work, states: Ints) -> None:
    """Make each state's cheapest pair its key, which is dual feasible, unless the basis has one."""
    for state in states:
        work.key[state] = cheapest_pair(lp, work, state)
    for unknown in range(1, work.basis.size[0]):
        work.key[work.basis.non_keys[unknown] // lp.actions] = work.basis.keys[unknown]


@part
def invert_basis(lp: CutLP, tree: Branches, work: Work) -> bool:
    """Invert the working basis by Gauss–Jordan elimination. Return False if it is singular."""
    size = work.basis.size[0]
    table = work.inverse  # [basis | identity] becomes [identity | inverse]
    for i in range(size):
        for unknown in range(size):
            table[i, unknown] = basis_coefficient(lp, tree, work.basis, work.basis.rows[i], unknown)
            table[i, size + unknown] = 1.0 if i == unknown else 0.0
    for k in range(size):
        largest = k
        for i in range(k + 1, size):
            largest = i if abs(table[i, k]) > abs(table[largest, k]) else largest
        pivot = table[largest, k]
        if not abs(pivot) > SINGULAR:  # a NaN fails too
            return False
        for j in range(k, 2 * size):
            scaled = table[largest, j] / pivot
            table[largest, j] = table[k, j]
            table[k, j] = scaled
        for i in range(size):
            if i != k and table[i, k] != 0.0:
                add_scaled(table[i, k : 2 * size], -table[i, k], table[k, k : 2 * size])
    work.multiplications[0] += size * size * size
    return True


@part
def compute_duals(lp: CutLP, work: Work) -> None:
    """Set the tight rows' duals, at which every unknown has a reduced cost of 0."""
    basis = work.basis
    size = basis.size[0]
    fill(work.duals, 0.0)
    for unknown in range(size):
        if unknown == THETA:
            cost = 1.0
        else:
            cost = lp.loss[basis.non_keys[unknown]] - lp.loss[basis.keys[unknown]]
        add_scaled(work.duals[:size], -cost, work.inverse[unknown, size : 2 * size])


@part
def compute_point(lp: CutLP, tree: Branches, work: Work, states: Ints, counts: Ints) -> None:
    """Set the basis's `point` and `unknowns`, and its `use` of every row but the branches'."""
    basis = work.basis
    size = basis.size[0]

    # At first, all arms are at their keys.
    fill(work.point, 0.0)
    fill(work.use, 0.0)
    for state in states:
        work.point[work.key[state]] = counts[state]
        add_scaled(work.use, float(counts[state]), lp.rows[work.key[state]])
    residuals = work.per_tight_row
    for i in range(size):
        row = basis.rows[i]
        node = row - len(lp.limits)
        used = work.use[row] if node < 0 else tree.sign[node] * work.point[tree.pair[node]]
        residuals[i] = row_limit(lp, tree, row) - used

    # The unknowns then bring each tight row to its limit.
    for unknown in range(size):
        value = 0.0
        for i in range(size):
            value += work.inverse[unknown, size + i] * residuals[i]
        work.unknowns[unknown] = value
        if unknown != THETA:
            pair = basis.non_keys[unknown]
            key = basis.keys[unknown]
            work.point[pair] += value
            work.point[key] -= value
            add_scaled(work.use, value, lp.rows[pair])
            add_scaled(work.use, -value, lp.rows[key])
    rows_added = len(states) + 2 * size + 4
    work.multiplications[0] += rows_added * (len(work.use) + 40) // 2  # 40 for a loop's overhead
