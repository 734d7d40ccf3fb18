"""Restore the digits that a solver dropped when it printed an optimal solution.

At an optimum (x, π) of `Program`, the tight rows hold with equality, and so do the tight columns:

    matrix[tight rows, x > 0] x = row_upper        matrix[π ≠ 0, tight columns]ᵀ π = cost

Each of x and π takes the least change that meets its equations. Zeros stay zeros.
"""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from wcmdp.arrays import Floats
from wcmdp.solvers.general.program import PrimalDual, Program

PRINTED = 1e-7  # the relative error of a number printed to 8 digits, with a margin
RIDGE = 1e-14  # lets the equations be dependent, as they are at a degenerate vertex


def polish(program: Program, printed: PrimalDual) -> PrimalDual:
    """Return the nearest solution whose tight rows and columns hold to the last digits."""
    point = _projected(program.matrix, np.maximum(printed.point, 0.0), program.row_upper)
    row_duals = _projected(program.matrix.T.tocsr(), printed.row_duals, program.cost)
    return PrimalDual(point, row_duals)


def _projected(matrix: sparse.csr_array, values: Floats, right_side: Floats) -> Floats:
    """Project `values` onto those of the equations `matrix @ values = right_side` that nearly hold.

    The change is least in relative terms, since printing loses the same share of every number.
    """
    residual = right_side - matrix @ values
    size = abs(matrix) @ np.abs(values)
    tight = np.flatnonzero((np.abs(residual) <= PRINTED * size) & (size > 0))
    if not residual[tight].any():
        return values
    # The KKT system of: minimise |change|² subject to scaled @ change = the relative residual.
    scaled = sparse.diags_array(1 / size[tight]) @ matrix[tight] @ sparse.diags_array(values)
    identity = sparse.eye_array(len(values))
    ridge = -RIDGE * sparse.eye_array(len(tight))
    system = sparse.block_array([[identity, scaled.T], [scaled, ridge]])
    sides = np.concatenate([np.zeros(len(values)), residual[tight] / size[tight]])
    change = splu(system.tocsc()).solve(sides)[: len(values)]
    return np.asarray(values * (1 + change))
