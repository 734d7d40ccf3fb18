"""The ID policy, of Hong, Xie, Chen and Wang (arXiv 2402.05689), for any number of actions.

The arms stand in a fixed order, drawn at the start. Each draws a wish from the stationary LP's
policy. The longest prefix of that order that the budgets allow gets its wishes; the others rest, or
fill an exact budget. The arms at the front thus follow their own best policy undisturbed.
"""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from numpy.typing import NDArray

from wcmdp.arrays import Ints
from wcmdp.decisions.block import Block
from wcmdp.decisions.moves import true_arm_in
from wcmdp.decisions.policy import Decider
from wcmdp.errors import NotApplicableError, TooLargeError
from wcmdp.kernels.simulation.identities import ANY_NUMBER, follow_moves, serve_prefix, shuffle_arms
from wcmdp.lp.stationary import stationary_policy
from wcmdp.model import Model
from wcmdp.policies.bandit import max_active, require_bandit, require_plain

MAX_ARMS = 10**7  # it follows every arm, so its cost grows with N


@dataclass(frozen=True)
class IDPolicy:
    """Serve the arms' wishes in one fixed order of the arms. It is for the long run."""

    keeps_arms: ClassVar[bool] = True

    def check(self, model: Model) -> None:
        require_plain(model, "id")
        if not model.stationary:
            raise NotApplicableError("id needs a model that does not vary in time")
        if model.exact.any():
            require_bandit(model, "with an exact budget, id", one_cost=True)

    def start(self, block: Block) -> Decider:
        if block.problem.n > MAX_ARMS:
            raise TooLargeError(f"id follows {MAX_ARMS:,} arms at most, not {block.problem.n:,}")
        return _Decider(block)


class _Decider:
    arms: NDArray[np.int32]  # [replica, place]: each arm's state; once it has acted, its pair
    unmoved: Ints  # [replica, pair], the arms that have acted and are yet to move

    def __init__(self, block: Block) -> None:
        problem = block.problem
        self.block = block
        self.chances = stationary_policy(problem)

    def _line_up(self, counts: Ints) -> None:
        states = np.tile(np.arange(counts.shape[1], dtype=np.int32), len(counts))
        self.arms = np.repeat(states, counts.ravel()).reshape(len(counts), -1)
        shuffle_arms(self.block.streams, self.arms)

    def act(self, epoch: int, counts: Ints) -> Ints:
        if epoch == self.block.problem.epoch:
            self._line_up(counts)
        rules = self.block.problem.rules(epoch)
        must_act = max_active(rules) if rules.exact.any() else ANY_NUMBER
        used = np.empty(len(rules.limits))
        actions = np.zeros((len(counts), *self.chances.shape), dtype=np.int64)
        serve_prefix(rules, self.chances, must_act, self.block.streams, self.arms, used, actions)
        self.unmoved = actions.reshape(len(counts), -1).copy()
        return actions

    def observe(self, epoch: int, moves: Ints) -> None:
        block = self.block
        follow_moves(
            true_arm_in(block, epoch), block.streams, moves.copy(), self.unmoved, self.arms
        )
