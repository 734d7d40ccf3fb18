"""What a solve's prices say of each action in its first epoch."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from wcmdp.arm import Arm
from wcmdp.arrays import Floats, Ints
from wcmdp.decisions.block import Block, distinct
from wcmdp.kernels.passes import everywhere
from wcmdp.kernels.rounding.knapsack import first_duals
from wcmdp.lp.problem import Problem
from wcmdp.solvers import interface
from wcmdp.solvers.interface import Balances, among


class FirstEpoch(NamedTuple):
    """For each distinct row i of prices. Bounds may all be off by one constant."""

    reduced: Floats  # [i, state, action]
    prices: Floats  # [i, resource], for a unit of the model's
    onward: Floats  # [i, resource], the next epoch's price of what carries over
    values: Floats  # [i, state]
    worth: Floats  # [i], of all the budgets for one arm: the bound is values · shares + worth
    which: Ints  # [replica], its i


class Duals(NamedTuple):
    """The prices behind each replica's step."""

    arm: Arm  # what was solved
    epoch: int  # the step's, among the arm's
    prices: Floats  # [replica, epoch · resource] from there on, in the arm's units
    balances: Balances
    ahead: Callable[[Floats, Balances], Floats]  # the prices from the next epoch on, for its starts
    problem: Problem | None = None  # whose root's prices follow, if any of these stop short

    @classmethod
    def of(cls, block: Block, epoch: int, prices: Floats) -> "Duals":
        problem = block.problem

        def ahead(shares: Floats, balances: Balances) -> Floats:
            return problem.solver.solve(epoch + 1, shares, 1, balances).prices

        return cls(problem.arm, epoch, prices, problem.scaled(block.balances), ahead, problem)

    def take(self, replicas: Ints) -> "Duals":
        return self._replace(prices=self.prices[replicas], balances=among(self.balances, replicas))

    def first_epoch(self) -> FirstEpoch:
        arm, prices = self.arm.between(self.epoch), np.ascontiguousarray(self.prices)
        if prices.shape[1] < arm.budgets.size:
            arm, prices = self._shortened(arm)
        rows, which = distinct(prices.view(np.int64))
        prices, reduced = prices[rows], np.empty((len(rows), arm.states, arm.actions))
        values = np.empty(reduced.shape[:2])
        scratch = np.zeros((len(arm.rewards), arm.states)), np.empty(arm.rewards.shape)
        first_duals(arm, prices, everywhere(arm), *scratch, values, reduced)
        worth = (prices * arm.budgets.ravel()).sum(axis=1)
        by_epoch = prices.reshape(len(rows), *arm.budgets.shape) / arm.cost_scale
        onward = by_epoch[:, 1:2].sum(axis=1) * arm.carried
        return FirstEpoch(reduced, by_epoch[:, 0], onward, values, worth, which)

    def after(self, actions: Ints) -> "Duals":
        """These rows, and then each again with the later prices that suit its `actions`."""
        arm, shares = self.arm, actions.reshape(len(actions), -1) / actions[0].sum()
        left = None if self.balances is None else arm.handed_on(self.epoch, self.balances, shares)
        later = self.ahead(np.ascontiguousarray(shares @ arm.matrix(arm.layer[self.epoch])), left)
        both = [self.prices, np.hstack([self.prices[:, : arm.budgets.shape[1]], later])]
        if self.problem:
            root = self.problem.guide.prices[self.epoch - self.problem.epoch :].ravel()
            length = max(prices.shape[1] for prices in both)
            both = [interface.continued(prices, root, length) for prices in both]
        return self._replace(prices=np.vstack(both))

    def _shortened(self, arm: Arm) -> tuple[Arm, Floats]:
        """Let one free epoch pay the root's values, in place of all that have the root's prices."""
        problem, resources = self.problem, arm.budgets.shape[1]
        assert problem is not None
        guide, own = problem.guide, self.prices.shape[1] // resources
        values = problem.once(
            "root values",
            lambda: interface.duals(self.arm.between(guide.first), guide.prices.flatten())[0],
        )
        ending = values[self.epoch + own - guide.first].repeat(arm.actions)
        arm = arm.between(0, own + 1)._replace(rewards=np.vstack([arm.rewards[:own], ending]))
        return arm, np.hstack([self.prices, np.zeros((len(self.prices), resources))])
