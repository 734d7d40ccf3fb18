"""The relaxation's matrix A, epoch by epoch, and two ways to solve Newton's equations

    Δx / d + Aᵀ Δy = g        A Δx = r

for positive weights d. An epoch's columns are its pairs, then its budgets' slacks. Its rows are its
flow constraints, then its budgets. A column touches only its own epoch's rows and the next epoch's
flow constraints, so the equations are banded: time and memory are linear in the horizon.
"""

from collections.abc import Callable

import numpy as np
from scipy.linalg.lapack import dgbtrf, dgbtrs, dpbtrf, dpbtrs

from wcmdp.arm import Arm
from wcmdp.arrays import Floats

MAX_ENTRIES = 200_000_000  # of a band, at 8 bytes each
CHUNK = 100_000  # numbers worked on at once, to stay in the processor's cache
# Rows are dependent at a degenerate optimum. These are added to the diagonal, in relative terms.
CHOLESKY_RIDGES = (1e-15, 1e-12)
LU_RIDGE = 1e-16

Newton = Callable[[Floats, Floats], tuple[Floats, Floats]]  # (g, r) to (Δx, Δy)


def fits(arm: Arm) -> bool:
    """Whether the matrix and its Cholesky factor are small enough to keep."""
    epochs, resources = arm.budgets.shape
    columns = 0 if _is_constant(arm) else arm.rewards.shape[1] + resources
    return epochs * (2 * arm.states + resources) * (arm.states + resources + columns) <= MAX_ENTRIES


class Banded:
    """Vectors over the columns are [epoch, column], and over the rows [epoch, row].

    Attributes:
        live: the columns that can be positive. The others must have weight 0.
    """

    def __init__(self, arm: Arm, start: Floats) -> None:
        self.epochs, resources = arm.budgets.shape
        self.states, self.rows = arm.states, arm.states + resources
        pairs, kept = arm.rewards.shape[1], 1 if _is_constant(arm) else self.epochs
        blocks = np.zeros((kept, self.rows + arm.states, pairs + resources))
        blocks[:, np.arange(pairs) // arm.actions, np.arange(pairs)] = 1.0
        blocks[:, arm.states : self.rows, :pairs] = arm.costs[arm.cost_layer[:kept]]
        blocks[:, arm.states : self.rows, pairs:] = np.eye(resources)
        for epoch, layer in enumerate(arm.layer[:kept]):
            blocks[epoch, self.rows :, :pairs] = -(
                arm.dense[layer] if len(arm.dense) else arm.matrix(layer).toarray()
            ).T
        self._blocks = np.broadcast_to(blocks, (self.epochs, *blocks.shape[1:]))
        self._scale = arm.reward_scale[:, None]
        self.live = np.hstack([arm.rewards > -np.inf, ~arm.exact])
        reached = start > 0
        for live, block in zip(self.live, self._blocks, strict=True):
            live[:pairs] &= reached.repeat(arm.actions)
            reached = block[self.rows :] @ live < 0

    def times(self, columns: Floats) -> Floats:
        parts = np.matmul(self._blocks, columns[:, :, None])[:, :, 0]
        parts[1:, : self.states] += parts[:-1, self.rows :]
        return np.asarray(parts[:, : self.rows])

    def transposed_times(self, rows: Floats) -> Floats:
        parts = np.zeros(self._blocks.shape[:2])
        parts[:, : self.rows], parts[:-1, self.rows :] = rows, rows[1:, : self.states]
        return np.asarray(np.matmul(parts[:, None], self._blocks)[:, 0])

    def cholesky(self, weights: Floats) -> Newton | None:
        """Eliminate Δx and factor A D Aᵀ. This is fast, but squares the condition number."""
        for ridge in CHOLESKY_RIDGES:
            band = self._normal_band(weights)
            band[0] = np.where(band[0] > 0, band[0] * (1 + ridge), 1.0)
            factor, failed = dpbtrf(band, lower=1, overwrite_ab=1)
            if not failed:
                break
        else:
            return None

        def solve(g: Floats, r: Floats) -> tuple[Floats, Floats]:
            dx, dy = weights * g, np.zeros(r.shape)
            for _ in range(2):  # the second round corrects the first one's round-off
                more = dpbtrs(factor, (self.times(dx) - r).ravel(), lower=1)[0].reshape(r.shape)
                dx, dy = dx - weights * self.transposed_times(more), dy + more
            return dx, dy

        return solve

    def lu(self, weights: Floats) -> Newton | None:
        """Factor the equations as they stand, with pivoting. An epoch's Δy precede its Δx."""
        rows, columns = self.rows, weights.shape[1]
        size = rows + columns
        width = size - 1
        if self.epochs * size * (3 * width + 1) > MAX_ENTRIES:
            return None
        # Each epoch in its own unit of reward, or a discount would decide the pivots.
        unit = np.sqrt(self._scale)
        band = np.zeros((self.epochs + 1, size, 3 * width + 1))  # [j, 2 · width + i − j]
        band[:-1, :rows, 2 * width] = -LU_RIDGE
        band[:-1, rows:, 2 * width] = 1 / np.where(self.live, weights * self._scale, 1.0)
        ahead = np.vstack([unit[1:] / unit[:-1], [0.0]])
        for row in range(rows + self.states):
            later, place = divmod(row, rows)
            entries = self._blocks[:, row] * self.live * (ahead if later else 1.0)
            distance = rows + np.arange(columns) - (later * size + place)
            band[later : later + self.epochs, place, 2 * width + distance] = entries
            band[:-1, rows + np.arange(columns), 2 * width - distance] = entries
        flat = band[:-1].reshape(-1, band.shape[2]).T
        factor, pivots, failed = dgbtrf(flat, width, width, overwrite_ab=1)

        def solve(g: Floats, r: Floats) -> tuple[Floats, Floats]:
            right = np.hstack([r * unit, g / unit])
            both = dgbtrs(factor, width, width, right.ravel(), pivots)[0].reshape(right.shape)
            return both[:, rows:] / unit * self.live, both[:, :rows] * unit

        return None if failed else solve

    def _normal_band(self, weights: Floats) -> Floats:
        """LAPACK's lower band form: entry [k, j] is (A D Aᵀ)[j + k, j]."""
        width = self.rows + self.states
        band = np.zeros((self.epochs + 1, self.rows, width))  # the last epoch's arrivals are unused
        length = max(1, CHUNK // self._blocks[0].size)
        for first in range(0, self.epochs, length):
            blocks = self._blocks[first : first + length]
            products = (blocks * weights[first : first + length, None]) @ blocks.swapaxes(1, 2)
            for j in range(width):
                later, place = divmod(j, self.rows)
                epochs = slice(first + later, first + later + len(blocks))
                band[epochs, place, : width - j] += products[:, j, j:]
        return band[:-1].reshape(-1, width).T


def _is_constant(arm: Arm) -> bool:
    return bool((arm.layer == arm.layer[0]).all() and (arm.cost_layer == arm.cost_layer[0]).all())
