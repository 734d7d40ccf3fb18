"""Arms whose true types the policy does not know.

The policy sees each arm's given type and state. The truth has a finer state for each true type
behind those. Arms that look the same are exchangeable, so the policy's actions fall among them at
random: by a multivariate hypergeometric draw.
"""

import numpy as np

from wcmdp.arrays import Ints
from wcmdp.decisions.block import Block
from wcmdp.decisions.feasibility import Decision
from wcmdp.environments.model import ModelEnvironment
from wcmdp.errors import NotApplicableError
from wcmdp.lp.problem import Problem


class HiddenTypes(ModelEnvironment):
    """For a block of one replica, since each replica draws its own truth.

    `finer_states[state, true type]` is the truth's state behind one that the policy sees, or −1
    if there is no such type.
    """

    def __init__(self, block: Block, truth: Problem, finer_states: Ints) -> None:
        super().__init__(block, truth)
        self._finer_states = finer_states

    def observed(self) -> Ints:
        by_true_type = np.where(self._finer_states >= 0, self.counts[:, self._finer_states], 0)
        return np.asarray(by_true_type.sum(axis=-1))

    def count_moves(self) -> None:
        raise NotApplicableError(
            "this policy observes the moves, which truth=posterior cannot show without giving away "
            "the hidden types"
        )

    def taken(self, decision: Decision) -> Ints:
        """All arms begin at rest. Each other action in turn goes to some of those still resting."""
        (ordered,) = decision.actions  # [state that the policy sees, action]
        rng = np.random.default_rng(self.streams[0])
        taken = np.zeros((self.truth.model.n_states, ordered.shape[1]), dtype=np.int64)
        taken[:, 0] = self.counts[0]
        for action in range(1, ordered.shape[1]):
            states = np.flatnonzero(ordered[:, action])
            finer_states = self._finer_states[states]
            exists = finer_states >= 0
            resting = np.where(exists, taken[finer_states, 0], 0)
            picked = _pick_at_random(resting, ordered[states, action], rng)
            taken[finer_states[exists], action] = picked[exists]
            taken[:, 0] -= taken[:, action]
        return taken[None]


def _pick_at_random(arms: Ints, wanted: Ints, rng: np.random.Generator) -> Ints:
    """From `arms` [state, true type], pick `wanted` [state] without replacement, type by type."""
    picked = np.empty_like(arms)
    of_later_types = arms.sum(axis=1)
    for true_type in range(arms.shape[1]):
        of_later_types = of_later_types - arms[:, true_type]
        picked[:, true_type] = rng.hypergeometric(arms[:, true_type], of_later_types, wanted)
        wanted = wanted - picked[:, true_type]
    return picked
