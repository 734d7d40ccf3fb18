"""Models whose states or types are copies of another model's."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from wcmdp.arrays import Floats, Ints
from wcmdp.model.input.layouts import AXES
from wcmdp.model.model import Model, replace_unchecked
from wcmdp.model.slices import pair_labels
from wcmdp.model.states import shared_states
from wcmdp.model.targets import remeasured
from wcmdp.model.transforms.types import block_diagonal
from wcmdp.support.warning import without_level_warnings


def expanded(
    model: Model, origin: Ints, destination: Callable[[Ints, Ints], Ints], **changes: object
) -> Model:
    """Return a model whose state i is a copy of state `origin[i]`, with its type and transitions.

    Args:
        model: the model to copy from.
        origin: [new state]. It must keep each type's states together, and the types in order.
        destination: takes the new states that transitions leave, and their next states in `model`.
            It returns the new states that they lead to.
        changes: the new `states` and `initial`, and any other field that is not the origin's.
    """
    n_actions = model.n_actions
    old_rows = (origin[:, None] * n_actions + np.arange(n_actions)).ravel()

    def expand_transitions(stacked: sparse.csr_array) -> sparse.csr_array:
        rows = stacked[old_rows]
        row_of_entry = np.arange(len(old_rows)).repeat(np.diff(rows.indptr))
        next_states = destination(row_of_entry // n_actions, rows.indices)
        return sparse.csr_array((rows.data, next_states, rows.indptr), (len(old_rows), len(origin)))

    fields = _copied_fields(model, origin)
    if model.types:
        fields["type_sizes"] = np.bincount(model.slices.owners[origin])
    fields |= {"evidence": None, "beliefs": None}  # both are laid out by the old states
    fields |= changes
    return replace_unchecked(model, expand_transitions, **fields)


def retyped(
    model: Model,
    origin: Ints,
    types: Sequence[str],
    transitions: Floats,
    initial: Floats,
    **changes: object,
) -> Model:
    """Return a model whose type i is a copy of type `origin[i]`, but for transitions and start.

    Args:
        model: the model to copy from. Its types must all have the same number of states.
        origin: [new type].
        types: the new types' labels.
        transitions: [new type, action, state, next].
        initial: [new type, state].
        changes: any other arguments of `Model` that are not the origin's.
    """
    _, n_actions, n_states, _ = transitions.shape
    old_states = (origin[:, None] * n_states + np.arange(n_states)).ravel()
    state_labels = shared_states(model) or [str(state) for state in range(n_states)]
    fields = _copied_fields(model, old_states)
    fields.update(changes)
    with without_level_warnings():  # the origin has warned already
        return replace(
            replace_unchecked(model, evidence=None),
            transitions=block_diagonal(transitions, AXES, len(types), n_states, n_actions, 0),
            initial=initial.ravel(),
            states=pair_labels(types, state_labels),
            types=tuple(types),
            type_sizes=np.full(len(types), n_states),
            **fields,
        )


def _copied_fields(model: Model, states: Ints) -> dict[str, Any]:
    """Return the rewards, costs, allowed actions and targets of these states, by field."""
    return {
        "rewards": model.rewards.take(states, axis=-2),
        "costs": model.costs.take(states, axis=-2),
        "allowed": model.allowed.take(states, axis=-2),
        "terminal": None if model.terminal is None else model.terminal[states],
        "targets": remeasured(model.targets, lambda measure: measure[states]),
    }
