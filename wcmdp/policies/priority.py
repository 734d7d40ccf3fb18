"""Policies that serve the arms state by state, in some order."""

from abc import abstractmethod

import numpy as np

from wcmdp.arm import Rules
from wcmdp.arrays import Floats, Ints
from wcmdp.decisions.block import Block
from wcmdp.decisions.greedy import Turns, in_order, take_turns
from wcmdp.decisions.policy import Memoryless
from wcmdp.limits import MASS
from wcmdp.lp.problem import Problem


class PriorityPolicy(Memoryless):
    """At each turn, arms change action while they fit. A state may have several turns."""

    @abstractmethod
    def turns(self, problem: Problem, epoch: int) -> Turns:
        """The turns of this epoch, in their order."""

    def rules(self, problem: Problem, epoch: int) -> Rules:
        """What the turns must respect, before any balance."""
        return problem.rules(epoch)

    def act(self, block: Block, epoch: int, counts: Ints) -> Ints:
        rules = self.rules(block.problem, epoch).with_balances(block.balances)
        return take_turns(rules, self.turns(block.problem, epoch), counts)


def water_filling(
    problem: Problem, epoch: int, step: Floats, reduced_costs: Floats, price: float
) -> Turns:
    """The states that `step` activates fully, then those it splits, then the rest.

    Split states first get their planned number, then all their arms. Within each class the order
    is the duals' advantage of action 1 for each unit of cost. With a `<=` budget, an arm is
    activated beyond the plan only where acting beats resting once the budget is free.
    """
    rules = problem.rules(epoch)
    cost = rules.costs[0, :, 1]
    advantage = reduced_costs[:, 0] - reduced_costs[:, 1]
    index_if_free = np.where(advantage > 0, np.inf, -np.inf)
    index = np.divide(advantage, cost, out=index_if_free, where=cost > 0)
    order = np.argsort(-index, kind="stable")

    # These masks are in the order of the index.
    passive, active = (step[order] > MASS).T
    gain = advantage + price * cost  # of acting, if the budget were free
    gains = (gain > MASS * abs(price) * cost)[order]
    may_pass_plan = rules.exact[0] | gains

    fully_active = order[active & ~passive]
    split = order[active & passive]
    split_again = order[active & passive & may_pass_plan]
    inactive = order[~active & may_pass_plan]
    turns = in_order(np.concatenate([fully_active, split, split_again, inactive]))
    caps = turns[:, -1]
    first_split = len(fully_active)
    caps[first_split : first_split + len(split)] = problem.n * step[split, 1] + rules.snap
    return turns
