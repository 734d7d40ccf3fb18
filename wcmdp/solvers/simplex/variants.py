"""One arm under many transitions, as a learner draws them: the simplex's arrays are only refilled.

The arm comes *numbered*: in place of each chance it has 1 plus that chance's index in the vectors
that are to come. Packing and tiling only move chances about, and pad them with zeros. So every
array of chances that they make says where each of its own entries comes from.
"""

import numpy as np

from wcmdp.arm import Arm
from wcmdp.arrays import Floats
from wcmdp.kernels.passes import Reach
from wcmdp.kernels.simplex.basis import Work
from wcmdp.kernels.simplex.tiles import TiledArm, tile
from wcmdp.solvers.interface import Answers
from wcmdp.solvers.simplex.structured import StructuredSolver


class VariantSolver(StructuredSolver):
    """It writes into the numbered arm, whose rewards must not depend on the chances."""

    def __init__(self, numbered: Arm) -> None:
        tiled = tile(numbered)
        super().__init__(numbered, tiled=tiled)
        arrays = [numbered.chances, numbered.dense, numbered.dense_by_next]
        arrays += [tiled.arm.chances, tiled.arm.dense]
        arrays += [tiled.tiles.chances, tiled.tiles.arrival_chances]
        self._sources = [(array, array.astype(np.int64)) for array in arrays if array.size]
        self._epoch = -1  # a block's replicas come to each epoch together, and share its arrays

    def solve_variant(
        self, chances: Floats, epoch: int, start: Floats, balance: Floats | None, prices: Floats
    ) -> Answers:
        """Solve under these chances from prices [budget row]. The plan has its first epoch only."""
        by_number = np.concatenate([[0.0], chances])
        for array, numbers in self._sources:
            array[...] = by_number[numbers]
        if epoch != self._epoch:
            self._epoch = epoch
            self._arm_now = super()._arm_from(epoch)
            self._reach_now = super()._reach(self._arm_now)
            self._tiled_now = super()._tiled(epoch)
            self._scratch_now = super()._scratch(self._tiled_now.arm)
        return self.solve_near(epoch, prices, start, balance, depth=1)

    def _arm_from(self, epoch: int) -> Arm:
        return self._arm_now

    def _tiled(self, epoch: int) -> TiledArm:
        return self._tiled_now

    def _reach(self, arm: Arm) -> Reach:
        return self._reach_now

    def _scratch(self, tiled: Arm) -> Work:
        return self._scratch_now
