"""Arms whose states are unseen, and whether they really meet a target.

A belief MDP knows only a measure's expected value, which varies less than the real one. Given what
was seen, the arms' true states are independent, each with its belief as its law. So a draw from the
beliefs misses a target in an epoch just as often as the real arms do.
"""

import numpy as np

from wcmdp.arrays import Ints
from wcmdp.decisions.block import Block
from wcmdp.decisions.feasibility import Decision
from wcmdp.environments.interface import Environment, Step
from wcmdp.environments.model import excesses
from wcmdp.model.beliefs import Beliefs
from wcmdp.model.targets import as_caps
from wcmdp.model.transforms.seen import true_targets

APART = 1  # added to a replica's seed, so that these draws leave its other ones as they are


def with_unseen_states(environment: Environment, block: Block) -> Environment:
    """The environment, made to judge on the true states any targets that are about those."""
    model = environment.truth.model
    if model.beliefs and true_targets(model):
        return UnseenStates(environment, block, model.beliefs)
    return environment


class UnseenStates:
    """It wraps the environment that moves the beliefs, and tells anew which targets are missed."""

    def __init__(self, inner: Environment, block: Block, beliefs: Beliefs) -> None:
        self.truth = inner.truth
        self._inner = inner
        self._beliefs = beliefs
        chances = beliefs.chances.reshape(-1, len(beliefs.states))
        self._chances = chances / chances.sum(axis=1, keepdims=True)  # [belief, true state]
        self._generators = [
            np.random.default_rng([*stream.tolist(), APART]) for stream in block.streams
        ]

        model = self.truth.model
        targets = true_targets(model)
        true_pairs = (beliefs.model.n_states, model.n_actions)
        self._caps = as_caps(targets, true_pairs, model.horizon, model.discount)
        self._places = [list(model.targets).index(name) for name in targets]  # among all targets

    def observed(self) -> Ints:
        return self._inner.observed()

    def count_moves(self) -> None:
        self._inner.count_moves()

    def step(self, epoch: int, decision: Decision) -> Step:
        step = self._inner.step(epoch, decision)
        true_actions = self._draw_true_states(step.actions)
        true_excesses = excesses(self._caps, epoch, true_actions, self.truth.n)
        targets = list(step.targets)
        for place, excess in zip(self._places, true_excesses, strict=True):
            targets[place] = targets[place]._replace(missed=excess > 0)
        return step._replace(targets=targets)

    def _draw_true_states(self, actions: Ints) -> Ints:
        """From the arms [replica, belief, action] to [replica, true state, action]."""
        replicas, _, n_actions = actions.shape
        shape = (replicas, self._beliefs.n_types, n_actions, len(self._beliefs.states))
        drawn = np.zeros(shape, dtype=np.int64)
        for replica, rng in enumerate(self._generators):
            belief, action = np.nonzero(actions[replica])
            by_true_state = rng.multinomial(actions[replica, belief, action], self._chances[belief])
            kind = belief // self._beliefs.size
            np.add.at(drawn[replica], (kind, action), by_true_state)
        return np.ascontiguousarray(drawn.swapaxes(2, 3)).reshape(replicas, -1, n_actions)
