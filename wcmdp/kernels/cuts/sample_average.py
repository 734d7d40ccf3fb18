"""What a new cut is made of: the LP's mean optimum over drawn populations, and its mean slopes."""

from typing import NamedTuple

import numpy as np

from wcmdp.arrays import Floats, Ints
from wcmdp.kernels import kernel, part
from wcmdp.kernels.cuts.basic_solution import cheapest_pair, combine_tight_rows
from wcmdp.kernels.cuts.cut_lp import ROOT, Branches, CutLP, Work, reset_basis, with_limits
from wcmdp.kernels.cuts.dual_simplex import OPTIMAL, solve
from wcmdp.kernels.passes import signed


class Averages(NamedTuple):
    """The means over each sample's draws."""

    optima: Floats  # [sample]; -inf if no draw was solved
    slopes: Floats  # [sample, state], what one more arm there adds to the optimum
    duals: Floats  # [sample, row], how fast the optimum falls as a limit rises


@kernel
def average_solves(
    shared_lp: CutLP,
    tree: Branches,
    reachable: Ints,
    draws: Ints,
    limits: Floats,
    work: Work,
    averages: Averages,
) -> None:
    """Solve at each population `draws[sample, draw]` under `limits[sample]`, and fill `averages`.

    The averages must start at zero. A draw that does not solve is left out. `reachable` lists the
    states that can hold arms, and only these get a slope.
    """
    for sample in range(len(draws)):
        lp = with_limits(shared_lp, limits[sample])
        slopes = averages.slopes[sample]
        duals = averages.duals[sample]
        solved = 0
        dual_objective = 0.0  # summed over the draws
        for counts in draws[sample]:
            if not _solve_or_retry(lp, tree, counts, work):
                continue
            solved += 1
            for i in range(work.basis.size[0]):
                row = work.basis.rows[i]
                dual_objective -= work.duals[i] * lp.limits[row]
                duals[row] += work.duals[i]
            # The solve has priced only the states that have arms in this draw.
            combine_tight_rows(lp, tree, work, reachable, work.duals, work.charges)
            for state in reachable:
                pair = cheapest_pair(lp, work, state)
                slope = lp.loss[pair] + work.charges[pair]
                slopes[state] += slope
                dual_objective += counts[state] * slope

        averages.optima[sample] = dual_objective / solved if solved else -np.inf
        for state in reachable:
            slopes[state] /= max(solved, 1)
        for row in range(len(duals)):
            duals[row] /= max(solved, 1)


@part
def _solve_or_retry(lp: CutLP, tree: Branches, counts: Ints, work: Work) -> bool:
    """Solve from the last basis, or failing that from the first. Return whether either worked."""
    for _ in range(2):
        if solve(lp, tree, signed(ROOT), counts, work) == OPTIMAL:
            return True
        reset_basis(lp, work)
    return False
