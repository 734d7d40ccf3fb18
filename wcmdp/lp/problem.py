"""A model at one population size, with what all its replicas share."""

import copy
import math
from collections.abc import Callable, Hashable
from functools import cached_property, reduce
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from wcmdp import checks, limits
from wcmdp.arm import Arm, Rules, pack
from wcmdp.arrays import Floats, Ints, Streams
from wcmdp.kernels import clock
from wcmdp.kernels.earnings import rescaled
from wcmdp.lp.relaxation import Relaxation, check_root, labelled, solve_relaxation
from wcmdp.lp.targets import with_penalties
from wcmdp.model import Model
from wcmdp.model.budgets import at_size, start_counts
from wcmdp.solvers import check_solver, make_solver
from wcmdp.solvers.interface import Balances, Guide, Solver

T = TypeVar("T")
NEAR_A_LEVEL = 3  # times 1/√N of the largest measure: six standard errors of a share, at least


class Problem:
    """N arms of a model, with what all their replicas share. Nothing is solved until it is needed.

    Args:
        model: the model.
        n: the number of arms.
        solver: "structured", "highs", "pulp" or "pulp:NAME".
        epoch: the epoch to start from.
        root: `relax(problem.model, epoch=epoch, solver=solver)`, if that is already known. Its
            rewards, moves and `<=` budgets are taken on trust.

    Attributes:
        model: the given model with its start rounded to whole arms, its exact budgets floored, and
            a penalty for every target.
        start: the arms in each state at `epoch`.
        balances: [resource], what all arms have in hand as a block begins: 0, but in `choices`.

    Raises:
        ModelError: an argument is wrong.
        NotApplicableError: whole arms cannot be sure to spend an exact budget.
    """

    def __init__(
        self,
        model: Model,
        n: int,
        solver: str = "structured",
        *,
        epoch: int = 0,
        root: Relaxation | None = None,
    ) -> None:
        self.n = checks.whole("n", n, 1, limits.MAX_ARMS)
        self.epoch = checks.whole("epoch", epoch, 0, model.horizon - 1)
        self.model = at_size(with_penalties(model), self.n, self.epoch)
        self.start: Ints = start_counts(model, self.n)
        self.balances: Floats = np.zeros(model.n_resources)
        self.solver_name = check_solver(solver)
        self._once_seconds = 0.0
        self._memo: dict[Hashable, Any] = {}
        if root is not None:
            check_root(root, self.model, self.epoch)
            # A copy, since read-only arrays would compile the kernels again.
            self.root = labelled(copy.deepcopy(root), self.model, self.epoch)

    def __repr__(self) -> str:
        return f"<Problem: {self.n} arms of {self.model!r}>"

    @cached_property
    def root(self) -> Relaxation:
        """The relaxation from the start. Gaps are measured against its value."""
        solved = solve_relaxation(self._packed, self.model.initial, self.epoch, self.solver_name)
        return labelled(solved, self.model, self.epoch)

    @cached_property
    def arm_loss(self) -> float:
        """The scale of what one misplaced arm adds to the gap: a wasted budget, or a forced action.

        Only an exact budget forces an action other than 0.
        """
        reached = _across_actions(np.logical_or, self.root.plan > 0)[:, :, None]
        reduced = self.root.reduced_costs[:, :, : None if self.model.exact.any() else 1]
        forced = reduced.max(where=reached & np.isfinite(reduced), initial=0.0)
        worth = np.abs(self.root.all_prices) * self.arm.cost_scale[self.epoch :]
        penalty = self.arm.penalties[self.epoch :, self.arm.first_target :] * self._at_risk()
        loss = max(forced, worth.max(initial=0.0), penalty.max(initial=0.0))
        return float(loss or self.arm.reward_scale[self.epoch]) / self.n

    def _at_risk(self) -> Floats:
        """[epoch, target]: 1 where the plan is so near a level that chance may pass it, else 0."""
        if not self.model.targets:
            return np.empty((len(self.root.plan), 0))
        unused = self.arm.between(self.epoch).unused(self.root.plan)[:, self.arm.first_target :]
        in_force = self.model.caps.in_force(slice(self.epoch, None))
        return np.asarray(1.0 * (in_force & (unused < NEAR_A_LEVEL / math.sqrt(self.n))))

    @cached_property
    def worst_gap(self) -> float:
        """The bound, less what the arms earn if each does its worst and no budget stops it."""
        least = np.zeros(self.model.n_states)
        for epoch in reversed(range(self.epoch, self.model.horizon)):
            data = self.model.at(epoch)
            ahead = data.rewards + (data.transitions @ least).reshape(data.rewards.shape)
            least = _across_actions(np.minimum, np.where(data.allowed, ahead, np.inf))
        caps = self.model.caps
        fines = caps.penalties * np.maximum(caps.measures.max(axis=(1, 2)) - caps.levels, 0.0)
        worst = math.fsum(least * self.model.initial) - fines[self.epoch :].sum()
        return max(self.root.value - float(worst), 0.0)

    @cached_property
    def arm(self) -> Arm:
        return rescaled(self._packed, self.root.plan)

    @cached_property
    def _packed(self) -> Arm:
        return pack(self.model)

    @cached_property
    def guide(self) -> Guide:
        """The root, in the solvers' units."""
        plan = self.root.plan.reshape(len(self.root.plan), -1)
        return Guide(self.epoch, plan, self.root.all_prices * self.arm.cost_scale[self.epoch :])

    @cached_property
    def solver(self) -> Solver:
        return make_solver(self.solver_name, self.arm, self.guide)

    def rules(self, epoch: int) -> Rules:
        def build() -> Rules:
            data = self.model.at(epoch)
            snap = limits.SNAP + limits.SNAP_PER_ARM * self.n
            costs, allowed = data.costs * data.allowed, data.allowed.copy()
            return Rules(allowed, costs, self.n * data.budgets, self.model.exact, snap)

        return self.once("rules", build) if self.model.stationary else build()

    def with_balances(self, balances: Floats) -> "Problem":
        """This problem, with all that it has solved, for blocks that begin with these balances."""
        if np.array_equal(balances, self.balances):
            return self
        _ = self.solver
        view = copy.copy(self)
        view.balances = balances
        return view

    def scaled(self, balances: Floats) -> Balances:
        """Balances [replica, resource] as solvers take them."""
        if not any(self.model.carry):
            return None
        own, scaled = self.model.n_resources, np.zeros((len(balances), len(self.arm.carried)))
        scaled[:, :own] = balances / self.n / self.arm.cost_scale[0, :own]
        return np.minimum(scaled, self.model.horizon + 1.0)  # more could never be spent

    def shown(self, counts: Ints) -> Ints:
        """What a policy sees of these arms, where this problem moves them."""
        return counts

    def dealt(self, actions: Ints, counts: Ints, streams: Streams) -> Ints:
        """Where that policy's actions fall among them."""
        return actions

    def clock(self) -> float:
        """Seconds, on a clock that stands still during work that all replicas share."""
        return clock() - self._once_seconds

    def once(self, key: Hashable, compute: Callable[[], T]) -> T:
        """`compute()`, kept under `key` for the other blocks of replicas."""
        if key not in self._memo:
            began, before = clock(), self._once_seconds
            self._memo[key] = compute()
            self._once_seconds = before + clock() - began
        return self._memo[key]


def _across_actions(combine: np.ufunc, values: NDArray[Any]) -> NDArray[Any]:
    """`combine.reduce` along the last axis, where NumPy's own is slow because the axis is short."""
    return np.asarray(reduce(combine, np.moveaxis(values, -1, 0)))
