"""Run replicas that each have their own truth, with one decider for all of them.

A policy's work is far cheaper for many replicas at once, and most policies never look at the truth.
So each replica has its own environment and recorders, as if alone, but they decide together.
"""

from collections.abc import Callable, Sequence
from typing import cast

import numpy as np

from wcmdp.arrays import Ints
from wcmdp.decisions.block import Block
from wcmdp.decisions.feasibility import Decision
from wcmdp.decisions.policy import Ready
from wcmdp.environments.interface import Environment, Step
from wcmdp.lp.problem import Problem
from wcmdp.recorders.columns import SECONDS
from wcmdp.recorders.interface import Recorder
from wcmdp.simulation.epochs import play
from wcmdp.statistics.columns import Column

# It starts the environment and the recorders of a block, whose first replica has this number.
SetUp = Callable[[Block, int], tuple[Environment, list[Recorder]]]

MOST_REPLICAS = 64  # the decider's own work is then small beside that of the environments
MOST_NUMBERS = 2_000_000  # in the plans and the transitions of a block's truths


def most_side_by_side(problem: Problem, policy: Ready) -> int:
    """How many replicas a block may have. A policy that might read `block.truth` gets one."""
    if not policy.ignores_truth:
        return 1
    arm = problem.packed
    numbers = arm.rewards.size + arm.chances.size + arm.dense.size
    return max(1, min(MOST_REPLICAS, MOST_NUMBERS // numbers))


def run_side_by_side(
    block: Block, policy: Ready, first: int, set_up: SetUp
) -> dict[Column, np.ndarray]:
    """The recorders' columns, with just the rows that each replica gives alone."""
    singles = block.split()
    ready = [set_up(single, replica) for replica, single in enumerate(singles, start=first)]
    environments = [environment for environment, _ in ready]
    started = [recorders for _, recorders in ready]
    together = SideBySide(block.problem, environments, started)

    # A block takes the root's plan only if all its replicas are at the root's start.
    is_at_start = (together.observed() == block.problem.start).all(axis=1)
    began = block.problem.clock()
    if block.problem.is_drawn or is_at_start.all() or not is_at_start.any():
        play(block, policy, together, [])
    else:
        for single, environment, its_recorders in zip(singles, environments, started, strict=True):
            play(single, policy, environment, its_recorders)
    seconds = block.problem.clock() - began

    rows = [columns_of(its_recorders) for its_recorders in started]
    columns = {column: np.concatenate([row[column] for row in rows]) for column in rows[0]}
    columns[SECONDS] = np.full(block.size, seconds / block.size)
    return columns


def columns_of(recorders: Sequence[Recorder]) -> dict[Column, np.ndarray]:
    return {column: values for one in recorders for column, values in one.columns().items()}


class SideBySide:
    """The environments of single replicas as one. It hands each one's step to its recorders."""

    def __init__(
        self, problem: Problem, environments: list[Environment], recorders: list[list[Recorder]]
    ) -> None:
        self.truth = problem
        self._environments = environments
        self._recorders = recorders

    def observed(self) -> Ints:
        return np.concatenate([environment.observed() for environment in self._environments])

    def count_moves(self) -> None:
        for environment in self._environments:
            environment.count_moves()

    def step(self, epoch: int, decision: Decision) -> Step:
        moves = []  # a row for each replica, whose length is its own truth's
        for replica, environment in enumerate(self._environments):
            row = slice(replica, replica + 1)
            step = environment.step(epoch, Decision(decision.actions[row], decision.unspent[row]))
            for recorder in self._recorders[replica]:
                recorder.add(step)
            if step.moves is not None:
                moves.append(step.moves[0])
        return Step(epoch, decision, decision.actions, [], None, cast(Ints, moves or None))
