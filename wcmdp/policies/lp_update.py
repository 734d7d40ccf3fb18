"""LP-update: solve the relaxation from where the arms are, and round its first step.

With full updates (Algorithm 1) it solves at every epoch. With selective updates (Algorithm 2) it
adapts its last plan linearly, and solves only when that fails.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from wcmdp import checks
from wcmdp.arrays import Floats, Ints
from wcmdp.decisions.block import Block
from wcmdp.decisions.policy import Choice, Decider
from wcmdp.decisions.rounding import NODE_LIMIT, ROUNDINGS, round_steps, rounding_law
from wcmdp.kernels import linear_update
from wcmdp.lp.problem import Problem
from wcmdp.lp.trial import warn_if_slow
from wcmdp.model import Model

_REASONS = {
    linear_update.RANK_FAILS: "resolves_rank",
    linear_update.UNPLANNED: "resolves_unplanned",
    linear_update.INFEASIBLE: "resolves_infeasible",
}


@dataclass(frozen=True)
class LPUpdate:
    """`rounding` is floor, randomized or nearest; `node_limit` bounds the last one's search."""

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
        """The memory of selective updates is the epoch and population of the last solve."""
        verdict = linear_update.INFEASIBLE
        if memory is not None:
            plan = problem.once(("plan", memory), lambda: _whole_plan(problem, *memory))
            (step,), (verdict,) = _adapt(problem, epoch, plan, np.array([0]), counts[None])
        if verdict != linear_update.USABLE:
            step = Block(problem).resolve(epoch, counts[None])[0, 0]
            memory = (epoch, tuple(counts.tolist())) if self.selective else None
        law = rounding_law(self.rounding, problem, epoch, counts, step, self.node_limit)
        return (Choice(chance, actions, memory) for chance, actions in law)


class _Full:
    def __init__(self, policy: LPUpdate, block: Block) -> None:
        self.policy, self.block = policy, block

    def act(self, epoch: int, counts: Ints) -> Ints:
        steps = self.steps(epoch, counts)
        policy = self.policy
        return round_steps(policy.rounding, self.block, epoch, counts, steps, policy.node_limit)

    def steps(self, epoch: int, counts: Ints) -> Floats:
        return self.block.resolve(epoch, counts)[:, 0]


class _Selective(_Full):
    def __init__(self, policy: LPUpdate, block: Block) -> None:
        super().__init__(policy, block)
        problem = block.problem
        # A plan for each replica, then the root plan, which they follow until they re-solve.
        self.plans = np.empty((block.size + 1, problem.model.horizon, *problem.root.plan.shape[1:]))
        self.plans[-1, problem.epoch :] = problem.root.plan
        self.which = np.full(block.size, block.size)

    def steps(self, epoch: int, counts: Ints) -> Floats:
        block, problem = self.block, self.block.problem
        if epoch == problem.epoch:
            return super().steps(epoch, counts)
        steps, verdicts = _adapt(problem, epoch, self.plans, self.which, counts)
        if len(lost := np.flatnonzero(verdicts != linear_update.USABLE)):
            plans = block.resolve(epoch, counts[lost], problem.model.horizon - epoch, lost)
            self.plans[lost, epoch:], self.which[lost], steps[lost] = plans, lost, plans[:, 0]
            for verdict, counter in _REASONS.items():
                block.tally[counter] += verdicts == verdict
        return steps


def _adapt(
    problem: Problem, epoch: int, plans: Floats, which: Ints, counts: Ints
) -> tuple[Floats, Ints]:
    arm = problem.arm
    steps, verdicts = np.empty((len(counts), arm.rewards.shape[1])), np.empty_like(which)
    flat, scratch = plans.reshape(*plans.shape[:2], -1), np.empty(arm.costs.shape[1:])
    linear_update.adapt_all(arm, epoch, flat, which, counts / problem.n, scratch, steps, verdicts)
    return steps.reshape(*counts.shape, -1), verdicts


def _whole_plan(problem: Problem, epoch: int, counts: tuple[int, ...]) -> Floats:
    """The plan from a population, padded so that it is indexed by the model's epochs."""
    plan = Block(problem).resolve(epoch, np.array([counts]), problem.model.horizon - epoch)
    return np.pad(plan, ((0, 0), (epoch, 0), (0, 0), (0, 0)))
