"""The relaxation's matrix A, epoch by epoch, and two ways to solve Newton's equations

    Δx / d + Aᵀ Δy = g        A Δx = r

for positive weights d, a dual side g and a primal side r. An epoch's columns are its pairs, then
its budgets' slacks. Its rows are its flow constraints, then its budgets. A column touches only its
own epoch's rows and the next epoch's flow constraints, so the equations are banded: time and memory
are linear in the horizon. An epoch's *block* holds its columns' entries in those rows.
"""

from collections.abc import Callable

import numpy as np
from scipy.linalg.lapack import dgbtrf, dgbtrs, dpbtrf, dpbtrs

from wcmdp.arm import Arm
from wcmdp.arrays import Bools, Floats

MAX_ENTRIES = 200_000_000  # of a band, at 8 bytes each
CHUNK = 100_000  # numbers worked on at once, to stay in the processor's cache
# Rows are dependent at a degenerate optimum. These are added to the diagonal, in relative terms.
CHOLESKY_RIDGES = (1e-15, 1e-12)
LU_RIDGE = 1e-16

NewtonSolver = Callable[[Floats, Floats], tuple[Floats, Floats]]  # from (g, r) to (Δx, Δy)


def band_fits(arm: Arm) -> bool:
    """Return whether the matrix and its Cholesky factor are small enough to keep."""
    epochs, resources = arm.budgets.shape
    rows = arm.states + resources
    block_rows = rows + arm.states
    factor_entries = epochs * block_rows * rows
    if _epochs_are_alike(arm):
        return factor_entries <= MAX_ENTRIES
    columns = arm.rewards.shape[1] + resources
    return factor_entries + epochs * block_rows * columns <= MAX_ENTRIES


class Banded:
    """The matrix A. Vectors over its columns are [epoch, column], and over its rows [epoch, row].

    Attributes:
        rows: the number of rows of one epoch.
        live: [epoch, column], whether it can be positive. The others must have weight 0.
    """

    def __init__(self, arm: Arm, start: Floats) -> None:
        self.epochs, resources = arm.budgets.shape
        self.states = arm.states
        self.rows = arm.states + resources
        self._blocks = _blocks_of(arm)
        self._reward_scale = arm.reward_scale[:, None]
        self.live = self._live_columns(arm, start)

    def times(self, columns: Floats) -> Floats:
        """Return A x."""
        by_block = np.matmul(self._blocks, columns[:, :, None])[:, :, 0]
        by_block[1:, : self.states] += by_block[:-1, self.rows :]
        return np.asarray(by_block[:, : self.rows])

    def transposed_times(self, rows: Floats) -> Floats:
        """Return Aᵀ y."""
        by_block = np.zeros(self._blocks.shape[:2])
        by_block[:, : self.rows] = rows
        by_block[:-1, self.rows :] = rows[1:, : self.states]
        return np.asarray(np.matmul(by_block[:, None], self._blocks)[:, 0])

    def cholesky(self, weights: Floats) -> NewtonSolver | None:
        """Factor the normal equations A D Aᵀ Δy = A D g − r, or return None if that fails.

        This is fast, but squares the condition number.
        """
        factor = self._normal_factor(weights)
        if factor is None:
            return None

        def solve(dual_side: Floats, primal_side: Floats) -> tuple[Floats, Floats]:
            dx = weights * dual_side
            dy = np.zeros(primal_side.shape)
            for _ in range(2):  # the second round is one of iterative refinement
                residual = self.times(dx) - primal_side
                correction, _ = dpbtrs(factor, residual.ravel(), lower=1)
                correction = correction.reshape(residual.shape)
                dx = dx - weights * self.transposed_times(correction)
                dy = dy + correction
            return dx, dy

        return solve

    def lu(self, weights: Floats) -> NewtonSolver | None:
        """Factor the augmented system, with pivoting. Return None if it is too large or singular.

        These are the equations as they stand. Among the unknowns, an epoch's Δy precede its Δx.
        """
        unknowns = self.rows + weights.shape[1]  # of one epoch
        bandwidth = unknowns - 1  # on each side of the diagonal
        if self.epochs * unknowns * (3 * bandwidth + 1) > MAX_ENTRIES:
            return None
        # Each epoch is in its own unit of reward, or a discount would decide the pivots.
        unit = np.sqrt(self._reward_scale)
        band = self._augmented_band(weights, unit, bandwidth)
        factor, pivots, failed = dgbtrf(band, bandwidth, bandwidth, overwrite_ab=1)
        if failed:
            return None

        def solve(dual_side: Floats, primal_side: Floats) -> tuple[Floats, Floats]:
            sides = np.hstack([primal_side * unit, dual_side / unit])
            solution, _ = dgbtrs(factor, bandwidth, bandwidth, sides.ravel(), pivots)
            solution = solution.reshape(sides.shape)
            dx = solution[:, self.rows :] / unit * self.live
            dy = solution[:, : self.rows] * unit
            return dx, dy

        return solve

    def _live_columns(self, arm: Arm, start: Floats) -> Bools:
        """Mark the allowed pairs of the states that can be reached, and the inexact budgets."""
        pairs = arm.rewards.shape[1]
        live = np.hstack([arm.rewards > -np.inf, ~arm.exact])
        reached = start > 0
        for epoch in range(self.epochs):
            live[epoch, :pairs] &= reached.repeat(arm.actions)
            negated_moves = self._blocks[epoch, self.rows :]
            reached = negated_moves @ live[epoch] < 0
        return live

    def _normal_factor(self, weights: Floats) -> Floats | None:
        """Return the Cholesky factor of A D Aᵀ, with the smallest ridge that allows one."""
        for ridge in CHOLESKY_RIDGES:
            band = self._normal_band(weights)
            diagonal = band[0]  # it is zero in a row that has no live column
            band[0] = np.where(diagonal > 0, diagonal * (1 + ridge), 1.0)
            factor, failed = dpbtrf(band, lower=1, overwrite_ab=1)
            if not failed:
                return factor
        return None

    def _normal_band(self, weights: Floats) -> Floats:
        """Return A D Aᵀ in LAPACK's lower band form, which has entry [j + k, j] at [k, j]."""
        block_rows = self.rows + self.states
        band = np.zeros((self.epochs + 1, self.rows, block_rows))  # the last arrivals are dropped
        chunk_epochs = max(1, CHUNK // self._blocks[0].size)
        for first in range(0, self.epochs, chunk_epochs):
            end = min(first + chunk_epochs, self.epochs)
            blocks = self._blocks[first:end]
            products = (blocks * weights[first:end, None]) @ blocks.swapaxes(1, 2)
            for block_row in range(block_rows):
                epochs_later, row = divmod(block_row, self.rows)
                epochs = slice(first + epochs_later, end + epochs_later)
                band[epochs, row, : block_rows - block_row] += products[:, block_row, block_row:]
        return band[:-1].reshape(-1, block_rows).T

    def _augmented_band(self, weights: Floats, unit: Floats, bandwidth: int) -> Floats:
        """Return [[−ridge, A], [Aᵀ, D⁻¹]], scaled by `unit[epoch, 1]`, in LAPACK's band form.

        That has entry [i, j] at [2 · bandwidth + i − j, j], which leaves room for the pivoting.
        """
        columns = weights.shape[1]
        unknowns = self.rows + columns
        diagonal = 2 * bandwidth
        band = np.zeros((self.epochs + 1, unknowns, 3 * bandwidth + 1))
        band[:-1, : self.rows, diagonal] = -LU_RIDGE
        scaled_weights = np.where(self.live, weights * self._reward_scale, 1.0)
        band[:-1, self.rows :, diagonal] = 1 / scaled_weights

        next_unit_ratio = np.vstack([unit[1:] / unit[:-1], [0.0]])
        dx_places = self.rows + np.arange(columns)
        for block_row in range(self.rows + self.states):
            epochs_later, row = divmod(block_row, self.rows)
            entries = self._blocks[:, block_row] * self.live
            if epochs_later:
                entries = entries * next_unit_ratio
            dy_place = epochs_later * unknowns + row
            distances = dx_places - dy_place
            epochs = slice(epochs_later, epochs_later + self.epochs)
            band[epochs, row, diagonal + distances] = entries  # Aᵀ
            band[:-1, dx_places, diagonal - distances] = entries  # A
        return band[:-1].reshape(-1, band.shape[2]).T


def _blocks_of(arm: Arm) -> Floats:
    """Return the blocks [epoch, row, column]. Epochs that are all alike share one in memory."""
    epochs, resources = arm.budgets.shape
    pairs = arm.rewards.shape[1]
    distinct = 1 if _epochs_are_alike(arm) else epochs
    budget_rows = slice(arm.states, arm.states + resources)
    next_flow_rows = slice(arm.states + resources, None)

    blocks = np.zeros((distinct, 2 * arm.states + resources, pairs + resources))
    state_of_pair = np.arange(pairs) // arm.actions
    blocks[:, state_of_pair, np.arange(pairs)] = 1.0
    blocks[:, budget_rows, :pairs] = arm.costs[arm.cost_layer[:distinct]]
    blocks[:, budget_rows, pairs:] = np.eye(resources)
    for epoch, layer in enumerate(arm.layer[:distinct]):
        transitions = arm.dense[layer] if len(arm.dense) else arm.matrix(layer).toarray()
        blocks[epoch, next_flow_rows, :pairs] = -transitions.T
    return np.broadcast_to(blocks, (epochs, *blocks.shape[1:]))


def _epochs_are_alike(arm: Arm) -> bool:
    """Return whether all epochs have the same transitions and costs."""
    return bool((arm.layer == arm.layer[0]).all() and (arm.cost_layer == arm.cost_layer[0]).all())
