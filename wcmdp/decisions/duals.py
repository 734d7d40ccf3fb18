"""The prices of a solve, and what they say of each action in its first epoch."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from wcmdp.arm import Arm
from wcmdp.arrays import Floats, Ints
from wcmdp.decisions.block import Block, distinct
from wcmdp.kernels.passes import everywhere
from wcmdp.kernels.rounding.first_duals import first_duals
from wcmdp.lp.problem import Problem
from wcmdp.solvers import interface
from wcmdp.solvers.interface import Balances, among


class FirstEpoch(NamedTuple):
    """The first epoch's duals, with a row for each distinct vector of prices.

    A row bounds the reward per arm by state_values · shares + budget_value. All rows' bounds may be
    off by one and the same constant.
    """

    reduced_costs: Floats  # [row, state, action]
    prices: Floats  # [row, resource], for one of the model's units
    carried_prices: Floats  # [row, resource], the next epoch's price of what carries over, else 0
    state_values: Floats  # [row, state]
    budget_value: Floats  # [row], all epochs' budgets for one arm, at their prices
    rows: Ints  # [replica], its row


class Duals(NamedTuple):
    """The prices behind each replica's step."""

    arm: Arm  # what was solved
    epoch: int  # the step's, among the arm's
    prices: Floats  # [replica, epoch · resource] from there on, in the arm's units
    balances: Balances
    # It solves from the next epoch, for shares [start, state] and balances, and returns the prices.
    ahead: Callable[[Floats, Balances], Floats]
    problem: Problem | None = None  # whose root's prices follow, if any of these stop short

    @classmethod
    def of(cls, block: Block, epoch: int, prices: Floats) -> "Duals":
        """Return the duals of a block's re-solves at this epoch."""
        problem = block.problem

        def ahead(shares: Floats, balances: Balances) -> Floats:
            return problem.solver.solve(epoch + 1, shares, 1, balances).prices

        return cls(problem.arm, epoch, prices, problem.scaled(block.balances), ahead, problem)

    def take(self, replicas: Ints) -> "Duals":
        """Return the duals of these replicas alone."""
        return self._replace(prices=self.prices[replicas], balances=among(self.balances, replicas))

    def first_epoch(self) -> FirstEpoch:
        """Return the first epoch's duals, by backward induction at each distinct row of prices."""
        arm = self.arm.between(self.epoch)
        prices = np.ascontiguousarray(self.prices)
        if prices.shape[1] < arm.budgets.size:
            arm, prices = self._with_root_values(arm)
        first_replicas, rows = distinct(prices.view(np.int64))
        prices = prices[first_replicas]

        state_values = np.empty((len(prices), arm.states))
        reduced_costs = np.empty((len(prices), arm.states, arm.actions))
        scratch = np.zeros((len(arm.rewards), arm.states)), np.empty(arm.rewards.shape)
        first_duals(arm, prices, everywhere(arm), *scratch, state_values, reduced_costs)

        by_epoch = prices.reshape(len(prices), *arm.budgets.shape) / arm.cost_scale
        next_prices = by_epoch[:, 1:2].sum(axis=1)  # 0 if there is no next epoch
        return FirstEpoch(
            reduced_costs=reduced_costs,
            prices=by_epoch[:, 0],
            carried_prices=next_prices * arm.carried,
            state_values=state_values,
            budget_value=(prices * arm.budgets.ravel()).sum(axis=1),
            rows=rows,
        )

    def with_resolves(self, actions: Ints) -> "Duals":
        """Return these rows of prices, and below them a new row for each of `actions`.

        A new row keeps this epoch's prices. Its later ones come from a solve at the mean population
        that the actions [replica, state, action] lead to.
        """
        arm = self.arm
        steps = actions.reshape(len(actions), -1) / actions[0].sum()
        next_shares = np.ascontiguousarray(steps @ arm.matrix(arm.layer[self.epoch]))
        next_balances = None
        if self.balances is not None:
            next_balances = arm.handed_on(self.epoch, self.balances, steps)
        later_prices = self.ahead(next_shares, next_balances)

        resources = arm.budgets.shape[1]
        old = self.prices
        new = np.hstack([self.prices[:, :resources], later_prices])
        if self.problem:
            root_prices = self.problem.guide.prices[self.epoch - self.problem.epoch :].ravel()
            length = max(old.shape[1], new.shape[1])
            old = interface.continued(old, root_prices, length)
            new = interface.continued(new, root_prices, length)
        return self._replace(prices=np.vstack([old, new]))

    def _with_root_values(self, arm: Arm) -> tuple[Arm, Floats]:
        """Return a shorter arm and its prices, for prices that stop before the horizon.

        The later epochs have the root's prices, and so the root's state values. One last epoch
        stands for them all: it pays those values, and its resources are free.
        """
        problem = self.problem
        assert problem is not None
        guide = problem.guide
        root_values = problem.once(
            "root values",
            lambda: interface.duals(self.arm.between(guide.first), guide.prices.flatten())[0],
        )
        resources = arm.budgets.shape[1]
        priced_epochs = self.prices.shape[1] // resources
        last_rewards = root_values[self.epoch + priced_epochs - guide.first].repeat(arm.actions)
        rewards = np.vstack([arm.rewards[:priced_epochs], last_rewards])
        shorter = arm.between(0, priced_epochs + 1)._replace(rewards=rewards)
        last_prices = np.zeros((len(self.prices), resources))
        return shorter, np.hstack([self.prices, last_prices])
