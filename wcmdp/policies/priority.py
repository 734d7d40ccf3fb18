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
    def turns(self, problem: Problem, epoch: int) -> Turns: ...

    def rules(self, problem: Problem, epoch: int) -> Rules:
        return problem.rules(epoch)

    def act(self, block: Block, epoch: int, counts: Ints) -> Ints:
        rules = self.rules(block.problem, epoch).with_balances(block.balances)
        return take_turns(rules, self.turns(block.problem, epoch), counts)


def water_filling(
    problem: Problem, epoch: int, step: Floats, reduced: Floats, price: float
) -> Turns:
    """The states that `step` activates fully, then those it splits, then the rest.

    Split states first get their planned number, then all their arms. Within each class the order
    is the duals' advantage of action 1 for each unit of cost. With a `<=` budget, an arm is
    activated beyond the plan only where acting beats resting once the budget is free.
    """
    rules = problem.rules(epoch)
    advantage, cost = reduced[:, 0] - reduced[:, 1], rules.costs[0, :, 1]
    index = np.divide(advantage, cost, out=np.where(advantage > 0, np.inf, -np.inf), where=cost > 0)
    order = np.argsort(-index, kind="stable")
    passive, active = (step[order] > MASS).T
    gain = advantage + price * cost  # of acting, if the budget were free
    spare = rules.exact[0] | (gain > MASS * abs(price) * cost)[order]
    full, split = order[active & ~passive], order[active & passive]
    rest = [order[active & passive & spare], order[~active & spare]]
    turns = in_order(np.concatenate([full, split, *rest]))
    turns[len(full) : len(full) + len(split), -1] = problem.n * step[split, 1] + rules.snap
    return turns
