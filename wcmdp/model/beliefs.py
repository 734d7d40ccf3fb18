"""Arms whose state shows only when they are acted on.

What is known of such an arm is the state s last seen, the action a taken then, and the K epochs
since. Its *belief*, the law of its state now, is row s of P[a] · P[rest]^(K − 1). An arm that was
never seen has the belief initial · P[rest]^K. These are the states of an ordinary model, the
*belief MDP*, in which rest adds 1 to K, and any other action draws s from the belief.

This module alone knows in which order those states stand.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from wcmdp.arrays import Floats, Ints
from wcmdp.errors import ModelError
from wcmdp.model.targets import remeasured
from wcmdp.model.transforms.types import diagonal_blocks
from wcmdp.support.warning import without_repeated_warnings

if TYPE_CHECKING:  # a model holds its beliefs
    from wcmdp.model.model import Model

UNSEEN = "unseen"
NEVER_SEEN = -1  # in place of the state last seen
# The fields that say nothing of states, and so are the same in a model and in its belief MDP.
SHARED = (
    *("budgets", "senses", "carry", "resources"),
    *("horizon", "discount", "actions", "name", "description"),
)


class Sightings(NamedTuple):
    """What each of a type's beliefs rests on. Each array is [belief]."""

    state: Ints  # the state last seen, or NEVER_SEEN
    since: Ints  # the epochs since
    action: Ints  # the action that was taken then; 0 if never seen


@dataclass(frozen=True, eq=False)
class Beliefs:
    """The true states behind a belief MDP, and how long a sighting is remembered.

    A type's beliefs stand in the order [action − 1, state, K − 1], then the unseen by K.

    Attributes:
        model: the model of the true states. Its transitions and its start give the beliefs, and
            its targets are those that are judged on the true states.
        memory: the largest K that is told apart.
        overridden: the fields that were set on the belief MDP itself, and that no longer follow
            from `model`.
    """

    model: Model
    memory: int
    overridden: tuple[str, ...] = ()

    @cached_property
    def states(self) -> tuple[str, ...]:
        """One type's true states."""
        return true_states(self.model)

    @property
    def n_types(self) -> int:
        return len(self.model.types) or 1

    @property
    def size(self) -> int:
        """A type's number of beliefs."""
        return self._n_seen + self.memory + 1

    @property
    def _n_seen(self) -> int:
        """How many of those follow a sighting. It is also the place of the first unseen one."""
        return (self.model.n_actions - 1) * len(self.states) * self.memory

    @cached_property
    def chances(self) -> Floats:
        """[type, belief, true state]"""
        at_rest, beliefs = first_beliefs(self.model)
        by_wait = np.empty((self.memory + 1, *beliefs.shape))  # [wait, type, origin, state]
        for waited in range(self.memory + 1):
            by_wait[waited] = beliefs
            beliefs = moved(beliefs, at_rest)
        seen = by_wait[:-1, :, :-1].transpose(1, 2, 0, 3).reshape(self.n_types, self._n_seen, -1)
        unseen = by_wait[:, :, -1].swapaxes(0, 1)
        return np.concatenate([seen, unseen], axis=1)

    @cached_property
    def origins(self) -> Sightings:
        """The last sighting behind each of a type's beliefs."""
        seen_shape = (self.model.n_actions - 1, len(self.states), self.memory)
        action, state, waited = np.unravel_index(np.arange(self._n_seen), seen_shape)
        n_unseen = self.memory + 1
        return Sightings(
            state=np.append(state, np.full(n_unseen, NEVER_SEEN)),
            since=np.append(waited + 1, np.arange(n_unseen)),
            action=np.append(action + 1, np.zeros(n_unseen, dtype=np.int64)),
        )

    def place(self, kind: Ints | int, state: Ints, since: Ints | int, action: Ints | int) -> Ints:
        """Each arm's state in the belief MDP, from its type and its last sighting."""
        remembered = np.minimum(since, self.memory)
        if_seen = ((action - 1) * len(self.states) + state) * self.memory + remembered - 1
        if_unseen = self._n_seen + remembered
        return np.asarray(kind * self.size + np.where(state < 0, if_unseen, if_seen))

    def mixed(self, shares: Floats) -> Floats:
        """From shares of the arms [..., belief, action] to [..., true state, action]."""
        *leading, _, n_actions = shares.shape
        by_type = shares.reshape(*leading, self.n_types, self.size, n_actions)
        mixed = np.einsum("kbs,...kba->...ksa", self.chances, by_type)
        return np.asarray(mixed.reshape(*leading, self.model.n_states, n_actions))

    def expected(self, values: Floats) -> Floats:
        """From values [..., true state, action] to their means [..., belief, action]."""
        *leading, _, n_actions = values.shape
        by_type = values.reshape(*leading, self.n_types, len(self.states), n_actions)
        means = np.einsum("kbs,...ksa->...kba", self.chances, by_type)
        return np.asarray(means.reshape(*leading, self.n_types * self.size, n_actions))

    def belief_model(self, initial: ArrayLike | None = None) -> Model:
        """The belief MDP. By default all its arms start unseen."""
        changes: dict[str, Any] = {
            "transitions": self.transitions(),
            "initial": np.ravel(self._all_unseen() if initial is None else initial),
            "targets": remeasured(self.model.targets, self.expected),
            "states": self.labels(self.model.actions),
            "type_sizes": [self.size] * len(self.model.types),
            # The evidence is about the true states, and stays with their model.
            **dict.fromkeys(("counts", "prior", "prior_transitions", "from_log")),
            **self.fields_by_belief(),
        }
        with without_repeated_warnings():  # the true model has warned already
            model = replace(self.model, **changes)
        object.__setattr__(model, "beliefs", self)  # as `underlying=`, less the check of it
        return model

    def fields_by_belief(self) -> dict[str, np.ndarray | None]:
        """The belief MDP's rewards, costs, allowed actions and terminal reward."""
        terminal = self.model.terminal
        if terminal is not None:
            terminal = self.expected(terminal[:, None])[:, 0]
        # Costs and allowed actions are the same in all of a type's states.
        first_of_type = np.arange(self.n_types).repeat(self.size) * len(self.states)
        return {
            "rewards": self.expected(self.model.rewards),
            "costs": self.model.costs.take(first_of_type, axis=-2),
            "allowed": self.model.allowed.take(first_of_type, axis=-2),
            "terminal": terminal,
        }

    def transitions(self) -> list[sparse.csr_array]:
        """The belief MDP's transitions: a matrix [belief, next] for each action."""
        every = np.arange(self.n_types * self.size)
        shape = (len(every), len(every))
        still_ages = np.tile(self.origins.since < self.memory, self.n_types)
        matrices = [sparse.csr_array((np.ones(len(every)), (every, every + still_ages)), shape)]
        kind, belief, state = np.nonzero(self.chances)
        chances = self.chances[kind, belief, state]
        for action in range(1, self.model.n_actions):
            just_seen = self.place(kind, state, 1, action)
            entries = (kind * self.size + belief, just_seen)
            matrices.append(sparse.csr_array((chances, entries), shape))
        return matrices

    def labels(self, actions: tuple[str, ...]) -> tuple[str, ...]:
        """The belief MDP's states, such as `good+3`, `good:call+3` or `young/unseen+0`."""
        unseen = UNSEEN
        while unseen in self.states:
            unseen = f"_{unseen}"
        labels = []
        for state, since, action in zip(*(axis.tolist() for axis in self.origins), strict=True):
            if state == NEVER_SEEN:
                labels.append(f"{unseen}+{since}")
            elif len(actions) > 2:
                labels.append(f"{self.states[state]}:{actions[action]}+{since}")
            else:
                labels.append(f"{self.states[state]}+{since}")
        if not self.model.types:
            return tuple(labels)
        return tuple(f"{kind}/{label}" for kind in self.model.types for label in labels)

    def _all_unseen(self) -> Floats:
        """The shares [type, belief] at a start at which no arm has been seen."""
        shares = np.zeros((self.n_types, self.size))
        shares[:, self._n_seen] = self.model.initial.reshape(self.n_types, -1).sum(axis=1)
        return shares


def of_true_states(model: Model) -> Model:
    """The model that a belief MDP was made from, as it was then. Any other model is its own."""
    return model.beliefs.model if model.beliefs else model


def memory_of(underlying: Model, n_beliefs: int) -> int | None:
    """The memory at which a model's belief MDP has so many states, or None if there is none."""
    n_states = len(true_states(underlying))
    n_types = underlying.n_states // n_states
    # Each type has `origins` beliefs for each K from 1, and one more for the unseen at K = 0.
    origins = (underlying.n_actions - 1) * n_states + 1
    memory, remainder = divmod(n_beliefs - n_types, n_types * origins)
    return memory if memory >= 1 and not remainder else None


def true_states(model: Model) -> tuple[str, ...]:
    """The labels of one type's states, which all types must share."""
    states = model.slices.shared_labels(model.states)
    if states is None:
        raise ModelError(
            "the types differ in their states, but seen_when_acted needs the same for all"
        )
    return states


def first_beliefs(model: Model) -> tuple[Floats, Floats]:
    """The transitions at rest [type, state, next], and the beliefs that then age by them.

    Those are [type, origin, state]: for each action and state the belief at K = 1, and last that
    of an unseen arm at K = 0.
    """
    n_states = len(true_states(model))
    moves = diagonal_blocks(model.at(0).transitions, n_states)
    has_row = moves.any(axis=-1, keepdims=True)  # an action that is never allowed may have none
    moves = np.where(has_row, moves, moves[:, :1])
    just_seen = moves[:, 1:].reshape(len(moves), -1, n_states)

    shares = model.initial.reshape(-1, 1, n_states)
    type_shares = shares.sum(axis=-1, keepdims=True)
    has_arms = type_shares > 0
    # A type without arms takes the start of all the others together.
    unseen = np.where(has_arms, shares / np.where(has_arms, type_shares, 1), shares.sum(axis=0))
    return moves[:, 0], np.concatenate([just_seen, unseen], axis=1)


def moved(beliefs: Floats, moves: Floats) -> Floats:
    """Beliefs [type, origin, state] an epoch on. Not `@`, whose round-off varies by processor."""
    return np.asarray(np.einsum("kbs,ksn->kbn", beliefs, moves))
