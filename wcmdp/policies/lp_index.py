"""The finite-horizon LP-index policy of Gast, Gaujal and Yan: one solve, then water-filling."""

from dataclasses import dataclass

from wcmdp.decisions.greedy import Turns
from wcmdp.lp.problem import Problem
from wcmdp.model import Model
from wcmdp.policies.bandit import require_bandit, require_plain
from wcmdp.policies.priority import PriorityPolicy, water_filling


@dataclass(frozen=True)
class LPIndex(PriorityPolicy):
    """Activate whole states in an order that the root plan and its duals give for each epoch."""

    def check(self, model: Model) -> None:
        require_plain(model, "lp_index", sees_targets=True)
        require_bandit(model, "lp_index")

    def turns(self, problem: Problem, epoch: int) -> Turns:
        root = problem.root
        t = epoch - problem.epoch
        return water_filling(problem, epoch, root.plan[t], root.reduced_costs[t], root.prices[t, 0])
