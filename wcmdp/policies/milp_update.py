"""MILP-update: LP-update whose relaxation keeps the first epoch's actions whole."""

from collections.abc import Hashable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from wcmdp import checks
from wcmdp.arrays import Ints
from wcmdp.decisions.block import Block, distinct
from wcmdp.decisions.policy import Choice, Decider
from wcmdp.decisions.rounding import NODE_LIMIT, round_steps, whole_optimum
from wcmdp.lp.problem import Problem
from wcmdp.solvers.program import relaxation_program


@dataclass(frozen=True)
class MILPUpdate:
    """A search that reaches `node_limit` takes its best action so far, and is counted."""

    node_limit: int = NODE_LIMIT

    def __post_init__(self) -> None:
        checks.whole("node_limit", self.node_limit, 1, 2**31 - 1)

    def start(self, block: Block) -> Decider:
        return _Decider(self.node_limit, block)

    def choices(
        self, problem: Problem, epoch: int, counts: Ints, memory: Hashable
    ) -> Iterator[Choice]:
        yield Choice(1.0, self.start(Block(problem)).act(epoch, counts[None])[0])


@dataclass
class _Decider:
    node_limit: int
    block: Block

    def act(self, epoch: int, counts: Ints) -> Ints:
        problem, rules = self.block.problem, self.block.problem.rules(epoch)
        steps = self.block.resolve(epoch, counts)[:, 0]
        actions = round_steps("floor", self.block, epoch, counts, steps)
        # Where the LP's step is whole already, it solves the integer program too.
        fractional = np.abs(actions - problem.n * steps).max(axis=(1, 2)) > rules.whole
        rows, inverse = distinct(counts)
        cut_short = np.zeros(len(counts), dtype=bool)
        for r in rows[fractional[rows]]:
            relaxed = relaxation_program(
                problem.arm.between(epoch), counts[r] / problem.n, problem.n
            )
            program = replace(relaxed, integers=actions[r].size)
            actions[r], cut_short[r] = whole_optimum(
                problem, rules, counts[r], program, actions[r], self.node_limit
            )
        self.block.tally["node_limit_hits"] += cut_short[rows[inverse]]
        return actions[rows[inverse]]
