"""The forward pass: from each arm's whereabouts to the law of its state today.

An arm that was seen in state s, and has since taken the actions a₁ … a_K, has the law

    row s of  P[a₁] · … · P[a_K].

An epoch without a logged action is one of rest. An arm that was never seen starts from `initial`,
within its type.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from wcmdp.arrays import Floats, Ints
from wcmdp.logs.today import Whereabouts
from wcmdp.model import Model
from wcmdp.model.beliefs import NEVER_SEEN, Beliefs, of_true_states
from wcmdp.model.slices import Slices
from wcmdp.model.transforms.uncertain import CHANCE_DIGITS, Laws

# A longer wait counts as this one. The pass takes a step for each epoch, about a second for these.
LONGEST_WAIT = 10_000


@dataclass(frozen=True)
class Dynamics:
    """How the true states start and move. A state is numbered among those of all types."""

    moves: Callable[[int], sparse.csr_array]  # [state · action, next], of so many epochs ago
    initial: Floats  # [state]
    slices: Slices  # with one type, if the model has none

    @classmethod
    def of(cls, model: Model, epoch: int) -> "Dynamics":
        """Those of a model whose `epoch` is today. Before its epoch 0, arms moved as in that."""
        model = of_true_states(model)
        slices = slices_of(model)
        if not model.transitions_vary:
            transitions = model.at(0).transitions
            return cls(lambda ago: transitions, model.initial, slices)
        return cls(lambda ago: model.at(max(epoch - ago, 0)).transitions, model.initial, slices)

    @classmethod
    def of_arrays(cls, transitions: Floats, initial: Floats) -> "Dynamics":
        """Those of `transitions[type, action, state, next]` and `initial[type, state]`."""
        n_types, n_states = initial.shape
        blocks = transitions.swapaxes(1, 2).reshape(n_types, -1, n_states)
        stacked = sparse.csr_array(sparse.block_diag(list(blocks)))
        slices = Slices(("",) * n_types, np.full(n_types, n_states))
        return cls(lambda ago: stacked, initial.ravel(), slices)

    def first_laws(self) -> sparse.csr_array:
        """[type, state]. A type without arms takes the start of all the others together."""
        slices = self.slices
        states = np.arange(len(self.initial))
        within_type = states - slices.firsts[slices.owners]
        pooled = np.bincount(within_type, self.initial)[within_type]
        has_arms = np.add.reduceat(self.initial, slices.firsts) > 0
        shares = np.where(has_arms[slices.owners], self.initial, pooled)
        totals = np.add.reduceat(shares, slices.firsts)[slices.owners]
        evenly = 1 / slices.sizes[slices.owners]
        chances = np.divide(shares, totals, out=evenly, where=totals > 0)
        return sparse.csr_array((chances, (slices.owners, states)))


class _Histories(NamedTuple):
    """The arms' distinct histories. Each array is [history]."""

    kind: Ints
    state: Ints
    since: Ints
    action: Ints


def laws_today(arms: Whereabouts, dynamics: Dynamics) -> Laws:
    """Return each arm's law. The pass runs once for all arms that share a history."""
    since = np.minimum(arms.since, LONGEST_WAIT)
    own_number = np.where(arms.acted_unseen, np.arange(len(arms)), -1)
    keys = np.column_stack([arms.kind, arms.state, since, arms.action, own_number])
    distinct, history_of_arm = np.unique(keys, axis=0, return_inverse=True)
    history_of_arm = history_of_arm.ravel()
    histories = _Histories(*distinct.T[:-1])

    starts = _starts(histories, dynamics)
    laws = sparse.csr_array(starts.shape)
    for ago in range(int(since.max()), -1, -1):
        begins = histories.since == ago
        if begins.any():
            laws = laws + sparse.csr_array(starts.multiply(begins[:, None]))
        if ago > 0:
            actions = np.where(begins, histories.action, 0)
            is_now = arms.later.ago == ago
            actions[history_of_arm[arms.later.arm[is_now]]] = arms.later.action[is_now]
            laws = _moved(laws, actions, dynamics.moves(ago))

    laws.data = laws.data.round(CHANCE_DIGITS)
    laws.eliminate_zeros()
    laws.sort_indices()
    return Laws(laws, history_of_arm)


def slices_of(model: Model) -> Slices:
    """Return the model's slices. One without types counts as one type."""
    return model.slices if model.types else Slices(("",), np.array([model.n_states]))


def true_labels(model: Model) -> list[str]:
    """Return the label of each true state, without its type."""
    model = of_true_states(model)
    return model.slices.bare_labels(model.states) or list(model.states)


def by_label(model: Model, laws: sparse.csr_array) -> dict[str, Floats]:
    """Return the chances [law] of each true state's label, whatever the type."""
    return summed_by_label(true_labels(model), laws)


def summed_by_label(labels: Sequence[str], laws: sparse.csr_array) -> dict[str, Floats]:
    """As `by_label`, given each state's label."""
    column_of = {label: column for column, label in enumerate(dict.fromkeys(labels))}
    columns = np.array([column_of[label] for label in labels])
    shape = (laws.shape[0], len(column_of))
    summed = sparse.csr_array((laws.data, columns[laws.indices], laws.indptr), shape).toarray()
    return dict(zip(column_of, summed.T, strict=True))


def belief_states(beliefs: Beliefs, arms: Whereabouts) -> Ints:
    """Return the belief MDP's state of each arm whose history it has one for, and else −1.

    Those are the arms that were last seen at their last action, or neither seen nor acted on.
    """
    has_state = ((arms.action > 0) | (arms.state == NEVER_SEEN)) & ~arms.acted_unseen
    return np.where(has_state, beliefs.place(arms.kind, arms.state, arms.since, arms.action), -1)


def _starts(histories: _Histories, dynamics: Dynamics) -> sparse.csr_array:
    """Return the law [history, state] with which each history begins."""
    n_states = len(dynamics.initial)
    choices = sparse.csr_array(sparse.vstack([sparse.identity(n_states), dynamics.first_laws()]))
    if_seen = dynamics.slices.firsts[histories.kind] + histories.state
    return choices[np.where(histories.state == NEVER_SEEN, n_states + histories.kind, if_seen)]


def _moved(laws: sparse.csr_array, actions: Ints, moves: sparse.csr_array) -> sparse.csr_array:
    """Return the laws [history, state] an epoch on, under an action for each."""
    n_pairs, n_states = moves.shape
    at_rest = laws.indices.astype(np.int64) * (n_pairs // n_states)
    pairs = at_rest + actions.repeat(np.diff(laws.indptr))
    has_row = moves.indptr[pairs + 1] > moves.indptr[pairs]  # a forbidden action may have none
    by_pair = (laws.data, np.where(has_row, pairs, at_rest), laws.indptr)
    return sparse.csr_array(by_pair, (len(actions), n_pairs)) @ moves
