"""What an epoch adds to a replica's reward and to its gap, and the bound that they add up to.

Over a finite horizon, with the root relaxation's duals and Y the actions per arm,

    gap = Σ_t [ reduced_costs(t) · Y(t) + prices(t) · (budgets − costs · Y(t)) ].

This differs from bound − reward by a martingale, so it has the same mean, and usually far less
variance. With carry, what is left is charged only the fall in its price. A target adds its price
for each unit of slack, and the rest of its penalty for each unit of excess. So no term is ever
negative.
"""

from collections.abc import Callable
from typing import Protocol

import numpy as np

from wcmdp.arrays import Floats
from wcmdp.environments.interface import Step
from wcmdp.kernels.simulation.dynamics import accumulate
from wcmdp.lp.problem import Problem
from wcmdp.statistics import Scale


class Accounts(Protocol):
    """The accounts of the problem that pays. `totals` [replica] are for all its arms together."""

    counted: range  # the epochs that count
    divisor: float  # of their totals: the arms, or the arms times the epochs

    @property
    def bound(self) -> float: ...

    def scale(self) -> Scale: ...

    def add_reward(self, step: Step, totals: Floats) -> None: ...

    def add_gap(self, step: Step, totals: Floats) -> None: ...


OpenAccounts = Callable[[Problem], Accounts]  # usually the class


class FiniteHorizon:
    """Rewards are per arm, discounted, and summed over the horizon."""

    def __init__(self, truth: Problem) -> None:
        self._truth = truth
        self._root = truth.root
        self.counted = truth.epochs
        self.divisor = float(truth.n)
        next_prices = np.zeros_like(self._root.prices)  # a balance is worthless after the horizon
        next_prices[:-1] = self._root.prices[1:]
        # [epoch, resource], what a unit loses by being left unspent
        self._slack_prices = self._root.prices - next_prices * truth.model.carry

    @property
    def bound(self) -> float:
        return self._root.value

    def scale(self) -> Scale:
        truth = self._truth
        arm_reward = float(truth.arm.reward_scale[truth.epoch]) / truth.n
        return Scale(self.bound, truth.arm_loss, truth.worst_gap, arm_reward=arm_reward)

    def add_reward(self, step: Step, totals: Floats) -> None:
        model = self._truth.model
        accumulate(step.actions, model.running_rewards(step.epoch), totals)
        for target in step.targets:
            totals -= target.penalty
        if model.terminal is not None and step.epoch + 1 == model.horizon:
            # Plans count on its mean, but it is paid on the states that the arms do reach.
            assert step.counts is not None
            terminal = model.discount**model.horizon * model.terminal
            accumulate(step.counts[:, :, None], terminal[:, None], totals)

    def add_gap(self, step: Step, totals: Floats) -> None:
        t = step.epoch - self._truth.epoch
        add_losses(step, self._root.reduced_costs[t], self._slack_prices[t], totals)
        for k, target in enumerate(step.targets):
            totals += target.penalty - self._root.target_prices[t, k] * target.excess


def add_losses(step: Step, reduced_costs: Floats, slack_prices: Floats, totals: Floats) -> None:
    """Add what the actions lose by their reduced costs, and by the budgets that they leave."""
    accumulate(step.actions, reduced_costs, totals)
    # Not `@`, whose round-off would depend on the block's size.
    for unspent, price in zip(step.decision.unspent.T, slack_prices, strict=True):
        totals += price * unspent
