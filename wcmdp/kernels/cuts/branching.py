"""The best whole actions of an LP with cuts, by branch and bound.

The search dives to the nearer side of a fractional entry until the bound cuts it off, and then goes
on from the open node with the least bound. Every node's point is also tried rounded.
"""

from typing import NamedTuple

import numpy as np

from wcmdp.arm import Rules
from wcmdp.arrays import Floats, Ints
from wcmdp.kernels import inline, kernel, step
from wcmdp.kernels.cuts.cut_lp import (
    FAILED,
    OPTIMAL,
    Basis,
    Branches,
    CutLP,
    Work,
    restart,
    solve,
    with_limits,
)
from wcmdp.kernels.passes import add_scaled, copy, fill, fits, rules_of
from wcmdp.kernels.simulation.dynamics import total

SOLVED, CUT_SHORT, NOT_FOUND = 0, 1, 2
LEAST_GAIN = 1e-6


class Search(NamedTuple):
    bounds: Floats  # [node], its parent's optimum; infinite once it is closed
    bases: Basis  # its parent's; each array leads with the node
    trial: Ints  # [state, action]
    floor: float  # the part of the objective that no action changes
    share: float  # a node is closed if it cannot gain this share of the loss, or LEAST_GAIN


def new_search(work: Work, actions: int, nodes: int, floor: float, share: float) -> Search:
    bases = Basis(*(np.empty((nodes, len(field)), np.int64) for field in work.basis))
    trial = np.empty((len(work.key), actions), dtype=np.int64)
    return Search(np.empty(nodes), bases, trial, floor, share)


@inline
def _basis_of(bases: Basis, node: int) -> Basis:
    return Basis(bases.size[node], bases.rows[node], bases.extras[node], bases.anchors[node])


@inline
def _copy_basis(source: Basis, target: Basis) -> None:
    for field in range(len(source)):
        copy(source[field], target[field])


@step
def _rounded(lp: CutLP, rules: Rules, counts: Ints, work: Work, trial: Ints, up: float) -> float:
    """Round the point down, but for parts above 1 − `up`. Its objective; infinite if infeasible."""
    result = 0.0
    for state in range(len(counts)):
        left = counts[state]
        for action in range(1, lp.actions):
            wanted = max(work.point[state * lp.actions + action], 0.0)
            trial[state, action] = min(left, int(wanted + up))
            left -= trial[state, action]
        trial[state, 0] = left
    for j in range(len(rules.limits)):
        if not fits(total(trial, rules.costs[j]), rules.limits[j], rules.exact[j]):
            return np.inf
    fill(work.use, 0.0)
    for pair in range(trial.size):
        if trial.flat[pair]:
            result += trial.flat[pair] * lp.loss[pair]
            add_scaled(work.use, float(trial.flat[pair]), lp.rows[pair])
    ahead = 0.0
    for row in range(len(rules.limits), len(lp.limits)):
        ahead = max(ahead, work.use[row] - lp.limits[row])
    return result + ahead


@step
def _fractional(lp: CutLP, work: Work) -> int:
    """The extra to branch on, or -1. Dear ones come first: cheap ones can then fill the budgets."""
    best, most = -1, 0.0
    for e in range(1, work.basis.size[0]):
        extra, anchor = work.basis.extras[e], work.basis.anchors[e]
        distance, cost = abs(work.point[extra] - np.rint(work.point[extra])), 0.1
        for j in range(len(lp.exact)):
            cost += abs(lp.rows[extra, j] - lp.rows[anchor, j])
        if distance > 10 * lp.tolerance and cost * np.sqrt(distance) > most:
            best, most = extra, cost * np.sqrt(distance)
    return best


@step
def _search(
    lp: CutLP,
    rules: Rules,
    tree: Branches,
    search: Search,
    counts: Ints,
    work: Work,
    taken: Ints,
    cutoff: float,
) -> int:
    """Only actions whose objective is below `cutoff` are put in `taken`."""
    best, enough, nodes, node, complete = cutoff, cutoff, 1, 0, True
    while node >= 0:
        search.bounds[node] = np.inf
        status = solve(lp, tree, node, counts, work)
        if status == FAILED:
            restart(lp, work)
            status = solve(lp, tree, node, counts, work)
        complete &= status != FAILED
        bound = total(work.point, lp.loss) + work.amounts[0] if status == OPTIMAL else np.inf
        for up in (0.5, 10 * lp.tolerance):
            value = _rounded(lp, rules, counts, work, search.trial, up) if bound < enough else best
            if value < best:
                copy(search.trial, taken)
                best = value
                enough = best - max(search.share * (best + search.floor), LEAST_GAIN)
        pair = _fractional(lp, work) if bound < enough else -1
        if pair >= 0 and nodes + 2 <= len(tree.parent):
            below = np.floor(work.point[pair])
            for child in range(nodes, nodes + 2):
                down = (child == nodes) == (work.point[pair] - below <= 0.5)
                tree.parent[child], tree.pair[child], search.bounds[child] = node, pair, bound
                tree.sign[child], tree.limit[child] = (1.0, below) if down else (-1.0, -below - 1)
            _copy_basis(work.basis, _basis_of(search.bases, nodes + 1))
            node, nodes = nodes, nodes + 2
            continue
        complete &= pair < 0
        node, bound = -1, enough
        for other in range(nodes):
            if search.bounds[other] < bound:
                node, bound = other, search.bounds[other]
        if node >= 0:
            _copy_basis(_basis_of(search.bases, node), work.basis)
    return NOT_FOUND if best == np.inf else SOLVED if complete else CUT_SHORT


@kernel
def search_all(
    lp: CutLP,
    rules: Rules,
    tree: Branches,
    search: Search,
    warm: Basis,
    counts: Ints,
    limits: Floats,
    work: Work,
    actions: Ints,
    verdicts: Ints,
) -> None:
    """Fill `actions[r]` for each population and its `limits`, each time from the basis `warm`."""
    for r in range(len(counts)):
        _copy_basis(warm, work.basis)
        own, allowed = with_limits(lp, limits[r]), rules_of(rules, r)
        verdicts[r] = _search(own, allowed, tree, search, counts[r], work, actions[r], np.inf)


@kernel
def improve_each(
    lps: CutLP,
    tree: Branches,
    search: Search,
    rules: Rules,
    counts: Ints,
    cutoffs: Floats,
    work: Work,
    actions: Ints,
) -> None:
    """Replace `actions[r]` by any below `cutoffs[r]`. Each r has its own LP and rules."""
    for r in range(len(counts)):
        lp = CutLP(lps.loss[r], lps.rows[r], lps.limits[r], lps.exact, lps.tolerance, lps.actions)
        own = Rules(
            rules.allowed, rules.costs[r], rules.each[r], rules.exact, rules.snap, rules.each
        )
        restart(lp, work)
        _search(lp, own, tree, search, counts[r], work, actions[r], cutoffs[r])
