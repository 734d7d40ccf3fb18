"""One epoch's LP with Benders cuts on the loss to go, and the arrays that its solver works in.

With Y[s, a] the number of arms in state s that take action a, and θ the loss to go:

    minimise    loss · Y + θ
    subject to  Σ_a Y[s, a] = counts[s]            for each state
                costs · Y ≤ limit                  for each resource
                slopes · Y − θ ≤ limit             for each cut
                sign · Y[pair] ≤ limit             for each branch of a branch and bound

The states' equations are *generalised upper bounds* (Dantzig and Van Slyke, 1967), and need no row
in the basis. Instead each state has a *key* pair, which takes the arms that its other pairs leave.
Of the other rows, few are tight at a vertex, and the *working basis* holds only those. It has as
many *unknowns* as tight rows: θ, and the basic pairs that are not keys.
"""

from typing import NamedTuple

import numpy as np

from wcmdp.arrays import Bools, Floats, Ints
from wcmdp.kernels import inline

# The size of the largest working basis. Each pivot inverts it anew, in time cubic in its size.
MAX_TIGHT_ROWS = 40
# Callers add random amounts of about this size to the losses, or ties could make the simplex cycle.
PERTURBATION = 1e-9
THETA = 0  # θ's place among the unknowns
ROOT = 0  # the node that has no branch


class CutLP(NamedTuple):
    """The LP's data, without the counts and the branches."""

    loss: Floats  # [pair]; infinite where forbidden
    rows: Floats  # [pair, row]: the budgets, then the cuts, of which the first is θ ≥ 0
    limits: Floats  # [row]
    exact: Bools  # [resource]
    tolerance: float  # in arms
    actions: int


class Branches(NamedTuple):
    """The tree of a branch and bound. Each node adds a row sign · Y[pair] ≤ limit to its parent's.

    These rows are numbered after the LP's: that of node i is len(lp.limits) + i.
    """

    parent: Ints  # [node]; -1 at the root, which adds no row
    pair: Ints  # [node]
    sign: Floats  # [node]
    limit: Floats  # [node]


class Basis(NamedTuple):
    """The working basis. θ is no pair, so its entries in `non_keys` and `keys` mean nothing."""

    size: Ints  # [1], the number of tight rows, and of unknowns
    rows: Ints  # [tight row]
    non_keys: Ints  # [unknown], its pair
    keys: Ints  # [unknown], the key of that pair's state


class Work(NamedTuple):
    """The basis, its solution, and scratch space."""

    basis: Basis
    key: Ints  # [state]
    point: Floats  # [pair], the solution Y
    unknowns: Floats  # [unknown], their values
    duals: Floats  # [tight row]
    charges: Floats  # [pair], what an arm there pays for the tight rows, at their duals
    use: Floats  # [row], rows · Y
    states: Ints  # it leads with the states that have arms or an unknown
    inverse: Floats  # [unknown, 2 · tight row]; the basis's inverse starts at the column `size`
    per_tight_row: Floats  # [tight row], scratch
    pivot_row: Floats  # [pair]
    multiplications: Ints  # [1], an estimate of the work so far, which limits a training


def new_basis(lp: CutLP) -> Basis:
    """Return the first basis, in which θ ≥ 0 is the only tight row."""
    capacity = min(MAX_TIGHT_ROWS, len(lp.loss) + 1)
    basis = Basis(
        size=np.ones(1, dtype=np.int64),
        rows=np.zeros(capacity, dtype=np.int64),
        non_keys=np.zeros(capacity, dtype=np.int64),
        keys=np.zeros(capacity, dtype=np.int64),
    )
    basis.rows[0] = len(lp.exact)
    return basis


def new_work(lp: CutLP) -> Work:
    """Allocate all that a solve of this LP needs, with the first basis."""
    pairs = len(lp.loss)
    states = pairs // lp.actions
    basis = new_basis(lp)
    capacity = len(basis.rows)
    return Work(
        basis=basis,
        key=np.zeros(states, dtype=np.int64),
        point=np.zeros(pairs),
        unknowns=np.zeros(capacity),
        duals=np.zeros(capacity),
        charges=np.zeros(pairs),
        use=np.zeros(len(lp.limits)),
        states=np.zeros(states, dtype=np.int64),
        inverse=np.zeros((capacity, 2 * capacity)),
        per_tight_row=np.zeros(capacity),
        pivot_row=np.zeros(pairs),
        multiplications=np.zeros(1, dtype=np.int64),
    )


def new_branches(nodes: int) -> Branches:
    """Allocate a tree with room for this many nodes."""
    return Branches(
        parent=np.full(nodes, -1),
        pair=np.zeros(nodes, dtype=np.int64),
        sign=np.zeros(nodes),
        limit=np.zeros(nodes),
    )


@inline
def with_limits(lp: CutLP, limits: Floats) -> CutLP:
    """Return the LP with other limits [row]. Kernels have no `_replace`."""
    return CutLP(lp.loss, lp.rows, limits, lp.exact, lp.tolerance, lp.actions)


@inline
def reset_basis(lp: CutLP, work: Work) -> None:
    """Go back to the first basis, which is always dual feasible."""
    work.basis.rows[0] = len(lp.exact)
    work.basis.size[0] = 1


@inline
def coefficient(lp: CutLP, tree: Branches, row: int, pair: int) -> float:
    """Return a pair's coefficient in a row of the LP, or of a branch."""
    node = row - len(lp.limits)
    if node < 0:
        return lp.rows[pair, row]
    return tree.sign[node] if tree.pair[node] == pair else 0.0


@inline
def row_limit(lp: CutLP, tree: Branches, row: int) -> float:
    """Return the limit of a row of the LP, or of a branch."""
    node = row - len(lp.limits)
    return lp.limits[row] if node < 0 else tree.limit[node]


@inline
def basis_coefficient(lp: CutLP, tree: Branches, basis: Basis, row: int, unknown: int) -> float:
    """Return what a unit of an unknown adds to a row. A pair takes that arm from its key."""
    if unknown == THETA:
        is_cut = len(lp.exact) <= row < len(lp.limits)
        return -1.0 if is_cut else 0.0
    added = coefficient(lp, tree, row, basis.non_keys[unknown])
    return added - coefficient(lp, tree, row, basis.keys[unknown])
