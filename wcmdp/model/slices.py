"""Which states belong to which type. A type's states stand together, labelled TYPE/STATE."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from wcmdp import checks
from wcmdp.arrays import Ints
from wcmdp.errors import Fault, ModelError


@dataclass(frozen=True, eq=False)
class Slices:
    """The slice of a model's states that each type has. Both fields are empty without types."""

    types: tuple[str, ...]
    sizes: Ints  # [type], its number of states

    @classmethod
    def read(cls, types: object, sizes: object) -> "Slices":
        """Check `Model`'s arguments `types` and `type_sizes`."""
        labels = checks.labels("types", types, None)
        counts = checks.array("type_sizes", [] if sizes is None else sizes, ("type",))
        if len(labels) != len(counts):
            raise ModelError(
                f"types has {len(labels)} labels, and type_sizes {len(counts)}; for arrays with a "
                "type axis, use Model.of_types"
            )
        is_no_count = (counts < 1) | (counts % 1 > 0)
        checks.forbid("type_sizes", ("type",), counts, is_no_count, "not a count")
        return cls(labels, counts.astype(np.int64))

    @cached_property
    def firsts(self) -> Ints:
        """The first state of each type."""
        return self.sizes.cumsum() - self.sizes

    @cached_property
    def owners(self) -> Ints:
        """The type of each state."""
        return np.repeat(np.arange(len(self.sizes)), self.sizes)

    def labels_of_type(self, states: Sequence[str], type_index: int) -> tuple[str, ...]:
        """Return the labels of one type's states, without the leading TYPE/."""
        first = self.firsts[type_index]
        full_labels = states[first : first + self.sizes[type_index]]
        prefix_length = len(self.types[type_index]) + len("/")
        return tuple(label[prefix_length:] for label in full_labels)

    def bare_labels(self, states: Sequence[str]) -> list[str]:
        """Return the labels of all the states, without the leading TYPE/."""
        labels: list[str] = []
        for type_index in range(len(self.types)):
            labels += self.labels_of_type(states, type_index)
        return labels

    def shared_labels(self, states: tuple[str, ...]) -> tuple[str, ...] | None:
        """Return the labels of one type's states, or None unless all types have the same.

        A model without types counts as one type.
        """
        if not self.types:
            return states
        labels = self.labels_of_type(states, 0)
        return labels if states == pair_labels(self.types, labels) else None

    def checked_states(
        self, labels: Sequence[str] | None, stacked: Sequence[sparse.csr_array]
    ) -> Sequence[str]:
        """Check that the types fit the transitions and the states' labels, and return the labels.

        `stacked` has the transitions [state · action, next]. The labels default to TYPE/INDEX.
        """
        n_states = stacked[0].shape[1]
        if self.sizes.sum() != n_states:
            raise ModelError(
                f"type_sizes sums to {self.sizes.sum()}, but the model has {n_states} states"
            )
        distinct_matrices = {id(matrix): matrix for matrix in stacked}
        for matrix in distinct_matrices.values():
            self._check_block_diagonal(matrix)
        if labels is None:
            return self._default_labels()
        for label, type_index in zip(labels, self.owners.tolist(), strict=False):
            prefix = f"{self.types[type_index]}/"
            if not label.startswith(prefix):
                raise ModelError(f"states has {label!r:.60}; its type makes it '{prefix}…'")
        return labels

    def _check_block_diagonal(self, matrix: sparse.csr_array) -> None:
        """Check that no transition [state · action, next] leads from one type to another."""
        n_actions = matrix.shape[0] // matrix.shape[1]
        types_before = self.owners.repeat(n_actions).repeat(np.diff(matrix.indptr))  # [entry]
        types_after = self.owners[matrix.indices]
        changes_type = types_before != types_after
        if changes_type.any():
            entry = changes_type.argmax()
            before = self.types[types_before[entry]]
            after = self.types[types_after[entry]]
            raise ModelError(f"transitions lead from type {before!r} to type {after!r}")

    def _default_labels(self) -> list[str]:
        labels: list[str] = []
        for type_label, size in zip(self.types, self.sizes.tolist(), strict=True):
            labels += [f"{type_label}/{state}" for state in range(size)]
        return labels

    @contextmanager
    def naming_the_type(self) -> Iterator[None]:
        """In this block, an error at `rewards[state=7]` is put at `rewards[type='b', state=1]`."""
        try:
            yield
        except ModelError as error:
            fault = self._within_type(error.fault) if error.fault else None
            if fault is None:
                raise
            raise fault.error() from None

    def _within_type(self, fault: Fault) -> Fault | None:
        """Return the fault with its type, and its states counted within that; or else None."""
        state = fault.at.get("state")
        if not isinstance(state, int) or state >= self.sizes.sum():
            return None
        type_index = self.sizes.cumsum().searchsorted(state, "right")
        at: dict[str, int | str] = {"type": f"{self.types[type_index]!r:.60}"}
        at.update(fault.at)
        for axis in ("state", "next"):
            if axis in at:
                at[axis] = int(at[axis]) - int(self.firsts[type_index])
        return fault._replace(at=at)


def pair_labels(types: Sequence[str], states: Sequence[str]) -> tuple[str, ...]:
    """Return the labels TYPE/STATE, type by type, for types that all have these states."""
    return tuple(f"{type_label}/{state}" for type_label in types for state in states)
