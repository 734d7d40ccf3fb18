"""LP-update over a rolling window: each solve looks only `window` epochs ahead."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from wcmdp import checks
from wcmdp.arrays import Floats, Ints
from wcmdp.decisions.block import Block, distinct
from wcmdp.decisions.duals import Duals
from wcmdp.decisions.policy import Choice, Memoryless
from wcmdp.decisions.rounding import NODE_LIMIT, ROUNDINGS, round_steps, rounding_law
from wcmdp.lp.arm import Arm
from wcmdp.lp.problem import Problem
from wcmdp.model.budgets import perfect_rounding
from wcmdp.solvers import make_solver
from wcmdp.solvers.interface import Guide, Solver

KEPT_WINDOWS = 200  # of a model that varies in time; past that, blocks build their own


@dataclass(frozen=True)
class RollingLPUpdate(Memoryless):
    """By default it rounds at random where that is perfect, and down elsewhere."""

    window: int = 10
    rounding: str | None = None
    node_limit: int = NODE_LIMIT

    def __post_init__(self) -> None:
        checks.whole("window", self.window, 1)
        checks.one_of("rounding", self.rounding, (None, *ROUNDINGS))
        checks.whole("node_limit", self.node_limit, 1, 2**31 - 1)

    def act(self, block: Block, epoch: int, counts: Ints) -> Ints:
        (steps, duals), rounding = self._steps(block, epoch, counts), self._rounding(block.problem)
        return round_steps(rounding, block, epoch, counts, steps, self.node_limit, duals)

    def choices(self, problem: Problem, epoch: int, counts: Ints, memory: Any) -> Iterator[Choice]:
        (step,), duals = self._steps(Block(problem), epoch, counts[None])
        rounding = self._rounding(problem)
        law = rounding_law(rounding, problem, epoch, counts, step, self.node_limit, duals)
        return (Choice(*pair) for pair in law)

    def _rounding(self, problem: Problem) -> str:
        if self.rounding:
            return self.rounding
        perfect = problem.once("perfect", lambda: perfect_rounding(problem.model, problem.n))
        return "randomized" if perfect else "floor"

    def _steps(self, block: Block, epoch: int, counts: Ints) -> tuple[Floats, Duals]:
        problem, tally = block.problem, block.tally
        (arm, guide, solver), offset = self._solver(problem, epoch)
        rows, inverse = distinct(counts)
        answers = solver.solve(offset, counts[rows] / problem.n, 1).completed(guide, offset, 1)
        tally["resolves"] += epoch > problem.epoch
        tally["handovers"] += answers.handed_over[inverse]
        steps = answers.plans[inverse].reshape(*counts.shape, -1)

        def ahead(shares: Floats) -> Floats:
            return solver.solve(offset + 1, shares, 1).completed(guide, offset + 1, 1).prices

        return steps, Duals(arm, offset, answers.prices[inverse], ahead)

    def _solver(self, problem: Problem, epoch: int) -> tuple[tuple[Arm, Guide, Solver], int]:
        """A solver whose epochs from the offset on are this epoch's window."""
        window, horizon = int(self.window), problem.model.horizon
        length = min(window, horizon - epoch)
        if problem.model.stationary:  # one window serves all; mid-run populations are typical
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
    typical = problem.root.plan[first - problem.epoch].sum(axis=1)
    answer = make_solver(problem.solver_name, arm).solve(0, np.array([typical]), length)
    guide = Guide(0, answer.plans[0], answer.prices[0].reshape(arm.budgets.shape))
    return arm, guide, make_solver(problem.solver_name, arm, guide)
