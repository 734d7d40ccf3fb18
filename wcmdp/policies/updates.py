"""How LP-update gets its step y(t) for the present population X(t): in full, or selectively.

A full update solves the relaxation from X(t). A selective update (the paper's Algorithm 2) first
tries the linear update of the last plan y*, whose population is x*:

    y(t) = y*(t) + C⁺(t) (X(t) − x*(t)).

It solves only if C*(t) lacks full rank, or if that y(t) is not feasible. The new plan then replaces
y* for all later epochs.
"""

from typing import NamedTuple

import numpy as np

from wcmdp.arm import Arm
from wcmdp.arrays import Floats, Ints
from wcmdp.decisions.block import Block, solve
from wcmdp.kernels.simplex import linear_update
from wcmdp.lp.problem import Problem
from wcmdp.solvers.interface import Balances, continued

_RESOLVE_COUNTERS = {
    linear_update.RANK_FAILS: "resolves_rank",
    linear_update.UNPLANNED: "resolves_unplanned",
    linear_update.INFEASIBLE: "resolves_infeasible",
}


class Update(NamedTuple):
    """Each replica's step, and the prices of the plan that it comes from."""

    steps: Floats  # [replica, state, action], as shares of the arms
    prices: Floats  # [replica, epoch · resource], from the step's epoch on


def full_update(block: Block, epoch: int, counts: Ints) -> Update:
    """Solve the relaxation from each of the populations `counts[replica, state]`."""
    plans, prices = solve(block, epoch, counts)
    return Update(plans[:, 0], prices)


class SelectiveUpdates:
    """The last plan of each replica in a block.

    A replica follows the root plan until it first re-solves. A re-solve's plan may stop before the
    horizon, where it joins the root plan, and the replica then follows that again.
    """

    prices: Floats  # of the last update
    planned_balances: Balances  # what the plans expect to have in hand in the coming epoch

    def __init__(self, block: Block) -> None:
        problem = block.problem
        root_plan = problem.root.plan
        self.block = block
        # [plan, epoch, state, action]: one plan for each replica, and then the root plan.
        self.plans = np.empty((block.size + 1, problem.model.horizon, *root_plan.shape[1:]))
        self.plans[-1, problem.epoch :] = root_plan
        self.plan_ends = np.zeros(block.size, dtype=np.int64)  # the epoch at which each one stops

    def update(self, epoch: int, counts: Ints) -> Update:
        """Adapt each replica's plan to its population, and re-solve where that fails."""
        block = self.block
        problem = block.problem
        if epoch == problem.epoch:
            steps = self._first_steps(counts)
            balances = problem.scaled(block.balances)
            self.planned_balances = _handed_on(problem.arm, epoch, balances, steps)
            return Update(steps, self.prices)

        n_resources = len(problem.arm.carried)
        self.prices = self._extended(epoch, self.prices[:, n_resources:], n_resources)
        steps, verdicts = linear_updates(
            block, epoch, self.plans, self._followed(epoch), counts, self.planned_balances
        )
        failed = np.flatnonzero(verdicts != linear_update.USABLE)
        if len(failed):
            steps[failed] = self._resolve(epoch, counts, failed)
            for verdict, counter in _RESOLVE_COUNTERS.items():
                block.tally[counter] += verdicts == verdict

        if self.planned_balances is not None:
            self.planned_balances[failed] = problem.scaled(block.balances[failed])
            planned_steps = self.plans[self._followed(epoch), epoch]
            self.planned_balances = _handed_on(
                problem.arm, epoch, self.planned_balances, planned_steps
            )
        return Update(steps, self.prices)

    def _first_steps(self, counts: Ints) -> Floats:
        """The root plan is for the mean start, so a drawn start needs a plan of its own."""
        problem = self.block.problem
        if problem.is_drawn:
            self.prices = np.empty((len(counts), 0))
            return self._resolve(problem.epoch, counts, np.arange(len(counts)))
        steps, self.prices = full_update(self.block, problem.epoch, counts)
        return steps

    def _followed(self, epoch: int) -> Ints:
        """[replica], which of `plans` it follows in this epoch."""
        root = self.block.size
        return np.where(epoch < self.plan_ends, np.arange(self.block.size), root)

    def _resolve(self, epoch: int, counts: Ints, replicas: Ints) -> Floats:
        """Replace these replicas' plans and prices by a new solve's, and return its first steps."""
        epochs_left = self.block.problem.model.horizon - epoch
        plans, prices = solve(self.block, epoch, counts[replicas], epochs_left, replicas)
        end = epoch + plans.shape[1]
        self.plans[replicas, epoch:end] = plans
        self.plan_ends[replicas] = end
        # The old prices and the new share one array, so the shorter are extended.
        self.prices = self._extended(epoch, self.prices, prices.shape[1])
        self.prices[replicas] = self._extended(epoch, prices, self.prices.shape[1])
        return plans[:, 0]

    def _extended(self, epoch: int, prices: Floats, length: int) -> Floats:
        """Prices from `epoch` on, followed by the root's until they have at least this length."""
        problem = self.block.problem
        root_prices = problem.guide.prices[epoch - problem.epoch :].ravel()
        return continued(prices, root_prices, length)


class LastSolve(NamedTuple):
    """Where a population last solved. It fixes the plan, so it is the memory for an exact value."""

    epoch: int
    counts: tuple[int, ...]  # [state]
    balances: tuple[float, ...]  # [resource]

    @classmethod
    def of(cls, problem: Problem, epoch: int, counts: Ints) -> "LastSolve":
        return cls(epoch, tuple(counts.tolist()), tuple(problem.balances.tolist()))

    def linear_update(self, block: Block, epoch: int, counts: Ints) -> Update | None:
        """Adapt that solve's plan to the population `counts[state]`; None if that fails."""
        problem = block.problem
        plans, prices = problem.once(("plan", self), lambda: self._solve_again(problem))
        planned_balances = problem.scaled(np.array([self.balances]))
        for earlier in range(self.epoch, epoch):
            planned_balances = _handed_on(problem.arm, earlier, planned_balances, plans[:, earlier])
        steps, verdicts = linear_updates(
            block, epoch, plans, np.array([0]), counts[None], planned_balances
        )
        if verdicts[0] != linear_update.USABLE:
            return None
        n_past_prices = (epoch - self.epoch) * len(problem.arm.carried)
        return Update(steps, prices[:, n_past_prices:])

    def _solve_again(self, problem: Problem) -> tuple[Floats, Floats]:
        """The whole plan [1, the model's epoch, state, action], and all its prices."""
        epochs_left = problem.model.horizon - self.epoch
        block = Block(problem.with_balances(np.array(self.balances)))
        plans, prices = solve(block, self.epoch, np.array([self.counts]), epochs_left)
        plans = continued(plans, problem.root.plan[-epochs_left:], epochs_left)
        _, root_prices = problem.guide.tail(self.epoch)
        prices = continued(prices, root_prices, len(root_prices))
        return np.pad(plans, ((0, 0), (self.epoch, 0), (0, 0), (0, 0))), prices


def linear_updates(
    block: Block,
    epoch: int,
    plans: Floats,
    followed: Ints,
    counts: Ints,
    planned_balances: Balances,
) -> tuple[Floats, Ints]:
    """Adapt the step `plans[followed[replica], epoch]` to each population.

    Returns the steps [replica, state, action], and for each a verdict of `linear_update`. A step
    means nothing unless its verdict is USABLE.
    """
    problem = block.problem
    arm = problem.arm
    n_replicas = len(counts)
    # The budgets with the plan's balance tell which are saturated. The step must fit those with
    # the replica's.
    budgets = np.tile(arm.budgets[epoch], (n_replicas, 2, 1))
    if planned_balances is not None:
        budgets[:, 0] += planned_balances
        budgets[:, 1] += problem.scaled(block.balances)
    plans_by_pair = plans.reshape(*plans.shape[:2], -1)
    shares = counts / problem.n

    directions = np.empty(arm.costs.shape[1:])
    steps = np.empty((n_replicas, arm.rewards.shape[1]))
    verdicts = np.empty_like(followed)
    linear_update.adapt_all(
        arm, epoch, plans_by_pair, followed, shares, budgets, directions, steps, verdicts
    )
    return steps.reshape(*counts.shape, -1), verdicts


def _handed_on(arm: Arm, epoch: int, balances: Balances, steps: Floats) -> Balances:
    return None if balances is None else arm.handed_on(epoch, balances, steps)
