"""LP-update over a rolling window: each solve looks only `window` epochs ahead.

With carry, a window leaves the balance that the root plan has at its end. It would otherwise spend
all that later epochs were to live on.
"""

import copy
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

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
from wcmdp.solvers import make_solver
from wcmdp.solvers.interface import Balances, Guide, Solver, among

KEPT_WINDOWS = 200  # of a model that varies in time; past that, blocks build their own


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
        checks.whole("node_limit", self.node_limit, 1, 2**31 - 1)

    def act(self, block: Block, epoch: int, counts: Ints) -> Ints:
        steps, duals, own = self._steps(block, epoch, counts)
        rounding = self._rounding(block.problem)
        return round_steps(rounding, own, epoch, counts, steps, self.node_limit, duals)

    def choices(self, problem: Problem, epoch: int, counts: Ints, memory: Any) -> Iterator[Choice]:
        (step,), duals, own = self._steps(Block(problem), epoch, counts[None])
        problem, rounding = problem.with_balances(own.balances[0]), self._rounding(problem)
        law = rounding_law(rounding, problem, epoch, counts, step, self.node_limit, duals)
        return (Choice(*pair) for pair in law)

    def _rounding(self, problem: Problem) -> str:
        if self.rounding:
            return self.rounding
        perfect = problem.once("perfect", lambda: perfect_rounding(problem.model, problem.n))
        return "randomized" if perfect else "floor"

    def _steps(self, block: Block, epoch: int, counts: Ints) -> tuple[Floats, Duals, Block]:
        """Also the block with the balances that this epoch may draw on."""
        problem, tally = block.problem, block.tally
        (arm, guide, solver), offset = self._solver(problem, epoch)
        rows, inverse = block.distinct(counts)
        block, balances = _free_to_spend(block, epoch, arm)
        answers = solver.solve(offset, counts[rows] / problem.n, 1, among(balances, rows))
        answers = answers.completed(guide, offset, 1)
        tally["resolves"] += epoch > problem.epoch
        tally["handovers"] += answers.handed_over[inverse]
        steps = answers.plans[inverse].reshape(*counts.shape, -1)

        def ahead(shares: Floats, left: Balances) -> Floats:
            return solver.solve(offset + 1, shares, 1, left).completed(guide, offset + 1, 1).prices

        return steps, Duals(arm, offset, answers.prices[inverse], balances, ahead), block

    def _solver(self, problem: Problem, epoch: int) -> tuple[tuple[Arm, Guide, Solver], int]:
        """A solver whose epochs from the offset on are this epoch's window."""
        window, horizon = int(self.window), problem.model.horizon
        length = min(window, horizon - epoch)
        # One window serves all, and mid-run populations are typical.
        if problem.model.stationary and problem.model.plain:
            full = min(window, horizon - problem.epoch)
            first = (problem.epoch + horizon - full) // 2
            if problem.model.terminal is not None and epoch + length == horizon:
                first = horizon - full
            solver = problem.once(("window", full, first), lambda: _window(problem, first, full))
            return solver, full - length
        if horizon > KEPT_WINDOWS:
            return _window(problem, epoch, length), 0
        return problem.once(("window", length, epoch), lambda: _window(problem, epoch, length)), 0


def _window(problem: Problem, first: int, length: int) -> tuple[Arm, Guide, Solver]:
    """The solver of `length` epochs from `first`, guided by the root plan's population there."""
    arm = problem.arm.between(first, first + length)
    if (held := problem.guide.balance(problem.arm, first)) is not None:
        budgets = arm.with_balance(held).budgets
        if first + length < problem.model.horizon:
            budgets[-1] -= problem.guide.balance(problem.arm, first + length)
        arm = arm._replace(budgets=np.where(arm.carried, without_debts(budgets, True), budgets))
    typical = problem.root.plan[first - problem.epoch].sum(axis=1)
    answer = make_solver(problem.solver_name, arm).solve(0, np.array([typical]), length)
    guide = Guide(0, answer.plans[0], answer.prices[0].reshape(arm.budgets.shape))
    return arm, guide, make_solver(problem.solver_name, arm, guide)


def _free_to_spend(block: Block, epoch: int, window: Arm) -> tuple[Block, Balances]:
    """A window's budgets hold the root plan's balance, so its solver takes the difference."""
    problem, resources = block.problem, block.problem.model.n_resources
    if (balances := problem.scaled(block.balances)) is None:
        return block, None
    planned = problem.once(("balance", epoch), lambda: problem.guide.balance(problem.arm, epoch))
    assert planned is not None
    extra = np.maximum(balances - planned, -window.budgets[0]) * window.carried
    free = ((window.budgets[0] + extra) * window.cost_scale[0] * problem.n)[:, :resources]
    own = copy.copy(block)
    own.balances = np.minimum(
        block.balances, free * (1 + CERTIFICATE) - problem.rules(epoch).limits
    )
    own.balances *= problem.model.carry
    return own, extra
