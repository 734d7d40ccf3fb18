"""The same LP with each type counted in units of its size, such as square metres and not bridges.

A type's rewards and costs are divided by its *factor*, and its mass is multiplied by it. Types that
differ only in size are then equal. For the others, a margin then says how far the prices must move
to change an action. Otherwise the smallest types would always seem nearest to a tie.
"""

from typing import NamedTuple

import numpy as np

from wcmdp.arm import Arm, capped, largest_ahead
from wcmdp.arrays import Floats, Indices
from wcmdp.solvers.interface import Balances, Guide, Solution

UNEVEN = 4  # sizes are uneven if the largest is more than so many times the median
LEAST_FACTOR = 0.01  # of the median; a smaller one would blow up its type's rewards


class UnitProblem(NamedTuple):
    arm: Arm  # from the epoch on, with the balance in its budgets
    start: Floats  # [state]
    mass: float  # of the start in units; all is divided by it, as solvers take a mass of 1


class Units:
    """An arm in units of `factors` [state], and the way there and back."""

    def __init__(self, arm: Arm, factors: Floats) -> None:
        self._factors = factors
        self._pair_factors = factors.repeat(arm.actions)
        rewards = arm.rewards / self._pair_factors
        costs = arm.costs / self._pair_factors
        largest_costs = np.abs(costs).max(axis=(0, 2))
        self._cost_scale = np.where(largest_costs > 0, largest_costs, 1.0)  # [resource]
        largest_rewards = np.abs(rewards).max(axis=1, where=rewards > -np.inf, initial=0.0)
        self.arm = arm._replace(
            rewards=rewards,
            reward_scale=largest_ahead(largest_rewards, arm.reward_scale[0]),
            costs=costs / self._cost_scale[:, None],
            penalties=arm.penalties * self._cost_scale,
        )

    def problem(self, epoch: int, start: Floats, balance: Balances) -> UnitProblem:
        """Return what is to be solved for this start."""
        arm = self.arm.between(epoch).with_balance(balance)
        units = start * self._factors
        mass = float(units.sum())
        budgets = capped(arm.budgets / (mass * self._cost_scale), arm.carried)
        return UnitProblem(arm._replace(budgets=budgets), units / mass, mass)

    def guide(self, guide: Guide, epoch: int) -> Guide:
        """Return the guide for that problem."""
        plan = guide.tail(epoch).plan * self._pair_factors
        prices = guide.prices[epoch - guide.first :] * self._cost_scale
        return Guide(0, plan / plan[0].sum(), prices)

    def restored(self, problem: UnitProblem, plan: Floats, prices: Floats) -> Solution:
        """Return that problem's solution for the arm itself, for the caller to certify."""
        true_prices = prices.reshape(problem.arm.budgets.shape) / self._cost_scale
        return Solution(plan * (problem.mass / self._pair_factors), true_prices.ravel())


def find_uneven(arm: Arm, bounds: Indices) -> Units | None:
    """Return the arm in units of its types' costs if those are uneven, and otherwise None."""
    sizes = largest_of_type(arm, bounds, arm.costs[:, : arm.first_target])
    if not sizes.any():
        return None
    median = np.median(sizes[sizes > 0])
    if sizes.max() <= UNEVEN * median:
        return None
    factors = np.where(sizes > 0, np.maximum(sizes, LEAST_FACTOR * median), median)
    return Units(arm, factors.repeat(np.diff(bounds)))


def largest_of_type(arm: Arm, bounds: Indices, costs: Floats) -> Floats:
    """Return each type's largest |cost| among `costs` [layer, resource, pair]."""
    by_pair = np.abs(costs).max(axis=(0, 1), initial=0.0)
    return np.maximum.reduceat(by_pair, bounds[:-1].astype(np.int64) * arm.actions)
