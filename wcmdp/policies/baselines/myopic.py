"""The myopic policy: spend the budgets where they gain most in this epoch and the next."""

from dataclasses import dataclass

from wcmdp.arm import Rules
from wcmdp.decisions.greedy import Turns, greedy_turns
from wcmdp.decisions.reserve import reserve
from wcmdp.lp.problem import Problem
from wcmdp.policies.priority import PriorityPolicy


@dataclass(frozen=True)
class Myopic(PriorityPolicy):
    """Act on the arms that gain most in this epoch and, at rest, in the next."""

    def turns(self, problem: Problem, epoch: int) -> Turns:
        return greedy_turns(problem, epoch)

    def rules(self, problem: Problem, epoch: int) -> Rules:
        return reserve(problem, epoch).rules
