"""LP-update over a rolling window: each solve looks only `window` epochs ahead."""

from collections.abc import Hashable, Iterator
from dataclasses import dataclass

import numpy as np

from wcmdp import checks
from wcmdp.arrays import Floats, Ints
from wcmdp.decisions.block import Block, distinct
from wcmdp.decisions.knapsack import Duals
from wcmdp.decisions.policy import Choice, Decider
from wcmdp.decisions.rounding import NODE_LIMIT, ROUNDINGS, round_steps, rounding_law
from wcmdp.kernels.arm import Arm
from wcmdp.lp.problem import Problem
from wcmdp.model.budgets import perfect_rounding
from wcmdp.solvers import make_solver
from wcmdp.solvers.interface import Guide, Solver

KEPT_WINDOWS = 200  # of a model that varies in time; past that, blocks build their own


@dataclass(frozen=True)
class RollingLPUpdate:
    """By default it rounds at random where that is perfect, and down elsewhere."""

    window: int = 10
    rounding: str | None = None
    node_limit: int = NODE_LIMIT

    def __post_init__(self) -> None:
        checks.whole("window", self.window, 1)
        checks.one_of("rounding", self.rounding, (None, *ROUNDINGS))
        checks.whole("node_limit", self.node_limit, 1, 2**31 - 1)

    def start(self, block: Block) -> Decider:
        return _Decider(
            int(self.window), self.rounding or _rounding(block.problem), block, self.node_limit
        )

    def choices(
        self, problem: Problem, epoch: int, counts: Ints, memory: Hashable
    ) -> Iterator[Choice]:
        rounding = self.rounding or _rounding(problem)
        (step,), duals = _Decider(int(self.window), rounding, Block(problem)).steps(
            epoch, counts[None]
        )
        law = rounding_law(rounding, problem, epoch, counts, step, self.node_limit, duals)
        return (Choice(*pair) for pair in law)


@dataclass
class _Decider:
    window: int
    rounding: str
    block: Block
    node_limit: int = NODE_LIMIT

    def act(self, epoch: int, counts: Ints) -> Ints:
        steps, duals = self.steps(epoch, counts)
        return round_steps(self.rounding, self.block, epoch, counts, steps, self.node_limit, duals)

    def steps(self, epoch: int, counts: Ints) -> tuple[Floats, Duals]:
        problem, tally = self.block.problem, self.block.tally
        (arm, guide, solver), offset = self._solver(epoch)
        rows, inverse = distinct(counts)
        answers = solver.solve(offset, counts[rows] / problem.n, 1).completed(guide, offset, 1)
        tally["resolves"] += epoch > problem.epoch
        tally["handovers"] += answers.handed_over[inverse]
        steps = answers.plans[inverse].reshape(*counts.shape, -1)
        return steps, Duals(arm, offset, answers.prices[inverse])

    def _solver(self, epoch: int) -> tuple[tuple[Arm, Guide, Solver], int]:
        """A solver whose epochs from the offset on are this epoch's window."""
        problem, horizon = self.block.problem, self.block.problem.model.horizon
        length = min(self.window, horizon - epoch)
        if problem.model.stationary:  # one window serves all; mid-run populations are typical
            full = min(self.window, horizon - problem.epoch)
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


def _rounding(problem: Problem) -> str:
    perfect = problem.once("perfect", lambda: perfect_rounding(problem.model, problem.n))
    return "randomized" if perfect else "floor"
