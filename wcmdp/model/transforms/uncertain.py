"""A model in which some arms start with only a *law*: a chance for each of the true states.

Arms that share a law start in one *added* state, whose rewards, measures and moves are the
mixture of the true states'.

If the model's states are seen, an added state lasts one epoch, and leads to them. An action is
allowed there if it is at least as likely to be allowed as not. In a true state that forbids it, the
order lapses and the arm rests. It costs the most that it could, so a budget holds whatever the true
state is.

If states are seen only when acted on, an action leads to the belief MDP's own states. Rest leads to
a further added state, until the law is as good as one of that MDP's beliefs.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from wcmdp.arrays import Bools, Floats, Ints
from wcmdp.model.beliefs import Beliefs, first_beliefs
from wcmdp.model.input.fields import check_size
from wcmdp.model.model import Model, replace_unchecked
from wcmdp.model.transforms.seen import SETTLED

CHANCE_DIGITS = 10  # after the point. Laws that agree so far are one, whatever their round-off
SAME_CHANCE = 10.0**-CHANCE_DIGITS
OWN = -1  # in place of an added state


class Laws(NamedTuple):
    """The arms' laws. Many arms share a row."""

    rows: sparse.csr_array  # [law, true state], over the states of all types
    of_arm: Ints  # [arm], its row


class Uncertain(NamedTuple):
    """A model with added states, and where the arms are in it."""

    model: Model
    states: Ints  # [arm]
    laws: sparse.csr_array  # [state, true state]
    onward: Ints  # [state], the added state that rest leads to, or else itself; OWN if not added


class _Added(NamedTuple):
    """Added states. They are numbered on from the model's own."""

    laws: sparse.csr_array  # [added, true state]
    nearest: Ints  # [added], the model's own state that is most like it
    onward: Ints  # [added], as in `Uncertain`
    fields: dict[str, np.ndarray]  # their part of the model's arrays, by name
    measures: dict[str, Floats]  # [added, action], by target
    moves: Callable[[sparse.csr_array], sparse.csr_array]  # from an epoch's own to theirs


def nearest_states(model: Model, laws: sparse.csr_array) -> tuple[Ints, Bools]:
    """Return the model's state that is most like each law, and whether it has just that law."""
    if model.beliefs:
        return nearest_beliefs(model.beliefs, laws)
    lengths = np.diff(laws.indptr)
    likeliest_first = np.lexsort((-laws.data, np.arange(len(lengths)).repeat(lengths)))
    return laws.indices[likeliest_first[laws.indptr[:-1]]].astype(np.int64), lengths == 1


def nearest_beliefs(beliefs: Beliefs, laws: sparse.csr_array) -> tuple[Ints, Bools]:
    """As `nearest_states`, in a belief MDP."""
    states, distances = _nearest(beliefs, *_within_types(beliefs, laws))
    return states, distances <= SAME_CHANCE


def laws_of_states(model: Model) -> sparse.csr_array:
    """Return the law [state, true state] that each of a model's own states stands for."""
    if not model.beliefs:
        return sparse.csr_array(sparse.identity(model.n_states))
    beliefs = model.beliefs
    kinds = np.arange(beliefs.n_types).repeat(beliefs.size)
    return _over_all_types(beliefs, kinds, beliefs.chances.reshape(model.n_states, -1))


def with_uncertain(
    model: Model, states: Ints, is_uncertain: Bools, laws: Laws, epoch: int
) -> Uncertain:
    """Return the model in which the uncertain arms start, at `epoch`, in added states.

    `states` [arm] has the others' states.
    """
    rows, row_of_arm = _distinct(laws.rows, laws.of_arm[is_uncertain])
    if model.beliefs:
        added = _added_beliefs(model, model.beliefs, rows, model.horizon - epoch)
    else:
        added = _added_mixtures(model, rows, epoch)
    n_own = model.n_states
    check_size(model.horizon, n_own + len(added.nearest), model.n_actions)
    states = states.copy()
    states[is_uncertain] = n_own + row_of_arm

    # The solver finds types by their runs of states, so a type's added ones follow its own.
    alike = np.append(np.arange(n_own), added.nearest)
    kinds = model.slices.owners[alike] if model.types else np.zeros_like(alike)
    order = np.argsort(kinds, kind="stable")
    places = np.argsort(order)
    return Uncertain(
        model=_extended(model, added, order, kinds),
        states=places[states],
        laws=sparse.csr_array(sparse.vstack([laws_of_states(model), added.laws]))[order],
        onward=np.append(np.full(n_own, OWN), places[added.onward])[order],
    )


def _distinct(rows: sparse.csr_array, wanted: Ints) -> tuple[sparse.csr_array, Ints]:
    """Return the distinct laws among the wanted rows, and the place of each wanted one.

    They are sorted, so that the arms' order plays no part. Each sums to 1.
    """
    used, among_used = np.unique(wanted, return_inverse=True)
    keys = []
    for start, end in zip(rows.indptr[used], rows.indptr[used + 1], strict=True):
        keys.append((*rows.indices[start:end].tolist(), *rows.data[start:end].tolist()))
    row_of_key = dict(zip(keys, used.tolist(), strict=True))
    place_of_key = {key: place for place, key in enumerate(sorted(row_of_key))}
    distinct = rows[[row_of_key[key] for key in place_of_key]]
    distinct.data /= distinct.sum(axis=1).repeat(np.diff(distinct.indptr))
    return distinct, np.array([place_of_key[key] for key in keys])[among_used]


def _extended(model: Model, added: _Added, order: Ints, kinds: Ints) -> Model:
    """Return the model with the added states, and all states put in this order."""
    n_actions = model.n_actions
    row_order = (order[:, None] * n_actions + np.arange(n_actions)).ravel()
    places = np.argsort(order)

    def joined(own: np.ndarray, more: np.ndarray) -> np.ndarray:
        return np.concatenate([own, more], axis=-2).take(order, axis=-2)

    def extend_transitions(own: sparse.csr_array) -> sparse.csr_array:
        more = added.moves(own)
        lengths = np.append(np.diff(own.indptr), np.diff(more.indptr))
        next_states = places[np.append(own.indices, more.indices)]
        entries = (np.append(own.data, more.data), next_states, np.append(0, lengths.cumsum()))
        stacked = sparse.csr_array(entries, (len(row_order), len(order)))[row_order]
        stacked.sum_duplicates()
        return stacked

    labels = [f"{model.states[state]}, unsure {i}" for i, state in enumerate(added.nearest, 1)]
    fields: dict[str, Any] = {
        name: joined(getattr(model, name), more) for name, more in added.fields.items()
    }
    fields["targets"] = {
        name: replace(target, measure=joined(target.measure, added.measures[name]))
        for name, target in model.targets.items()
    }
    if model.terminal is not None:
        fields["terminal"] = np.append(model.terminal, _terminal(model, added))[order]
    if model.types:
        fields["type_sizes"] = np.bincount(kinds)
    return replace_unchecked(
        model,
        extend_transitions,
        states=tuple(np.array([*model.states, *labels], dtype=object)[order]),
        initial=np.append(model.initial, np.zeros(len(labels)))[order],
        evidence=None,  # it and the beliefs are laid out by the old states
        beliefs=None,
        **fields,
    )


def _terminal(model: Model, added: _Added) -> Floats:
    assert model.terminal is not None
    if not model.beliefs:
        return np.asarray(added.laws @ model.terminal)
    true_terminal = model.beliefs.model.terminal
    if true_terminal is None or "terminal" in model.beliefs.overridden:
        return model.terminal[added.nearest]
    return np.asarray(added.laws @ true_terminal)


def _mixing(laws: sparse.csr_array, is_taken: Bools) -> sparse.csr_array:
    """Return the chance [added · action, true state · action] of what really happens.

    An action that `is_taken[true state, action]` rules out gives way to rest.
    """
    n_states, n_actions = is_taken.shape
    entries = laws.tocoo()
    actions = np.arange(n_actions)
    rows = entries.row[:, None] * n_actions + actions
    columns = entries.col[:, None] * n_actions + actions * is_taken[entries.col]
    shape = (laws.shape[0] * n_actions, n_states * n_actions)
    return sparse.csr_array(
        (entries.data.repeat(n_actions), (rows.ravel(), columns.ravel())), shape
    )


def _mean(mixing: sparse.csr_array, values: np.ndarray) -> Floats:
    """From values [..., true state, action] to their means [..., added, action]."""
    terms = _by_entry(mixing, values) * mixing.data
    means = np.add.reduceat(terms, mixing.indptr[:-1], axis=-1)
    return np.asarray(means.reshape(*values.shape[:-2], *_added_shape(mixing, values)))


def _most(mixing: sparse.csr_array, values: Floats) -> Floats:
    """As `_mean`, for the largest that has any chance."""
    largest = np.maximum.reduceat(_by_entry(mixing, values), mixing.indptr[:-1], axis=-1)
    return np.asarray(largest.reshape(*values.shape[:-2], *_added_shape(mixing, values)))


def _by_entry(mixing: sparse.csr_array, values: np.ndarray) -> np.ndarray:
    return values.reshape(*values.shape[:-2], mixing.shape[1])[..., mixing.indices]


def _added_shape(mixing: sparse.csr_array, values: np.ndarray) -> tuple[int, int]:
    n_actions = values.shape[-1]
    return mixing.shape[0] // n_actions, n_actions


def _added_mixtures(model: Model, laws: sparse.csr_array, epoch: int) -> _Added:
    """Return the added states of a model whose states are seen."""
    allowed = model.at(epoch).allowed
    mixing = _mixing(laws, allowed)
    chance_allowed = _mean(_mixing(laws, np.ones_like(allowed)), model.allowed)
    return _Added(
        laws=laws,
        nearest=nearest_states(model, laws)[0],
        onward=model.n_states + np.arange(laws.shape[0]),
        fields={
            "rewards": _mean(mixing, model.rewards),
            "costs": _most(mixing, model.costs),
            "allowed": chance_allowed >= 0.5 - SAME_CHANCE,
        },
        measures={name: _mean(mixing, target.measure) for name, target in model.targets.items()},
        moves=lambda own: mixing @ own,
    )


def _added_beliefs(model: Model, beliefs: Beliefs, first: sparse.csr_array, epochs: int) -> _Added:
    """Return the added states of a belief MDP: the `first` laws, and where rest leads them."""
    kinds, chances, after_rest = _aged(beliefs, first, min(epochs, beliefs.memory))
    laws = _over_all_types(beliefs, kinds, chances)
    nearest, _ = _nearest(beliefs, kinds, chances)
    n_added = len(kinds)
    n_actions = model.n_actions

    added, state = np.nonzero(chances)
    rows = [np.arange(n_added) * n_actions]
    next_states = [after_rest]
    for action in range(1, n_actions):
        rows.append(added * n_actions + action)
        next_states.append(beliefs.place(kinds[added], state, 1, action))
    data = np.append(np.ones(n_added), np.tile(chances[added, state], n_actions - 1))
    shape = (n_added * n_actions, model.n_states + n_added)
    moves = sparse.csr_array((data, (np.concatenate(rows), np.concatenate(next_states))), shape)

    # What was set on the beliefs themselves has no value for true states, so it is the nearest's.
    true_model = beliefs.model
    mixing = _mixing(laws, np.ones((true_model.n_states, n_actions), bool))
    fields = {
        name: getattr(model, name).take(nearest, axis=-2)
        for name in ("rewards", "costs", "allowed")
    }
    if "rewards" not in beliefs.overridden:
        fields["rewards"] = _mean(mixing, true_model.rewards)
    measures = {name: target.measure[nearest] for name, target in model.targets.items()}
    for name, target in true_model.targets.items():
        measures[name] = _mean(mixing, target.measure)
    onward = np.where(after_rest < model.n_states, model.n_states + np.arange(n_added), after_rest)
    return _Added(laws, nearest, onward, fields, measures, lambda own: moves)


def _aged(beliefs: Beliefs, first: sparse.csr_array, most_epochs: int) -> tuple[Ints, Floats, Ints]:
    """Follow these laws at rest. After `most_epochs`, each goes to the belief that is nearest.

    Returns:
        For the first laws and then the further ones: the type, the chances [added, state] within
        it, and the state that rest leads to, among the belief MDP's and then these.
    """
    at_rest, _ = first_beliefs(beliefs.model)
    n_own = beliefs.n_types * beliefs.size
    kinds, chances = _within_types(beliefs, first)
    found = list(zip(kinds.tolist(), chances, strict=True))
    state_of = {_key(*law): n_own + i for i, law in enumerate(found)}
    after_rest: list[int] = []
    for waited in range(1, most_epochs + 2):
        unfollowed = found[len(after_rest) :]
        if not unfollowed:
            break
        kinds = np.array([kind for kind, _ in unfollowed])
        chances = np.array([np.einsum("s,sn->n", law, at_rest[kind]) for kind, law in unfollowed])
        nearest, distances = _nearest(beliefs, kinds, chances)
        for kind, law, belief, distance in zip(kinds, chances, nearest, distances, strict=True):
            if distance <= SETTLED or waited > most_epochs:
                after_rest.append(belief)
                continue
            key = _key(kind, law)
            if key not in state_of:
                state_of[key] = n_own + len(found)
                found.append((kind, law))
            after_rest.append(state_of[key])
    all_kinds, all_chances = zip(*found, strict=True)
    return np.array(all_kinds), np.array(all_chances), np.array(after_rest)


def _key(kind: int, chances: Floats) -> tuple[float, ...]:
    """Two digits are dropped, as a first law has been rounded and a further one has not."""
    return (kind, *chances.round(CHANCE_DIGITS - 2).tolist())


def _nearest(beliefs: Beliefs, kinds: Ints, chances: Floats) -> tuple[Ints, Floats]:
    """Return the belief that is nearest to each law [law, state], and the largest difference."""
    from scipy.spatial import KDTree  # it is slow to load, and few calls need it

    states = np.empty(len(kinds), np.int64)
    distances = np.empty(len(kinds))
    for kind in np.unique(kinds).tolist():
        of_type = kinds == kind
        distances[of_type], found = KDTree(beliefs.chances[kind]).query(chances[of_type], p=np.inf)
        states[of_type] = kind * beliefs.size + found
    return states, distances


def _within_types(beliefs: Beliefs, laws: sparse.csr_array) -> tuple[Ints, Floats]:
    """Return each law's type, and its chances [law, state] within that."""
    n_states = len(beliefs.states)
    entries = laws.tocoo()
    chances = np.zeros((laws.shape[0], n_states))
    chances[entries.row, entries.col % n_states] = entries.data
    return laws.indices[laws.indptr[:-1]].astype(np.int64) // n_states, chances


def _over_all_types(beliefs: Beliefs, kinds: Ints, chances: Floats) -> sparse.csr_array:
    """The reverse of `_within_types`."""
    law, state = np.nonzero(chances)
    places = (law, kinds[law] * len(beliefs.states) + state)
    return sparse.csr_array((chances[law, state], places), (len(kinds), beliefs.model.n_states))
