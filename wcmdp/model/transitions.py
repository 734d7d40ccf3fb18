"""Check transitions, dense or sparse, and stack them as one sparse matrix an epoch."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import sparse

from wcmdp import checks
from wcmdp.arrays import Bools
from wcmdp.errors import ModelError
from wcmdp.limits import ROUND_OFF, ROW_SUM

AXES = ("action", "state", "next")


def read_transitions(value: Any, allowed: Bools, horizon: int) -> tuple[Any, tuple[Any, ...]]:
    """Return the checked transitions in the form given, and stacked as [state · action, next].

    There is one stacked matrix, or one an epoch. Equal epochs share their matrix.
    """
    states, actions = allowed.shape[-2:]
    is_sparse = _holds_sparse(value)
    if is_sparse:
        epochs, timed = _sparse_epochs(value, horizon)
    else:
        dense = checks.array("transitions", value, AXES, horizon)
        _check_dense_shape(dense.shape, states, actions)
        timed = dense.ndim == 4
        epochs = list(dense) if timed else [dense]

    allowed = allowed.reshape(-1, states, actions)
    shared: dict[bytes, Any] = {}
    stacked = []
    for epoch, matrices in enumerate(epochs):
        used = allowed[epoch % len(allowed)] if timed else np.asarray(allowed.any(axis=0))
        prefix = (epoch,) if timed else ()
        matrix = _stochastic(_stack(matrices, states, actions, prefix), used, prefix)
        stacked.append(shared.setdefault(matrix_bytes(matrix), matrix))

    if is_sparse:
        split = {id(m): tuple(m[a::actions] for a in range(actions)) for m in shared.values()}
        given: Any = tuple(split[id(matrix)] for matrix in stacked)
    else:
        given = np.array([m.toarray().reshape(states, actions, -1).swapaxes(0, 1) for m in stacked])
        given.flags.writeable = False
    return (given if timed else given[0]), tuple(stacked)


def matrix_bytes(matrix: Any) -> bytes:
    structure = np.concatenate([matrix.indptr, matrix.indices]).astype(np.int64)
    return structure.tobytes() + matrix.data.tobytes()


def _holds_sparse(value: Any, depth: int = 2) -> bool:
    if depth and isinstance(value, list | tuple):
        return any(_holds_sparse(item, depth - 1) for item in value)
    return bool(sparse.issparse(value))


def _sparse_epochs(value: Any, horizon: int) -> tuple[list[Any], bool]:
    if sparse.issparse(value):
        if value.ndim not in (3, 4):
            raise ModelError(
                f"transitions has shape {value.shape}; give one [state, next] matrix an action"
            )
        value = _slices(sparse.coo_array(value))
    if any(sparse.issparse(item) for item in value):
        return [value], False
    if len(value) != horizon:
        raise ModelError(f"transitions has {len(value)} epochs, but horizon is {horizon}")
    return list(value), True


def _slices(values: Any) -> Any:
    """Cut a sparse array of any rank into nested lists of matrices."""
    if values.ndim == 2:
        return values
    first, *rest = values.coords
    parts = (
        (values.data[first == i], [c[first == i] for c in rest]) for i in range(values.shape[0])
    )
    return [_slices(sparse.coo_array((d, tuple(c)), shape=values.shape[1:])) for d, c in parts]


def _check_dense_shape(shape: tuple[int, ...], states: int, actions: int) -> None:
    if shape[-3:] == (actions, states, states):
        return
    advice = f"as rewards has {states} states and {actions} actions"
    if shape[-3:] == (states, actions, states):
        order = "(1, 0, 2)" if len(shape) == 3 else "(0, 2, 1, 3)"
        advice = f"but this looks like [state, action, next]: use numpy.transpose(P, {order})"
    raise ModelError(
        f"transitions has shape {shape}; expected "
        f"[action={actions}, state={states}, next={states}], {advice}"
    )


def _where(prefix: tuple[int, ...], *index: int) -> str:
    return checks.place("transitions", ("epoch", *AXES) if prefix else AXES, (*prefix, *index))


def _stack(matrices: Sequence[Any], states: int, actions: int, prefix: tuple[int, ...]) -> Any:
    if len(matrices) != actions:
        raise ModelError(f"{_where(prefix)} has {len(matrices)} actions, but rewards has {actions}")
    for action, matrix in enumerate(matrices):
        if np.shape(matrix) != (states, states):
            raise ModelError(
                f"{_where(prefix, action)} has shape {np.shape(matrix)}; "
                f"expected [state={states}, next={states}]"
            )
    by_action = sparse.vstack([sparse.csr_array(m, dtype=np.float64) for m in matrices], "csr")
    stacked = by_action[np.arange(actions * states).reshape(actions, states).T.ravel()]
    stacked.sum_duplicates()
    stacked.eliminate_zeros()
    return stacked


def _stochastic(matrix: Any, used: Bools, prefix: tuple[int, ...]) -> Any:
    """Check and rescale the rows. A forbidden action's row may be empty: the arm then stays."""
    actions = used.shape[1]
    rows = np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr))
    for entry in np.flatnonzero(~(np.isfinite(matrix.data) & (matrix.data >= 0)))[:1]:
        state, action = divmod(rows[entry], actions)
        where = _where(prefix, action, state, matrix.indices[entry])
        raise ModelError(f"{where} is {matrix.data[entry]:.12g}, not a probability")
    sums = matrix.sum(axis=1)  # pairwise: a running sum of a long row drifts past ROUND_OFF
    empty = (sums == 0) & ~used.ravel()
    for row in np.flatnonzero((np.abs(sums - 1) > ROW_SUM) & ~empty)[:1]:
        state, action = divmod(int(row), actions)
        raise ModelError(f"{_where(prefix, action, state)} sums to {sums[row]:.9g}, not 1")
    # Rows that are right up to round-off keep their bits, so a saved model loads unchanged.
    matrix.data /= np.where(np.abs(sums - 1) > ROUND_OFF, sums, 1.0)[rows]
    stay = np.flatnonzero(empty)
    return matrix + sparse.csr_array((np.ones(len(stay)), (stay, stay // actions)), matrix.shape)
