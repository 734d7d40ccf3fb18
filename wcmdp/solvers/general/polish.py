"""Restore the digits that a solver dropped when it printed an optimal solution.

At an optimum (x, π) of `Program`, the tight rows hold with equality, and so do the tight columns:

    matrix[tight rows, x > 0] x = row_upper        matrix[π ≠ 0, tight columns]ᵀ π = cost

Each of x and π takes the least change that meets its equations. Zeros stay zeros.
"""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from wcmdp.arrays import Floats
from wcmdp.solvers.general.program import Program

PRINTED = 1e-7  # the relative error of a number printed to 8 digits, with a margin
RIDGE = 1e-14  # lets the equations be dependent, as they are at a degenerate vertex


def polish(program: Program, point: Floats, row_duals: Floats) -> tuple[Floats, Floats]:
    return (
        _settled(program.matrix, np.maximum(point, 0.0), program.row_upper),
        _settled(program.matrix.T.tocsr(), row_duals, program.cost),
    )


def _settled(matrix: Any, values: Floats, target: Floats) -> Floats:
    """`values`, moved so that the rows of `matrix @ values = target` that nearly hold do hold."""
    residual, size = target - matrix @ values, abs(matrix) @ np.abs(values)
    tight = np.flatnonzero((np.abs(residual) <= PRINTED * size) & (size > 0))
    if not residual[tight].any():
        return values
    # In relative terms, since printing loses the same share of every number.
    scaled = sparse.diags_array(1 / size[tight]) @ matrix[tight] @ sparse.diags_array(values)
    system = sparse.block_array(
        [[sparse.eye_array(len(values)), scaled.T], [scaled, -RIDGE * sparse.eye_array(len(tight))]]
    )
    right = np.concatenate([np.zeros(len(values)), residual[tight] / size[tight]])
    return np.asarray(values * (1 + splu(system.tocsc()).solve(right)[: len(values)]))
