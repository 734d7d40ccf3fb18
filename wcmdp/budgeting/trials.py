"""A *trial* is a policy on one budget. Its replicas have the same streams as any other trial's."""

from dataclasses import dataclass
from typing import Protocol

from wcmdp.arrays import Bools
from wcmdp.decisions.policy import Policy
from wcmdp.environments.world import World
from wcmdp.lp.problem import Problem
from wcmdp.lp.targets import can_be_met
from wcmdp.policies.lp_update import margin_of
from wcmdp.policies.margin import Margins
from wcmdp.simulation import run_replicas


class Trial(Protocol):
    def met(self, first: int, count: int) -> Bools:
        """Whether each of these replicas meets all targets in every epoch."""

    def prefers_to_pay(self) -> bool:
        """Whether the plan pays a penalty, although the budget would let it avoid that."""


@dataclass(frozen=True)
class Simulated:
    problem: Problem
    policy: Policy
    seed: int
    world: World | None = None

    def met(self, first: int, count: int) -> Bools:
        result = run_replicas(self.problem, self.policy, first, count, self.seed, truth=self.world)
        return result.missed == 0

    def prefers_to_pay(self) -> bool:
        true = self.problem
        planned = Margins.of(true, margin_of(self.policy)).planned(true, true.epoch)
        return any(
            problem.root.excess.any() and can_be_met(problem.model, true.solver_name, true.epoch)
            for problem in (true, planned)
        )
