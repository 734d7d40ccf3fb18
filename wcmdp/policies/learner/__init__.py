"""A policy that learns the transitions while it acts: posterior sampling, or certainty equivalence.

In each epoch t:

1. If `every` epochs have passed, take new transitions from the posterior: a draw, or its mean.
2. Let the policy decide as if those were true, over the rest of the episode.
3. Add the moves that the arms then make to the posterior.

`knowledge.py` has the posterior, and `planners.py` has step 2.
"""

from dataclasses import dataclass, field
from typing import ClassVar

import numpy as np

from wcmdp import checks
from wcmdp.arrays import Ints
from wcmdp.decisions.block import Block
from wcmdp.decisions.moves import moves_seen
from wcmdp.decisions.policy import Decider, Policy, check_is_policy, check_policy
from wcmdp.lp.problem import Problem
from wcmdp.model import Model
from wcmdp.model.transforms.repeated import episode_length, episode_of
from wcmdp.policies.learner.knowledge import Rows, check_learnable, prior_of
from wcmdp.policies.learner.planners import Episode, FreshStarts, Planner, Resolves, only_resolves
from wcmdp.policies.lp_update import LPUpdate

BLOCK_REPLICAS = 64  # more would save no time
APART = 1  # added to a replica's seed, so that the learner's draws are independent of all others


@dataclass(frozen=True)
class Learner:
    """Learn the transitions from the arms' moves, and plan on what is known so far.

    The prior is the planned model's evidence. Without any, each row starts as one pseudo-count for
    each next state that the planned model allows. The rewards are taken as known.

    Args:
        policy: what decides on the transitions of the moment.
        by: "sampling" plans on a draw from the posterior, and "mean" on its mean.
        every: the epochs from one draw or mean to the next.

    Examples:
        >>> def truth(seed):
        ...     return wcmdp.families.uniform_rows(horizon=20, seed=seed)
        >>> policies = {"learner": wcmdp.Learner(), "random": wcmdp.AtRandom()}
        >>> wcmdp.compare(truth(0), policies, n=40, replicas=8, truth=truth)["difference"][0] < 0
        True
    """

    policy: Policy = field(default_factory=LPUpdate)
    by: str = "sampling"
    every: int = 1

    ignores_truth: ClassVar[bool] = True

    def __post_init__(self) -> None:
        check_is_policy(self.policy)
        checks.one_of("by", self.by, ("sampling", "mean"))
        checks.whole("every", self.every, 1)

    def check(self, model: Model) -> None:
        check_learnable(model)
        check_policy(self.policy, model if model.episodes == 1 else episode_of(model, 0))

    def most_replicas(self, problem: Problem) -> int:
        """Replicas that start their policy afresh share no work, and each holds a whole problem."""
        episode = Episode.at(problem, problem.epoch)
        return BLOCK_REPLICAS if only_resolves(self.policy, episode) else 1

    def start(self, block: Block) -> Decider:
        return _Decider(self, block)


class _Decider:
    rows: list[Rows]  # what each replica plans on
    planner: Planner

    def __init__(self, learner: Learner, block: Block) -> None:
        problem = block.problem
        self.learner = learner
        self.block = block
        prior = problem.once("learner's prior", lambda: prior_of(problem.model))
        self.knowledge = [prior.copy() for _ in range(block.size)]
        self.generators = [np.random.default_rng([*s.tolist(), APART]) for s in block.streams]

    def act(self, epoch: int, counts: Ints) -> Ints:
        problem = self.block.problem
        elapsed = epoch - problem.epoch
        if elapsed % self.learner.every == 0:
            self.rows = self._new_rows()
        if elapsed == 0 or epoch % episode_length(problem.model) == 0:
            self.planner = self._planner(Episode.at(problem, epoch))
        return self.planner.act(epoch, counts, self.rows)

    def observe(self, epoch: int, moves: Ints) -> None:
        for replica, seen in moves_seen(self.block, epoch, moves):
            self.knowledge[replica].add(epoch, seen)

    def _planner(self, episode: Episode) -> Planner:
        policy = self.learner.policy
        if only_resolves(policy, episode):
            return Resolves(policy, self.block, episode)
        return FreshStarts(policy, self.block, episode, self.generators)

    def _new_rows(self) -> list[Rows]:
        if self.learner.by == "mean":
            return [known.mean() for known in self.knowledge]
        return [known.draw(rng) for known, rng in zip(self.knowledge, self.generators, strict=True)]
