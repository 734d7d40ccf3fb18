"""The yardstick for a learner: a policy that is shown the truth on purpose."""

import copy
from dataclasses import dataclass, field
from types import SimpleNamespace

from wcmdp.arrays import Ints
from wcmdp.decisions.block import Block
from wcmdp.decisions.policy import (
    Decider,
    Observer,
    Policy,
    check_is_policy,
    check_policy,
    ready,
    trains,
)
from wcmdp.errors import NotApplicableError
from wcmdp.limits import MAX_REPLICAS
from wcmdp.lp.problem import Problem
from wcmdp.model import Model
from wcmdp.policies.lp_update import LPUpdate


@dataclass(frozen=True)
class Informed:
    """Plan on the model that really moves the replica's arms, and not on the planned one.

    Args:
        policy: what decides on that model.
    """

    policy: Policy = field(default_factory=LPUpdate)

    def __post_init__(self) -> None:
        check_is_policy(self.policy)

    @property
    def keeps_arms(self) -> bool:
        return getattr(self.policy, "keeps_arms", False)

    def most_replicas(self, problem: Problem) -> int:
        if trains(self.policy):  # on the truth, so what it becomes is not known yet
            return MAX_REPLICAS
        return ready(self.policy, problem).most_replicas(problem)

    def check(self, model: Model) -> None:
        check_policy(self.policy, model)

    def start(self, block: Block) -> Decider:
        truth = block.truth
        if truth.model.n_states != block.problem.model.n_states:
            raise NotApplicableError(
                "informed cannot plan on a truth with hidden types, as it cannot see them"
            )
        check_policy(self.policy, truth.model)
        if block.size == 1:  # a drawn truth may be kept for later, but its solver is too large
            truth = copy.copy(truth)
        view = copy.copy(block)  # it shares the block's streams and tally
        view.problem = truth
        decider = ready(self.policy, truth).start(view)

        def act(epoch: int, counts: Ints) -> Ints:
            view.balances = block.balances
            return decider.act(epoch, counts)

        if isinstance(decider, Observer):
            return SimpleNamespace(act=act, observe=decider.observe)
        return SimpleNamespace(act=act)
