"""LP-update: solve the relaxation from where the arms are, and round its first step.

In each epoch t, with X(t) the share of the arms in each state:

1. Solve the relaxation from X(t) over the epochs that are left. Its first step is y(t).
2. Round N · y(t) to whole numbers of arms, and take those actions.

That is the paper's Algorithm 1, with full updates. With selective updates (Algorithm 2), step 1
adapts the last plan linearly, and solves only when that fails. With a margin, step 1 has tighter
levels for the targets.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import ClassVar

from wcmdp import checks
from wcmdp.arrays import Ints
from wcmdp.decisions.block import Block
from wcmdp.decisions.duals import Duals
from wcmdp.decisions.policy import Choice, Decider, Policy
from wcmdp.decisions.rounding import NODE_LIMIT, ROUNDINGS, round_steps, rounding_law
from wcmdp.lp.problem import Problem
from wcmdp.model import Model
from wcmdp.policies.margin import Margins, OnTighterLevels
from wcmdp.policies.slowness import warn_if_slow
from wcmdp.policies.updates import LastSolve, SelectiveUpdates, Update, full_update

MAX_NODE_LIMIT = 2**31 - 1  # HiGHS takes it as a 32-bit integer
USUAL_MARGIN = 1.5  # where a chance is asked for, and no margin is given


@dataclass(frozen=True)
class LPUpdate:
    """In each epoch, solve the relaxation from the present population and round its first step.

    Args:
        selective: adapt the last plan linearly instead, and re-solve only when that fails.
        rounding: "floor", "randomized", "nearest" or "knapsack".
        node_limit: bounds each search for whole actions. One that reaches it takes its best so far.
        margin: plan on targets whose levels are tighter by so many standard deviations of the
            measure's mean. Penalties and misses still go by the true levels.
    """

    selective: bool = False
    rounding: str = "floor"
    node_limit: int = NODE_LIMIT
    margin: float = 0.0

    ignores_truth: ClassVar[bool] = True

    def __post_init__(self) -> None:
        checks.one_of("selective", self.selective, (False, True))
        checks.one_of("rounding", self.rounding, ROUNDINGS)
        checks.whole("node_limit", self.node_limit, 1, MAX_NODE_LIMIT)
        checks.number("margin", self.margin, 0)

    def check(self, model: Model) -> None:
        warn_if_slow(model)

    def start(self, block: Block) -> Decider:
        if self.margin and block.problem.model.targets:
            margins = Margins.of(block.problem, self.margin)
            return OnTighterLevels(block, margins, self._within(margins).start)
        return self._start_on_given_levels(block)

    def _start_on_given_levels(self, block: Block) -> Decider:
        if self.selective:
            return _Decider(self, block, SelectiveUpdates(block).update)
        return _Decider(self, block, partial(full_update, block))

    def choices(
        self, problem: Problem, epoch: int, counts: Ints, memory: LastSolve | None
    ) -> Iterator[Choice]:
        """The law of one population's actions. Only selective updates have a memory."""
        if self.margin and problem.model.targets:
            margins = Margins.of(problem, self.margin)
            planned = margins.planned(problem, epoch).with_balances(problem.balances)
            return self._within(margins).choices(planned, epoch, counts, memory)
        block = Block(problem)
        update = None if memory is None else memory.linear_update(block, epoch, counts)
        if update is None:
            update = full_update(block, epoch, counts[None])
            memory = LastSolve.of(problem, epoch, counts) if self.selective else None
        step = update.steps[0]
        duals = Duals.of(block, epoch, update.prices)
        law = rounding_law(self.rounding, problem, epoch, counts, step, self.node_limit, duals)
        return (Choice(chance, actions, memory) for chance, actions in law)

    def _within(self, margins: Margins) -> "LPUpdate":
        """The policy for the tighter problem. A plan can be adapted only while its levels stay."""
        selective = self.selective and not margins.ends_on_arrival.any()
        return replace(self, margin=0.0, selective=selective)


def margin_of(policy: Policy) -> float:
    """The margin that a policy keeps. Only LP-update has one."""
    return policy.margin if isinstance(policy, LPUpdate) else 0.0


@dataclass(frozen=True)
class _Decider:
    policy: LPUpdate
    block: Block
    update: Callable[[int, Ints], Update]  # from the epoch and the arms [replica, state]

    def act(self, epoch: int, counts: Ints) -> Ints:
        policy = self.policy
        steps, prices = self.update(epoch, counts)
        duals = Duals.of(self.block, epoch, prices)
        return round_steps(
            policy.rounding, self.block, epoch, counts, steps, policy.node_limit, duals
        )
