"""MILP-update: LP-update whose relaxation keeps the first epoch's actions whole.

It solves the LP first. Where N times the LP's step is whole, that solves the integer program too.
Elsewhere a branch and bound starts from the step's floor.
"""

from dataclasses import dataclass, replace

import numpy as np

from wcmdp import checks
from wcmdp.arrays import Ints
from wcmdp.decisions.block import Block
from wcmdp.decisions.policy import Memoryless
from wcmdp.decisions.rounding import NODE_LIMIT, round_steps, whole_optimum
from wcmdp.policies.lp_update import MAX_NODE_LIMIT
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
        checks.whole("node_limit", self.node_limit, 1, MAX_NODE_LIMIT)

    def act(self, block: Block, epoch: int, counts: Ints) -> Ints:
        problem = block.problem
        rules = block.rules(epoch)
        balances = problem.scaled(block.balances)
        steps = block.resolve(epoch, counts)[:, 0]
        actions = round_steps("floor", block, epoch, counts, steps)
        fractional = np.abs(actions - problem.n * steps).max(axis=(1, 2)) > rules.snap

        firsts, places = block.distinct(counts)  # equal replicas are solved once
        cut_short = np.zeros(len(counts), dtype=bool)
        for r in firsts[fractional[firsts]]:
            arm = problem.arm.between(epoch).with_balance(among(balances, r))
            relaxation = relaxation_program(arm, counts[r] / problem.n, problem.n)
            program = replace(relaxation, integers=actions[r].size)
            actions[r], cut_short[r] = whole_optimum(
                problem, rules.of(r), counts[r], program, actions[r], self.node_limit
            )
        first_equal = firsts[places]
        block.tally["node_limit_hits"] += cut_short[first_equal]
        return actions[first_equal]
