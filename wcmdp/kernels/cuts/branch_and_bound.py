"""The best whole actions for the LP of `cut_lp`, by branch and bound.

The search dives: it branches on a fractional pair and takes the nearer side, until a node is pruned
or whole. It then goes on from the open node with the least bound. At every node it also rounds the
LP's point, in the hope of a better *incumbent*: the best whole actions so far.
"""

from typing import NamedTuple

import numpy as np

from wcmdp.arm import Rules
from wcmdp.arrays import Floats, Ints
from wcmdp.kernels import inline, kernel, part, step
from wcmdp.kernels.cuts.cut_lp import (
    ROOT,
    THETA,
    Basis,
    Branches,
    CutLP,
    Work,
    reset_basis,
    with_limits,
)
from wcmdp.kernels.cuts.dual_simplex import FAILED, NONE, OPTIMAL, solve
from wcmdp.kernels.passes import add_scaled, copy, fill, fits, rules_of
from wcmdp.kernels.simulation.dynamics import total

SOLVED, CUT_SHORT, NOT_FOUND = range(3)  # how a search ends

# A node is pruned unless it may gain this much. The losses are perturbed, so less may be no gain.
ABSOLUTE_GAP = 1e-6
# A pair is whole within this many of the LP's tolerances. The LP may miss a branch's limit by one.
INTEGRALITY = 10
# Added to a pair's costs in the choice of a branch, so that one which costs nothing can be chosen.
BASE_COST = 0.1


class Search(NamedTuple):
    """The open nodes of a search, and the gap at which it prunes them."""

    bounds: Floats  # [node], its parent's optimum; infinite once it is closed
    bases: Basis  # its parent's; each array leads with the node
    rounded: Ints  # [state, action], scratch
    constant: float  # the part of the loss that the LP's objective leaves out
    relative_gap: float  # a node is pruned unless it may gain this share of the loss


def new_search(
    work: Work, actions: int, nodes: int, constant: float = 0.0, relative_gap: float = 0.0
) -> Search:
    """Allocate a search with room for this many nodes."""
    return Search(
        bounds=np.empty(nodes),
        bases=Basis(*(np.empty((nodes, len(array)), np.int64) for array in work.basis)),
        rounded=np.empty((len(work.key), actions), dtype=np.int64),
        constant=constant,
        relative_gap=relative_gap,
    )


@kernel
def search_all(
    lp: CutLP,
    rules: Rules,
    tree: Branches,
    search: Search,
    warm_start: Basis,
    counts: Ints,
    limits: Floats,
    work: Work,
    actions: Ints,
    statuses: Ints,
) -> None:
    """Fill `actions[r]` and `statuses[r]` for each population `counts[r]`, under `limits[r]`.

    Every search starts from the same basis, so that none depends on the one before.
    """
    for r in range(len(counts)):
        _copy_basis(warm_start, work.basis)
        case_lp = with_limits(lp, limits[r])
        case_rules = rules_of(rules, r)
        statuses[r] = _search(
            case_lp, case_rules, tree, search, counts[r], work, actions[r], np.inf
        )


@kernel
def improve_all(
    lps: CutLP,
    tree: Branches,
    search: Search,
    rules: Rules,
    counts: Ints,
    cutoffs: Floats,
    work: Work,
    actions: Ints,
) -> None:
    """Replace each `actions[r]` by the best that is found with an objective below `cutoffs[r]`.

    Each case r has an LP of its own: `lps.loss`, `lps.rows`, `lps.limits` and `rules.costs` all
    lead with an axis for it.
    """
    for r in range(len(counts)):
        lp = CutLP(lps.loss[r], lps.rows[r], lps.limits[r], lps.exact, lps.tolerance, lps.actions)
        case_rules = Rules(
            rules.allowed,
            rules.costs[r],
            rules.replica_limits[r],
            rules.exact,
            rules.snap,
            rules.replica_limits,
        )
        reset_basis(lp, work)
        _search(lp, case_rules, tree, search, counts[r], work, actions[r], cutoffs[r])


@step
def _search(
    lp: CutLP,
    rules: Rules,
    tree: Branches,
    search: Search,
    counts: Ints,
    work: Work,
    incumbent: Ints,
    cutoff: float,
) -> int:
    """Put in `incumbent` the best actions with an objective below `cutoff`. Return the status."""
    best = cutoff  # the incumbent's objective
    prune_at = cutoff
    complete = True
    nodes = 1
    node = ROOT
    while node != NONE:
        search.bounds[node] = np.inf
        status = solve(lp, tree, node, counts, work)
        if status == FAILED:
            reset_basis(lp, work)
            status = solve(lp, tree, node, counts, work)
        complete &= status != FAILED
        bound = total(work.point, lp.loss) + work.unknowns[THETA] if status == OPTIMAL else np.inf

        for offset in (0.5, INTEGRALITY * lp.tolerance):  # round to the nearest, and then down
            if bound < prune_at:
                _round_point(lp, counts, work, offset, search.rounded)
                objective = _objective(lp, rules, work, search.rounded)
                if objective < best:
                    copy(search.rounded, incumbent)
                    best = objective
                    gap = max(search.relative_gap * (best + search.constant), ABSOLUTE_GAP)
                    prune_at = best - gap

        pair = _branching_pair(lp, work) if bound < prune_at else NONE
        if pair != NONE and nodes + 2 <= len(tree.parent):
            _branch(tree, search, work, node, nodes, pair, bound)
            node = nodes
            nodes += 2
        else:
            complete &= pair == NONE
            node = _best_open_node(search, nodes, prune_at)
            if node != NONE:
                _copy_basis(_basis_of(search.bases, node), work.basis)
    if best == np.inf:
        return NOT_FOUND
    return SOLVED if complete else CUT_SHORT


@part
def _round_point(lp: CutLP, counts: Ints, work: Work, offset: float, rounded: Ints) -> None:
    """Add `offset` to the LP's point and round it down. The arms that are left over rest."""
    for state in range(len(counts)):
        resting = counts[state]
        for action in range(1, lp.actions):
            arms = max(work.point[state * lp.actions + action], 0.0)
            rounded[state, action] = min(resting, int(arms + offset))
            resting -= rounded[state, action]
        rounded[state, 0] = resting


@step
def _objective(lp: CutLP, rules: Rules, work: Work, actions: Ints) -> float:
    """Return loss · Y + θ for whole actions [state, action]; infinity if they break a budget."""
    resources = len(rules.limits)
    for j in range(resources):
        if not fits(total(actions, rules.costs[j]), rules.limits[j], rules.exact[j]):
            return np.inf
    loss = 0.0
    fill(work.use, 0.0)
    for pair in range(actions.size):
        arms = actions.flat[pair]
        if arms:
            loss += arms * lp.loss[pair]
            add_scaled(work.use, float(arms), lp.rows[pair])
    theta = 0.0
    for cut in range(resources, len(lp.limits)):
        theta = max(theta, work.use[cut] - lp.limits[cut])
    return loss + theta


@step
def _branching_pair(lp: CutLP, work: Work) -> int:
    """Return the fractional pair to branch on, or NONE if the point is whole.

    Costly pairs come first, since cheap ones can then fill what they leave of the budgets.
    """
    best_pair = NONE
    best_score = 0.0
    for unknown in range(1, work.basis.size[0]):
        pair = work.basis.non_keys[unknown]
        key = work.basis.keys[unknown]
        fraction = abs(work.point[pair] - np.rint(work.point[pair]))
        cost = BASE_COST
        for j in range(len(lp.exact)):
            cost += abs(lp.rows[pair, j] - lp.rows[key, j])
        score = cost * np.sqrt(fraction)
        if fraction > INTEGRALITY * lp.tolerance and score > best_score:
            best_pair = pair
            best_score = score
    return best_pair


@part
def _branch(
    tree: Branches, search: Search, work: Work, parent: int, near: int, pair: int, bound: float
) -> None:
    """Give `parent` two children: the node `near` for the pair's nearer integer, and the next."""
    far = near + 1
    for child in range(near, far + 1):
        tree.parent[child] = parent
        tree.pair[child] = pair
        search.bounds[child] = bound
    below = np.floor(work.point[pair])
    down, up = (near, far) if work.point[pair] - below <= 0.5 else (far, near)
    tree.sign[down] = 1.0  # Y ≤ below
    tree.limit[down] = below
    tree.sign[up] = -1.0  # Y ≥ below + 1
    tree.limit[up] = -below - 1
    # The near child is solved at once, from the basis in hand.
    _copy_basis(work.basis, _basis_of(search.bases, far))


@part
def _best_open_node(search: Search, nodes: int, prune_at: float) -> int:
    """Return the open node with the least bound, or NONE if all can be pruned."""
    best_node = NONE
    least = prune_at
    for node in range(nodes):
        if search.bounds[node] < least:
            best_node = node
            least = search.bounds[node]
    return best_node


@inline
def _basis_of(bases: Basis, node: int) -> Basis:
    return Basis(bases.size[node], bases.rows[node], bases.non_keys[node], bases.keys[node])


@inline
def _copy_basis(source: Basis, destination: Basis) -> None:
    for field in range(len(source)):
        copy(source[field], destination[field])
