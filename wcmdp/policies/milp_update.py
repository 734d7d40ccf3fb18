"""MILP-update: LP-update whose relaxation keeps the first epoch's actions whole."""

from dataclasses import dataclass, replace

import numpy as np

from wcmdp import checks
from wcmdp.arrays import Ints
from wcmdp.decisions.block import Block, distinct
from wcmdp.decisions.policy import Memoryless
from wcmdp.decisions.rounding import NODE_LIMIT, round_steps, whole_optimum
from wcmdp.solvers.general.program import relaxation_program


@dataclass(frozen=True)
class MILPUpdate(Memoryless):
    """A search that reaches `node_limit` takes its best action so far, and is counted."""

    node_limit: int = NODE_LIMIT

    def __post_init__(self) -> None:
        checks.whole("node_limit", self.node_limit, 1, 2**31 - 1)

    def act(self, block: Block, epoch: int, counts: Ints) -> Ints:
        problem, rules = block.problem, block.problem.rules(epoch)
        steps = block.resolve(epoch, counts)[:, 0]
        actions = round_steps("floor", block, epoch, counts, steps)
        # Where the LP's step is whole already, it solves the integer program too.
        fractional = np.abs(actions - problem.n * steps).max(axis=(1, 2)) > rules.snap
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
        block.tally["node_limit_hits"] += cut_short[rows[inverse]]
        return actions[rows[inverse]]
