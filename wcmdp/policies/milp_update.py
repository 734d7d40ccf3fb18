"""MILP-update: LP-update whose relaxation keeps the first epoch's actions whole."""

from dataclasses import dataclass, replace

import numpy as np

from wcmdp import checks
from wcmdp.arrays import Ints
from wcmdp.decisions.block import Block
from wcmdp.decisions.policy import Memoryless
from wcmdp.decisions.rounding import NODE_LIMIT, round_steps, whole_optimum
from wcmdp.solvers.general.program import relaxation_program
from wcmdp.solvers.interface import among


@dataclass(frozen=True)
class MILPUpdate(Memoryless):
    """LP-update that asks for whole actions in the first epoch of each solve.

    Args:
        node_limit: bounds each search for whole actions. One that reaches it takes its best so far.
    """

    node_limit: int = NODE_LIMIT

    def __post_init__(self) -> None:
        checks.whole("node_limit", self.node_limit, 1, 2**31 - 1)

    def act(self, block: Block, epoch: int, counts: Ints) -> Ints:
        problem, rules = block.problem, block.rules(epoch)
        steps = block.resolve(epoch, counts)[:, 0]
        actions = round_steps("floor", block, epoch, counts, steps)
        # Where the LP's step is whole already, it solves the integer program too.
        fractional = np.abs(actions - problem.n * steps).max(axis=(1, 2)) > rules.snap
        (rows, inverse), balances = block.distinct(counts), problem.scaled(block.balances)
        cut_short = np.zeros(len(counts), dtype=bool)
        for r in rows[fractional[rows]]:
            arm = problem.arm.between(epoch).with_balance(among(balances, r))
            relaxed = relaxation_program(arm, counts[r] / problem.n, problem.n)
            program = replace(relaxed, integers=actions[r].size)
            actions[r], cut_short[r] = whole_optimum(
                problem, rules.of(r), counts[r], program, actions[r], self.node_limit
            )
        block.tally["node_limit_hits"] += cut_short[rows[inverse]]
        return actions[rows[inverse]]
