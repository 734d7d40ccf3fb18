"""A problem that differs little from one that is solved already, such as a truth or a draw."""

from functools import cached_property

import numpy as np

from wcmdp.arm import Arm, pack
from wcmdp.lp.problem import Problem
from wcmdp.lp.relaxation import Relaxation, labelled, read_relaxation
from wcmdp.model import Model
from wcmdp.solvers import starts_from_prices
from wcmdp.solvers.simplex.structured import StructuredSolver

SAME_TERMS = ("rewards", "costs", "budgets", "allowed")


class NearbyProblem(Problem):
    """It borrows what it can of the other's arrays, and starts its root from the other's prices.

    The two models may differ as a truth may from the planned model. Their targets are as many.
    """

    def __init__(self, model: Model, near: Problem, epoch: int | None = None) -> None:
        """It starts as the other does; or, with an `epoch`, there from the model's `initial`."""
        start = "drawn" if near.is_drawn and epoch is None else "rounded"
        epoch = near.epoch if epoch is None else epoch
        super().__init__(model, near.n, near.solver_name, epoch=epoch, start=start)
        self._near = near

    @cached_property
    def root(self) -> Relaxation:
        whole_arm = self.packed
        if not starts_from_prices(self.solver_name, whole_arm):
            return super().root
        prices = self._near.guide.tail(self.epoch).prices
        start = self.model.initial.copy()  # a read-only array would compile the kernels again
        solver = StructuredSolver(whole_arm)
        answers = solver.solve_near(self.epoch, prices, start, None, len(self.epochs))
        solved = read_relaxation(whole_arm.between(self.epoch), answers)
        return labelled(solved, self.model, self.epoch)

    @cached_property
    def packed(self) -> Arm:
        if not _differ_in_one_matrix(self.model, self._near.model):
            return pack(self.model)
        arm = self._near.packed
        matrix = self.model.at(0).transitions
        dense = matrix.toarray()[None] if len(arm.dense) else arm.dense
        return arm._replace(
            starts=matrix.indptr.astype(np.uint32)[None],
            next_states=matrix.indices.astype(np.uint32),
            chances=matrix.data.copy(),
            dense=dense,
            dense_by_next=np.ascontiguousarray(dense.swapaxes(1, 2)),
        )


def _differ_in_one_matrix(model: Model, other: Model) -> bool:
    """Whether each has one matrix for all epochs, and all else in their packed arms is equal."""
    for either in (model, other):
        # The last epoch's rewards hold the terminal reward's mean, which the transitions set.
        if either.transitions_vary or either.terminal is not None:
            return False
    if model.targets and not all(map(np.array_equal, model.caps, other.caps)):
        return False
    return all(np.array_equal(getattr(model, name), getattr(other, name)) for name in SAME_TERMS)
