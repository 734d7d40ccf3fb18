"""A model at one population size, with what all its replicas share."""

import copy
import math
from collections.abc import Callable, Hashable
from functools import cached_property, reduce
from typing import Any, TypeVar

import numpy as np

from wcmdp import checks, limits
from wcmdp.arm import Arm, Rules, pack
from wcmdp.arrays import Floats, Ints
from wcmdp.kernels import clock
from wcmdp.kernels.earnings import rescaled
from wcmdp.lp.relaxation import Relaxation, check_root, labelled, solve_relaxation
from wcmdp.lp.targets import with_penalties
from wcmdp.model import Model
from wcmdp.model.budgets import at_size, start_counts
from wcmdp.model.transforms.seen import true_targets
from wcmdp.solvers import check_solver, make_solver
from wcmdp.solvers.interface import Balances, Guide, Solver

T = TypeVar("T")
STARTS = ("rounded", "drawn")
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
        start: "rounded" starts all replicas alike. With "drawn", each draws every arm's first state
            from `initial`, within its type; only the types' sizes are then rounded.

    Attributes:
        model: the given model with its start rounded to whole arms, its exact budgets floored, and
            a penalty for every target.
        start: the arms in each state at `epoch`. If `is_drawn`, it is only a typical draw.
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
        start: str = "rounded",
    ) -> None:
        self.n = checks.whole("n", n, 1, limits.MAX_ARMS)
        self.epoch = checks.whole("epoch", epoch, 0, model.horizon - 1)
        self.epochs = range(self.epoch, model.horizon)
        checks.one_of("start", start, STARTS)
        self.is_drawn = start == "drawn"
        self.model = at_size(with_penalties(model), self.n, self.epoch, self.is_drawn)
        self.start: Ints = start_counts(model, self.n)
        self.balances: Floats = np.zeros(model.n_resources)
        self.solver_name = check_solver(solver)
        self._shared_seconds = 0.0
        self._shared_work: dict[Hashable, Any] = {}
        if root is not None:
            check_root(root, self.model, self.epoch)
            # A copy, since read-only arrays would compile the kernels again.
            self.root = labelled(copy.deepcopy(root), self.model, self.epoch)

    def __repr__(self) -> str:
        return f"<Problem: {self.n} arms of {self.model!r}>"

    def with_model(self, model: Model) -> "Problem":
        """The same number of arms, solver, epoch and kind of start, under another model."""
        start = "drawn" if self.is_drawn else "rounded"
        return Problem(model, self.n, self.solver_name, epoch=self.epoch, start=start)

    @cached_property
    def root(self) -> Relaxation:
        """The relaxation from the start. Gaps are measured against its value."""
        arguments = self.packed, self.model.initial, self.epoch, self.solver_name
        solved = self.once("root", lambda: solve_relaxation(*arguments))
        return labelled(solved, self.model, self.epoch)

    @cached_property
    def arm_loss(self) -> float:
        """The scale of what one misplaced arm adds to the gap: a wasted budget, or a forced action.

        Only an exact budget forces an action other than 0.
        """
        root = self.root
        arm = self.arm
        reached = _across_actions(np.logical_or, root.plan > 0)[:, :, None]
        forcible = root.reduced_costs if self.model.exact.any() else root.reduced_costs[:, :, :1]
        forced_action = forcible.max(where=reached & np.isfinite(forcible), initial=0.0)
        wasted_budget = np.abs(root.all_prices) * arm.cost_scale[self.epoch :]
        missed_target = self._target_losses()
        loss = max(forced_action, wasted_budget.max(initial=0.0), missed_target.max(initial=0.0))
        return float(loss or arm.reward_scale[self.epoch]) / self.n

    def _target_losses(self) -> Floats:
        """[epoch, target], the most that one arm pays, where chance may take the arms past it."""
        if not self.model.targets:
            return np.empty((len(self.epochs), 0))
        arm = self.arm.between(self.epoch)
        targets = slice(arm.first_target, None)
        largest = np.array([np.abs(measure).max() or 1.0 for measure in self._paid_measures()])
        sizes = largest / arm.cost_scale[:, targets]  # 1, unless the states are unseen
        is_near = arm.unused(self.root.plan)[:, targets] < sizes * NEAR_A_LEVEL / math.sqrt(self.n)
        in_force = self.model.caps.in_force(slice(self.epoch, None))
        return np.asarray(arm.penalties[:, targets] * sizes * (in_force & is_near))

    def _paid_measures(self) -> list[Floats]:
        """Each target's measure as a cap, on the states by which its penalty is paid."""
        paid = {**self.model.targets, **true_targets(self.model)}.values()
        signs = self.model.caps.signs
        return [sign * target.measure for sign, target in zip(signs, paid, strict=True)]

    @cached_property
    def worst_gap(self) -> float:
        """The bound, less what the arms earn if each does its worst and no budget stops it."""
        worst_values = np.zeros(self.model.n_states)
        for epoch in reversed(self.epochs):
            data = self.model.at(epoch)
            ahead = (data.transitions @ worst_values).reshape(data.rewards.shape)
            action_values = np.where(data.allowed, data.rewards + ahead, np.inf)
            worst_values = _across_actions(np.minimum, action_values)
        caps = self.model.caps
        largest = np.array([measure.max() for measure in self._paid_measures()])
        largest_excess = np.maximum(largest - caps.levels, 0.0)
        penalties = (caps.penalties * largest_excess)[self.epoch :].sum()
        worst_reward = math.fsum(worst_values * self.model.initial) - penalties
        return max(self.root.value - float(worst_reward), 0.0)

    @cached_property
    def arm(self) -> Arm:
        """The model as flat arrays, with the reward scales that suit the root's plan."""
        return rescaled(self.packed, self.root.plan)

    @cached_property
    def packed(self) -> Arm:
        """`arm` without those scales, and so without a solve. It is enough to move the arms."""
        return pack(self.model)

    @cached_property
    def guide(self) -> Guide:
        """The root, in the solvers' units."""
        plan = self.root.plan.reshape(len(self.root.plan), -1)
        return Guide(self.epoch, plan, self.root.all_prices * self.arm.cost_scale[self.epoch :])

    @cached_property
    def solver(self) -> Solver:
        """The solver for re-solves, which starts warm from the root."""
        return make_solver(self.solver_name, self.arm, self.guide)

    def rules(self, epoch: int) -> Rules:
        """What the N arms' actions must respect in an epoch, before any balance."""

        def build() -> Rules:
            data = self.model.at(epoch)
            return Rules(
                allowed=data.allowed.copy(),  # a read-only array would compile the kernels again
                costs=data.costs * data.allowed,
                limits=self.n * data.budgets,
                exact=self.model.exact,
                snap=limits.SNAP + limits.SNAP_PER_ARM * self.n,
            )

        return self.once("rules", build) if self.model.stationary else build()

    def with_balances(self, balances: Floats) -> "Problem":
        """This problem, with all that it has solved, for blocks that begin with these balances."""
        if np.array_equal(balances, self.balances):
            return self
        _ = self.solver  # made now, so that all copies share it
        view = copy.copy(self)
        view.balances = balances
        return view

    def scaled(self, balances: Floats) -> Balances:
        """Balances [replica, resource] as solvers take them: per arm, and in their units."""
        if not any(self.model.carry):
            return None
        n_resources = self.model.n_resources
        scaled = np.zeros((len(balances), len(self.arm.carried)))  # targets have no balance
        scaled[:, :n_resources] = balances / self.n / self.arm.cost_scale[0, :n_resources]
        return np.minimum(scaled, self.model.horizon + 1.0)  # more could never be spent

    def clock(self) -> float:
        """Seconds, on a clock that stands still during work that all replicas share."""
        return clock() - self._shared_seconds

    def once(self, key: Hashable, compute: Callable[[], T]) -> T:
        """`compute()`, kept under `key` for the other blocks of replicas."""
        if key not in self._shared_work:
            began = clock()
            before = self._shared_seconds  # `compute` may call this too, and must count once
            self._shared_work[key] = compute()
            self._shared_seconds = before + clock() - began
        return self._shared_work[key]


def _across_actions(combine: np.ufunc, values: np.ndarray) -> np.ndarray:
    """`combine.reduce` along the last axis, where NumPy's own is slow because the axis is short."""
    return np.asarray(reduce(combine, np.moveaxis(values, -1, 0)))
