"""LP-update over a rolling window: each solve looks only `window` epochs ahead.

With carry, a window leaves the balance that the root plan has at its end. It would otherwise spend
all that later epochs were to live on.
"""

import copy
from collections.abc import Hashable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from wcmdp import checks
from wcmdp.arm import Arm
from wcmdp.arrays import Floats, Ints
from wcmdp.decisions.block import Block
from wcmdp.decisions.duals import Duals
from wcmdp.decisions.policy import Choice, Memoryless
from wcmdp.decisions.rounding import NODE_LIMIT, ROUNDINGS, round_steps, rounding_law
from wcmdp.limits import CERTIFICATE
from wcmdp.lp.problem import Problem
from wcmdp.model.budgets import perfect_rounding, without_debts
from wcmdp.policies.lp_update import MAX_NODE_LIMIT
from wcmdp.solvers import make_solver
from wcmdp.solvers.interface import Balances, Guide, Solver, among

MAX_SHARED_WINDOWS = 200  # of a model that varies in time; past that, each block builds them anew


class _Window(NamedTuple):
    """The relaxation over some consecutive epochs, which it numbers from 0."""

    arm: Arm
    guide: Guide
    solver: Solver


@dataclass(frozen=True)
class RollingLPUpdate(Memoryless):
    """LP-update that looks only a few epochs ahead.

    Args:
        window: the number of epochs that each solve covers.
        rounding: "floor", "randomized", "nearest" or "knapsack". By default it is at random where
            that is perfect, and down elsewhere.
        node_limit: bounds each search for whole actions. One that reaches it takes its best so far.
    """

    window: int = 10
    rounding: str | None = None
    node_limit: int = NODE_LIMIT

    def __post_init__(self) -> None:
        checks.whole("window", self.window, 1)
        checks.one_of("rounding", self.rounding, (None, *ROUNDINGS))
        checks.whole("node_limit", self.node_limit, 1, MAX_NODE_LIMIT)

    def act(self, block: Block, epoch: int, counts: Ints) -> Ints:
        steps, duals, spendable = self._solve(block, epoch, counts)
        rounding = self._rounding(block.problem)
        return round_steps(rounding, spendable, epoch, counts, steps, self.node_limit, duals)

    def choices(
        self, problem: Problem, epoch: int, counts: Ints, memory: Hashable
    ) -> Iterator[Choice]:
        steps, duals, spendable = self._solve(Block(problem), epoch, counts[None])
        rounding = self._rounding(problem)
        problem = problem.with_balances(spendable.balances[0])
        law = rounding_law(rounding, problem, epoch, counts, steps[0], self.node_limit, duals)
        return (Choice(chance, actions) for chance, actions in law)

    def _rounding(self, problem: Problem) -> str:
        if self.rounding:
            return self.rounding
        perfect = problem.once("perfect", lambda: perfect_rounding(problem.model, problem.n))
        return "randomized" if perfect else "floor"

    def _solve(self, block: Block, epoch: int, counts: Ints) -> tuple[Floats, Duals, Block]:
        """Solve this epoch's window from each population.

        Returns the first steps [replica, state, action], their duals, and the block with only the
        balances that this epoch may spend.
        """
        problem = block.problem
        window, offset = self._window_at(problem, epoch)
        surplus = _surplus(block, epoch, window.arm)
        spendable = _spendable(block, epoch, window.arm, surplus)

        firsts, places = block.distinct(counts)  # equal replicas are solved once
        starts = counts[firsts] / problem.n
        answers = window.solver.solve(offset, starts, 1, among(surplus, firsts))
        answers = answers.completed(window.guide, offset, 1)
        block.tally["resolves"] += epoch > problem.epoch
        block.tally["handovers"] += answers.handed_over[places]

        def next_prices(shares: Floats, balances: Balances) -> Floats:
            next_answers = window.solver.solve(offset + 1, shares, 1, balances)
            return next_answers.completed(window.guide, offset + 1, 1).prices

        steps = answers.plans[places].reshape(*counts.shape, -1)
        duals = Duals(window.arm, offset, answers.prices[places], surplus, next_prices)
        return steps, duals, spendable

    def _window_at(self, problem: Problem, epoch: int) -> tuple[_Window, int]:
        """A window, and the offset from which its epochs are those that this epoch looks at."""
        model = problem.model
        length = min(int(self.window), model.horizon - epoch)
        if model.stationary and model.plain:
            # One window serves all epochs. It is taken mid-run, where the population is typical.
            full_length = min(int(self.window), model.horizon - problem.epoch)
            first = (problem.epoch + model.horizon - full_length) // 2
            if model.terminal is not None and epoch + length == model.horizon:
                first = model.horizon - full_length
            return _shared_window(problem, first, full_length), full_length - length
        if model.horizon > MAX_SHARED_WINDOWS:
            return _new_window(problem, epoch, length), 0
        return _shared_window(problem, epoch, length), 0


def _shared_window(problem: Problem, first: int, length: int) -> _Window:
    return problem.once(("window", length, first), lambda: _new_window(problem, first, length))


def _new_window(problem: Problem, first: int, length: int) -> _Window:
    """The `length` epochs from `first`, guided by a solve from the root plan's population there."""
    end = first + length
    arm = problem.arm.between(first, end)
    opening_balance = problem.guide.balance(problem.arm, first)
    if opening_balance is not None:
        budgets = arm.with_balance(opening_balance).budgets
        if end < problem.model.horizon:
            budgets[-1] -= problem.guide.balance(problem.arm, end)
        budgets = np.where(arm.carried, without_debts(budgets, True), budgets)
        arm = arm._replace(budgets=budgets)
    typical_start = problem.root.plan[first - problem.epoch].sum(axis=1)
    answers = make_solver(problem.solver_name, arm).solve(0, np.array([typical_start]), length)
    guide = Guide(0, answers.plans[0], answers.prices[0].reshape(arm.budgets.shape))
    return _Window(arm, guide, make_solver(problem.solver_name, arm, guide))


def _surplus(block: Block, epoch: int, window_arm: Arm) -> Balances:
    """Each replica's balance less the root plan's, which the window's budgets hold already.

    A deficit is cut off where it would make the first budget negative.
    """
    problem = block.problem
    balances = problem.scaled(block.balances)
    if balances is None:
        return None
    planned = problem.once(("balance", epoch), lambda: problem.guide.balance(problem.arm, epoch))
    assert planned is not None
    return np.maximum(balances - planned, -window_arm.budgets[0]) * window_arm.carried


def _spendable(block: Block, epoch: int, window_arm: Arm, surplus: Balances) -> Block:
    """The block with its balances cut to the window's first budget, for the rounding to keep to."""
    if surplus is None:
        return block
    problem = block.problem
    scaled_limits = window_arm.budgets[0] + surplus
    limits = (scaled_limits * window_arm.cost_scale[0] * problem.n)[:, : problem.model.n_resources]
    beyond_budgets = limits * (1 + CERTIFICATE) - problem.rules(epoch).limits
    spendable = copy.copy(block)
    spendable.balances = np.minimum(block.balances, beyond_budgets)
    spendable.balances *= problem.model.carry
    return spendable
