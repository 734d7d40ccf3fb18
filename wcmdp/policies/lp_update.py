"""LP-update: solve the relaxation from where the arms are, and round its first step.

With full updates (Algorithm 1) it solves at every epoch. With selective updates (Algorithm 2) it
adapts its last plan linearly, and solves only when that fails.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from wcmdp import checks
from wcmdp.arm import Arm
from wcmdp.arrays import Floats, Ints
from wcmdp.decisions.block import Block, solve
from wcmdp.decisions.duals import Duals
from wcmdp.decisions.policy import Choice, Decider
from wcmdp.decisions.rounding import NODE_LIMIT, ROUNDINGS, round_steps, rounding_law
from wcmdp.kernels.simplex import linear_update
from wcmdp.lp.problem import Problem
from wcmdp.model import Model
from wcmdp.policies.slowness import warn_if_slow
from wcmdp.solvers.interface import Balances, continued

_REASONS = {
    linear_update.RANK_FAILS: "resolves_rank",
    linear_update.UNPLANNED: "resolves_unplanned",
    linear_update.INFEASIBLE: "resolves_infeasible",
}


@dataclass(frozen=True)
class LPUpdate:
    """In each epoch, solve the relaxation from the present population and round its first step.

    Args:
        selective: adapt the last plan linearly instead, and re-solve only when that fails.
        rounding: "floor", "randomized", "nearest" or "knapsack".
        node_limit: bounds each search for whole actions. One that reaches it takes its best so far.
    """

    selective: bool = False
    rounding: str = "floor"
    node_limit: int = NODE_LIMIT

    def __post_init__(self) -> None:
        checks.one_of("selective", self.selective, (False, True))
        checks.one_of("rounding", self.rounding, ROUNDINGS)
        checks.whole("node_limit", self.node_limit, 1, 2**31 - 1)

    def check(self, model: Model) -> None:
        warn_if_slow(model)

    def start(self, block: Block) -> Decider:
        return _Selective(self, block) if self.selective else _Full(self, block)

    def choices(self, problem: Problem, epoch: int, counts: Ints, memory: Any) -> Iterator[Choice]:
        """The memory of selective updates is the last solve's epoch, population and balances."""
        block, verdict = Block(problem), linear_update.INFEASIBLE
        if memory is not None:
            plan, prices = problem.once(("plan", memory), lambda: _whole_plan(problem, *memory))
            kept = problem.scaled(np.array([memory[2]]))
            for past in range(memory[0], epoch):
                kept = _handed_on(problem.arm, past, kept, plan[:, past])
            (step,), (verdict,) = _adapt(block, epoch, plan, np.array([0]), counts[None], kept)
            prices = prices[:, (epoch - memory[0]) * len(problem.arm.carried) :]
        if verdict != linear_update.USABLE:
            ((step,),), prices = solve(block, epoch, counts[None])
            solved = epoch, tuple(counts.tolist()), tuple(problem.balances.tolist())
            memory = solved if self.selective else None
        duals = Duals.of(block, epoch, prices)
        law = rounding_law(self.rounding, problem, epoch, counts, step, self.node_limit, duals)
        return (Choice(chance, actions, memory) for chance, actions in law)


class _Full:
    def __init__(self, policy: LPUpdate, block: Block) -> None:
        self.policy, self.block = policy, block

    def act(self, epoch: int, counts: Ints) -> Ints:
        (steps, prices), policy, block = self.steps(epoch, counts), self.policy, self.block
        duals = Duals.of(block, epoch, prices)
        return round_steps(policy.rounding, block, epoch, counts, steps, policy.node_limit, duals)

    def steps(self, epoch: int, counts: Ints) -> tuple[Floats, Floats]:
        """Each replica's step, and the prices of the plan that it comes from."""
        plans, prices = solve(self.block, epoch, counts)
        return plans[:, 0], prices


class _Selective(_Full):
    def __init__(self, policy: LPUpdate, block: Block) -> None:
        super().__init__(policy, block)
        problem = block.problem
        # A plan for each replica, then the root plan, which they follow wherever they have none.
        self.plans = np.empty((block.size + 1, problem.model.horizon, *problem.root.plan.shape[1:]))
        self.plans[-1, problem.epoch :] = problem.root.plan
        self.ends = np.zeros(block.size, dtype=np.int64)  # of their own plans

    def steps(self, epoch: int, counts: Ints) -> tuple[Floats, Floats]:
        block, problem = self.block, self.block.problem
        if epoch == problem.epoch:
            steps, self.prices = super().steps(epoch, counts)
            self.kept = _handed_on(problem.arm, epoch, problem.scaled(block.balances), steps)
            return steps, self.prices
        resources, root = len(problem.arm.carried), problem.guide.prices[epoch - problem.epoch :]
        self.prices = continued(self.prices[:, resources:], root.ravel(), resources)
        which = np.where(epoch < self.ends, np.arange(block.size), block.size)
        steps, verdicts = _adapt(block, epoch, self.plans, which, counts, self.kept)
        if len(lost := np.flatnonzero(verdicts != linear_update.USABLE)):
            plans, prices = solve(block, epoch, counts[lost], problem.model.horizon - epoch, lost)
            end = self.ends[lost] = epoch + plans.shape[1]
            self.plans[lost, epoch:end], steps[lost] = plans, plans[:, 0]
            self.prices = continued(self.prices, root.ravel(), prices.shape[1])
            self.prices[lost] = continued(prices, root.ravel(), self.prices.shape[1])
            for verdict, counter in _REASONS.items():
                block.tally[counter] += verdicts == verdict
        if self.kept is not None:  # the balances that the plans count on
            self.kept[lost] = problem.scaled(block.balances[lost])
            planned = self.plans[np.where(epoch < self.ends, np.arange(block.size), -1), epoch]
            self.kept = _handed_on(problem.arm, epoch, self.kept, planned)
        return steps, self.prices


def _adapt(
    block: Block, epoch: int, plans: Floats, which: Ints, counts: Ints, kept: Balances
) -> tuple[Floats, Ints]:
    problem, arm = block.problem, block.problem.arm
    budgets = np.tile(arm.budgets[epoch], (len(counts), 2, 1))
    if kept is not None:
        budgets[:, 0] += kept
        budgets[:, 1] += problem.scaled(block.balances)
    steps, verdicts = np.empty((len(counts), arm.rewards.shape[1])), np.empty_like(which)
    flat, scratch = plans.reshape(*plans.shape[:2], -1), np.empty(arm.costs.shape[1:])
    shares = counts / problem.n
    linear_update.adapt_all(arm, epoch, flat, which, shares, budgets, scratch, steps, verdicts)
    return steps.reshape(*counts.shape, -1), verdicts


def _handed_on(arm: Arm, epoch: int, balances: Balances, steps: Floats) -> Balances:
    return None if balances is None else arm.handed_on(epoch, balances, steps)


def _whole_plan(
    problem: Problem, epoch: int, counts: tuple[int, ...], balances: tuple[float, ...]
) -> tuple[Floats, Floats]:
    """The plan from a population, padded to be indexed by the model's epochs; its prices."""
    depth, (_, root_prices) = problem.model.horizon - epoch, problem.guide.tail(epoch)
    plan, prices = solve(
        Block(problem.with_balances(np.array(balances))), epoch, np.array([counts]), depth
    )
    plan = continued(plan, problem.root.plan[-depth:], depth)
    prices = continued(prices, root_prices, len(root_prices))
    return np.pad(plan, ((0, 0), (epoch, 0), (0, 0), (0, 0))), prices
