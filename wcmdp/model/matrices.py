"""A model's transitions as stacked matrices [state · action, next], to read and to swap."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import sparse

from wcmdp.arrays import Floats
from wcmdp.model.input.transitions import by_action
from wcmdp.model.model import Model, replace_unchecked


def matrices_of(model: Model) -> list[sparse.csr_array]:
    """Return each epoch's matrix. Equal epochs have the very same object."""
    return list(model._stacked) * (model.horizon // len(model._stacked))


def with_matrices(model: Model, matrices: Sequence[sparse.csr_array], **values: Any) -> Model:
    """Return a copy with each epoch's matrix, which must be valid, and any other fields."""
    first = matrices[0]
    if any(matrix is not first for matrix in matrices):
        transitions: Any = by_action(matrices, timed=True)
        return replace_unchecked(model, _stacked=tuple(matrices), transitions=transitions, **values)
    if isinstance(model.transitions, np.ndarray):
        transitions = first.toarray().reshape(model.n_states, model.n_actions, -1).swapaxes(0, 1)
    else:
        transitions = by_action([first], timed=False)
    return replace_unchecked(model, _stacked=(first,), transitions=transitions, **values)


def stacked_blocks(blocks: Floats) -> sparse.csr_array:
    """Return the matrix of the types' transitions [type, action, state, next], without zeros."""
    n_types, n_actions, n_states, _ = blocks.shape
    rows = blocks.swapaxes(1, 2).reshape(-1, n_states)
    pair, next_state = np.nonzero(rows)
    first_states = pair // (n_states * n_actions) * n_states
    starts = pair.searchsorted(np.arange(len(rows) + 1))
    entries = (rows[pair, next_state], first_states + next_state, starts)
    return sparse.csr_array(entries, shape=(len(rows), n_types * n_states))
