"""Check transitions, dense or sparse, and stack them as one sparse matrix an epoch.

A *stacked* matrix has a row for each state and action, at state · n_actions + action, and a column
for each next state.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from wcmdp import checks
from wcmdp.arrays import ArrayInput, Bools, Floats, Ints
from wcmdp.errors import Fault, ModelError
from wcmdp.limits import PRINTED_SUM, ROUND_OFF
from wcmdp.model.input.layouts import AXES, Shape, shape_of, transitions_shape_error

Matrices = tuple[sparse.csr_array, ...]
# As `Model.transitions` has them: an array [(epoch,) action, state, next], or one sparse matrix for
# each action, or such matrices for each epoch.
Transitions = Floats | Matrices | tuple[Matrices, ...]


class Entries(NamedTuple):
    """The non-zero entries of transitions, in coordinate form."""

    indices: dict[str, Ints]  # [entry], by the name of the axis
    probabilities: Floats  # [entry]


def read_transitions(
    value: object, axes: Sequence[str], allowed: Bools, horizon: int, rescale: bool
) -> tuple[Transitions, Matrices]:
    """Return the checked transitions, dense or sparse as they came, and their stacked matrices.

    There is one stacked matrix, or one an epoch. Equal epochs share their matrix.
    """
    n_states, n_actions = allowed.shape[-2:]
    is_sparse = holds_sparse(value)
    if not is_sparse:
        may_have_epochs = "epoch" not in axes
        value = checks.real_array("transitions", value, axes, may_have_epochs, clip=True)
    sizes = _checked_sizes(shape_of(value), axes, n_states, n_actions, horizon)
    axes = tuple(sizes)
    has_epochs = "epoch" in sizes

    matrices = _stack_sparse(value, sizes) if is_sparse else _stack_dense(np.asarray(value), sizes)
    if has_epochs:
        stacked = _checked_epochs(matrices, allowed, axes, rescale)
    else:
        ever_allowed = allowed.reshape(-1, n_states, n_actions).any(axis=0)
        stacked = (_checked_rows(next(matrices), np.asarray(ever_allowed), None, axes, rescale),)

    if is_sparse:
        return by_action(stacked, has_epochs), stacked
    dense = np.array([_unstack_dense(matrix, n_states, n_actions) for matrix in stacked])
    dense.flags.writeable = False
    return (dense if has_epochs else dense[0]), stacked


def by_action(stacked: Sequence[sparse.csr_array], timed: bool) -> Matrices | tuple[Matrices, ...]:
    """Split stacked matrices into a [state, next] matrix an action; if `timed`, for each epoch."""
    n_pairs, n_states = stacked[0].shape
    n_actions = n_pairs // n_states
    split: dict[int, Matrices] = {}  # by id, so that equal epochs go on sharing their matrices
    for matrix in stacked:
        if id(matrix) not in split:
            split[id(matrix)] = tuple(matrix[action::n_actions] for action in range(n_actions))
    epochs = tuple(split[id(matrix)] for matrix in stacked)
    return epochs if timed else epochs[0]


def matrix_bytes(matrix: sparse.csr_array) -> bytes:
    """Return a matrix's content as bytes that do not depend on the width of its indices."""
    structure = np.concatenate([matrix.indptr, matrix.indices]).astype(np.int64)
    return structure.tobytes() + matrix.data.tobytes()


def holds_sparse(value: ArrayInput, depth: int = 2) -> bool:
    """Whether the value is a sparse matrix, or has one within `depth` levels of lists."""
    if depth and checks.is_container(value):
        return any(holds_sparse(item, depth - 1) for item in value)
    return bool(sparse.issparse(value))


def nonzero_entries(value: object, axes: Sequence[str]) -> Entries:
    """Return the entries of a sparse array, or of nested lists of matrices, with these axes."""
    parts = list(_entries_by_matrix(value, shape_of(value), axes, ()))
    indices = {axis: np.concatenate([part.indices[axis] for part in parts]) for axis in axes}
    return Entries(indices, np.concatenate([part.probabilities for part in parts]))


def _entries_by_matrix(
    value: ArrayInput, shape: Shape, axes: Sequence[str], index: tuple[int, ...]
) -> Iterator[Entries]:
    """Yield the entries of each matrix in `value`, which is at `index` in lists of this shape."""
    outer_axes = axes[: len(index)]
    inner_axes = axes[len(index) :]
    inner_shape = shape[len(index) :]
    if shape_of(value) != inner_shape:
        sizes = (f"{axis}={size}" for axis, size in zip(inner_axes, inner_shape, strict=True))
        complaint = f"has shape {shape_of(value)}; expected [{', '.join(sizes)}]"
        raise checks.entry_error("transitions", axes, index, complaint)

    if not sparse.issparse(value):
        if len(inner_shape) > 2:
            for i, item in enumerate(value):
                yield from _entries_by_matrix(item, shape, axes, (*index, i))
            return
        place = Fault("transitions", dict(zip(outer_axes, index, strict=True))).place
        value = checks.real_array(place, value, inner_axes)
    if np.iscomplexobj(value):
        raise checks.entry_error("transitions", axes, index, "holds complex numbers")

    matrix = sparse.coo_array(value)
    indices = {axis: np.full(matrix.nnz, i) for axis, i in zip(outer_axes, index, strict=True)}
    for axis, coordinates in zip(inner_axes, matrix.coords, strict=True):
        indices[axis] = coordinates.astype(np.int64)
    yield Entries(indices, checks.clip_round_off(matrix.data.astype(np.float64), matrix.dtype))


def _checked_sizes(
    shape: Shape, axes: Sequence[str], n_states: int, n_actions: int, horizon: int
) -> dict[str, int]:
    """Return the size of each axis, in the transitions' order. An unnamed fourth is the epoch."""
    if len(shape) == 4 and len(axes) == 3:
        axes = ("epoch", *axes)
    sizes = dict(zip(axes, shape, strict=False))
    expected = [n_actions, n_states, n_states]
    if len(shape) != len(axes) or [sizes[axis] for axis in AXES] != expected:
        raise transitions_shape_error(shape, axes, n_states, n_actions)
    if "epoch" in sizes:
        checks.expect_epochs("transitions", sizes["epoch"], horizon)
    return sizes


def _stack_dense(values: Floats, sizes: dict[str, int]) -> Iterator[sparse.csr_array]:
    """Return each epoch's stacked matrix, from an array whose axes are those of `sizes`."""
    axes = list(sizes)
    order = [axes.index(axis) for axis in ("epoch", "state", "action", "next") if axis in axes]
    epochs = values.transpose(order).reshape(-1, sizes["state"] * sizes["action"], sizes["next"])
    return map(sparse.csr_array, epochs)


def _stack_sparse(value: object, sizes: dict[str, int]) -> Iterator[sparse.csr_array]:
    """Return each epoch's stacked matrix, from sparse matrices whose axes are those of `sizes`."""
    indices, probabilities = nonzero_entries(value, list(sizes))
    n_pairs = sizes["state"] * sizes["action"]
    n_rows = sizes.get("epoch", 1) * n_pairs
    pairs = indices["state"] * sizes["action"] + indices["action"]
    rows = indices.get("epoch", 0) * n_pairs + pairs
    all_epochs = sparse.csr_array((probabilities, (rows, indices["next"])), (n_rows, sizes["next"]))
    all_epochs.eliminate_zeros()
    return (all_epochs[first : first + n_pairs] for first in range(0, n_rows, n_pairs))


def _unstack_dense(matrix: sparse.csr_array, n_states: int, n_actions: int) -> Floats:
    """Return a stacked matrix as an array [action, state, next]."""
    return matrix.toarray().reshape(n_states, n_actions, n_states).swapaxes(0, 1)


def _checked_epochs(
    matrices: Iterator[sparse.csr_array], allowed: Bools, axes: Sequence[str], rescale: bool
) -> Matrices:
    """Check the rows of each epoch's stacked matrix, and let equal epochs share one matrix."""
    by_content: dict[bytes, sparse.csr_array] = {}
    stacked = []
    for epoch, matrix in enumerate(matrices):
        allowed_now = allowed[epoch] if allowed.ndim == 3 else allowed
        checked = _checked_rows(matrix, allowed_now, epoch, axes, rescale)
        stacked.append(by_content.setdefault(matrix_bytes(checked), checked))
    return tuple(stacked)


def _checked_rows(
    matrix: sparse.csr_array, allowed: Bools, epoch: int | None, axes: Sequence[str], rescale: bool
) -> sparse.csr_array:
    """Return a stacked matrix whose rows all sum to 1. The one that is passed is changed.

    The row of an `allowed` [state, action] must be a distribution. Any other may hold anything; if
    that is no distribution, the arm stays in its state.
    """
    n_actions = allowed.shape[1]
    row_is_allowed = allowed.ravel()
    row_of_entry = np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr))

    is_probability = np.isfinite(matrix.data) & (matrix.data >= 0)
    for entry in np.flatnonzero(~is_probability):
        if row_is_allowed[row_of_entry[entry]]:
            state, action = divmod(row_of_entry[entry], n_actions)
            complaint = f"is {matrix.data[entry]:.12g}, not a probability"
            raise _error_at(epoch, (action, state, matrix.indices[entry]), complaint)
        matrix.data[entry] = np.nan  # so that its row fails the test of the sums

    sums: Floats = matrix.sum(axis=1)  # pairwise: a running sum of a long row drifts past ROUND_OFF
    row_is_invalid = ~checks.sums_to_one(sums, rescale)
    faulty_rows = np.flatnonzero(row_is_invalid & row_is_allowed)
    if len(faulty_rows):
        state, action = divmod(faulty_rows[0], n_actions)
        total = sums[faulty_rows[0]]
        advice = _row_sum_advice(matrix[action::n_actions], total, axes)
        raise _error_at(epoch, (action, state), f"sums to {total:.9g}, not 1{advice}")

    # Rows that are right up to round-off keep their bits, so a saved model loads unchanged.
    needs_no_scaling = row_is_invalid | (np.abs(sums - 1) <= ROUND_OFF)
    matrix.data /= np.where(needs_no_scaling, 1.0, sums)[row_of_entry]

    invalid_rows = np.flatnonzero(row_is_invalid)
    if not len(invalid_rows):
        return matrix
    matrix.data[row_is_invalid[row_of_entry]] = 0.0
    self_loops = (np.ones(len(invalid_rows)), (invalid_rows, invalid_rows // n_actions))
    return matrix + sparse.csr_array(self_loops, matrix.shape)


def _error_at(epoch: int | None, index: tuple[int, ...], complaint: str) -> ModelError:
    """Return the error about the row (action, state), or the entry (action, state, next)."""
    if epoch is None:
        return checks.entry_error("transitions", AXES, index, complaint)
    return checks.entry_error("transitions", ("epoch", *AXES), (epoch, *index), complaint)


def _row_sum_advice(matrix: sparse.csr_array, total: float, axes: Sequence[str]) -> str:
    """Return what to change, if a row of one action's matrix [state, next] sums to `total`."""
    column_sums: Floats = matrix.sum(axis=0)
    if checks.sums_to_one(column_sums, rescale=False).all():
        swapped = {"state": "next", "next": "state"}
        transposed = ",".join(swapped.get(axis, axis) for axis in axes)
        return f"; its columns do, so transpose each matrix, or give axes='{transposed}'"
    if total == 0:
        return "; if the action cannot be taken in that state, make it false in `allowed`"
    if abs(total - 1) <= PRINTED_SUM:
        return checks.RESCALE_HINT
    if total >= 2:
        return "; if these are counts or percentages, divide each row by its sum"
    return ""
