"""The moves that a learner holds possible, in a fixed order, so that transitions are flat vectors.

Epochs that have the same transitions in the planned model share a *layer*, which is learned as one.
A *row* is a layer, a state and an action, and an *entry* is a row and a next state. Entries are
sorted by their *key*, which is row · states + next state.
"""

from dataclasses import dataclass, field

import numpy as np
from scipy import sparse

from wcmdp.arrays import Floats, Ints
from wcmdp.decisions.moves import Moves
from wcmdp.model import Model
from wcmdp.model.matrices import matrices_of
from wcmdp.model.transforms.repeated import episode_length, is_restart


@dataclass(eq=False)
class Support:
    n_states: int
    n_actions: int
    layer: Ints  # [epoch]
    keys: Ints  # [entry]
    row: Ints = field(init=False)  # [entry]

    def __post_init__(self) -> None:
        self.row = self.keys // self.n_states

    @classmethod
    def of(cls, model: Model) -> tuple["Support", Floats]:
        """The moves that a model allows, and its chances [entry]."""
        matrices = _without_restarts(model)
        distinct = {id(matrix): matrix for matrix in matrices}
        layers = {key: layer for layer, key in enumerate(distinct)}
        layer = np.array([layers[id(matrix)] for matrix in matrices])
        entries = sparse.vstack(list(distinct.values()), "coo")
        keys = entries.row.astype(np.int64) * model.n_states + entries.col
        order = np.argsort(keys)
        return cls(model.n_states, model.n_actions, layer, keys[order]), entries.data[order]

    @classmethod
    def within_types(cls, model: Model, type_size: int) -> "Support":
        """All moves within a type, in one layer, in the order [type, state, action, next]."""
        pairs = np.arange(model.n_states * model.n_actions)[:, None]
        first_states = pairs // (type_size * model.n_actions) * type_size
        keys = pairs * model.n_states + first_states + np.arange(type_size)
        layer = np.zeros(model.horizon, dtype=np.int64)
        return cls(model.n_states, model.n_actions, layer, keys.ravel())

    def keys_of(self, epoch: int, moves: Moves) -> Ints:
        rows = (self.layer[epoch] * self.n_states + moves.state) * self.n_actions + moves.action
        return np.asarray(rows * self.n_states + moves.next_state)

    def with_keys(self, keys: Ints) -> "Support":
        return Support(self.n_states, self.n_actions, self.layer, np.union1d(self.keys, keys))

    def normalized(self, weights: Floats) -> Floats:
        """Scale the weights [entry] of each row to sum to 1."""
        return np.asarray(weights / np.bincount(self.row, weights)[self.row])

    def matrices(self, values: Floats, epochs: range) -> list[sparse.csr_array]:
        """These epochs' stacked matrices, from `values[entry]`. They hold no zeros."""
        pairs = self.n_states * self.n_actions
        layers = self.layer[epochs].tolist()
        by_layer = {}
        for layer in set(layers):
            entries = np.flatnonzero((self.row // pairs == layer) & (values > 0))
            starts = self.row[entries].searchsorted(layer * pairs + np.arange(pairs + 1))
            arrays = (values[entries], self.keys[entries] % self.n_states, starts)
            by_layer[layer] = sparse.csr_array(arrays, shape=(pairs, self.n_states))
        return [by_layer[layer] for layer in layers]


def _without_restarts(model: Model) -> list[sparse.csr_array]:
    """Each epoch's matrix. A restart is not learned or planned through, so it gets another one."""
    matrices = matrices_of(model)
    length = episode_length(model)
    return [
        matrices[epoch + 1 - length] if is_restart(model, epoch) else matrix
        for epoch, matrix in enumerate(matrices)
    ]
