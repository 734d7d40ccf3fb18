"""Check transitions, dense or sparse, and stack them as one sparse matrix an epoch."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from scipy import sparse

from wcmdp import checks
from wcmdp.arrays import Bools, Floats
from wcmdp.errors import Fault
from wcmdp.limits import PRINTED_SUM, ROUND_OFF
from wcmdp.model.input.layouts import AXES, Shape, shape_of, wrong_transitions

TIMED = ("epoch", *AXES)


def read_transitions(
    value: Any, axes: Sequence[str], allowed: Bools, horizon: int, rescale: bool
) -> tuple[Any, tuple[Any, ...]]:
    """Return the checked transitions as [action, state, next], and as [state · action, next].

    There is one stacked matrix, or one an epoch. Equal epochs share their matrix.
    """
    states, actions = allowed.shape[-2:]
    is_sparse = holds_sparse(value)
    if not is_sparse:
        value = checks.real_array("transitions", value, axes, "epoch" not in axes, clip=True)
    shape = shape_of(value)
    axes = ("epoch", *axes) if len(shape) == 4 and len(axes) == 3 else axes
    size = dict(zip(axes, shape, strict=False))
    if len(shape) != len(axes) or [size[axis] for axis in AXES] != [actions, states, states]:
        raise wrong_transitions(shape, axes, states, actions)
    if timed := "epoch" in size:
        checks.expect_epochs("transitions", size["epoch"], horizon)

    allowed = allowed.reshape(-1, states, actions)
    shared: dict[bytes, Any] = {}
    stacked = []
    for epoch, matrix in enumerate((_stack_sparse if is_sparse else _stack)(value, axes, size)):
        used = allowed[epoch % len(allowed)] if timed else np.asarray(allowed.any(axis=0))
        matrix = _stochastic(matrix, used, (epoch,) if timed else (), axes, rescale)
        stacked.append(shared.setdefault(matrix_bytes(matrix) if timed else b"", matrix))

    if is_sparse:
        return by_action(stacked, timed), tuple(stacked)
    given = np.array([m.toarray().reshape(states, actions, -1).swapaxes(0, 1) for m in stacked])
    given.flags.writeable = False
    return (given if timed else given[0]), tuple(stacked)


def by_action(stacked: Sequence[Any], timed: bool) -> Any:
    """One sparse matrix an action; if `timed`, for each epoch."""
    actions, known = stacked[0].shape[0] // stacked[0].shape[1], {id(m): m for m in stacked}
    split = {key: tuple(m[a::actions] for a in range(actions)) for key, m in known.items()}
    return tuple(split[id(matrix)] for matrix in stacked) if timed else split[id(stacked[0])]


def matrix_bytes(matrix: Any) -> bytes:
    structure = np.concatenate([matrix.indptr, matrix.indices]).astype(np.int64)
    return structure.tobytes() + matrix.data.tobytes()


def holds_sparse(value: Any, depth: int = 2) -> bool:
    if depth and checks.is_container(value):
        return any(holds_sparse(item, depth - 1) for item in value)
    return bool(sparse.issparse(value))


def _stack(values: Floats, axes: Sequence[str], size: dict[str, int]) -> Iterator[Any]:
    order = [axes.index(axis) for axis in ("epoch", "state", "action", "next") if axis in axes]
    epochs = values.transpose(order).reshape(-1, size["state"] * size["action"], size["next"])
    return map(sparse.csr_array, epochs)


def _stack_sparse(value: Any, axes: Sequence[str], size: dict[str, int]) -> Iterator[Any]:
    *places, chances = map(np.concatenate, zip(*entries(value, shape_of(value), axes), strict=True))
    at, pairs = dict(zip(axes, places, strict=True)), size["state"] * size["action"]
    rows = at.get("epoch", 0) * pairs + at["state"] * size["action"] + at["action"]
    tall = sparse.csr_array(
        (chances, (rows, at["next"])), (size.get("epoch", 1) * pairs, size["next"])
    )
    tall.eliminate_zeros()
    return (tall[first : first + pairs] for first in range(0, tall.shape[0], pairs))


def entries(
    value: Any, shape: Shape, axes: Sequence[str], index: tuple[int, ...] = ()
) -> Iterator[list[Any]]:
    """For each matrix in nested lists: its non-zeros' index on every axis, then their values."""
    expected, inner = shape[len(index) :], axes[len(index) :]
    if (found := shape_of(value)) != expected:
        sizes = ", ".join(f"{axis}={n}" for axis, n in zip(inner, expected, strict=True))
        raise checks.wrong("transitions", axes, index, f"has shape {found}; expected [{sizes}]")
    if not sparse.issparse(value):
        if len(expected) > 2:
            for i, item in enumerate(value):
                yield from entries(item, shape, axes, (*index, i))
            return
        where = Fault("transitions", dict(zip(axes, index, strict=False))).place
        value = checks.real_array(where, value, inner, False)
    if np.iscomplexobj(value):
        raise checks.wrong("transitions", axes, index, "holds complex numbers")
    part = sparse.coo_array(value)
    chances = checks.without_dust(part.data.astype(np.float64), part.dtype)
    yield [
        *(np.full(part.nnz, i) for i in index),
        *(c.astype(np.int64) for c in part.coords),
        chances,
    ]


def _stochastic(
    matrix: Any, used: Bools, prefix: tuple[int, ...], axes: Sequence[str], rescale: bool
) -> Any:
    """Check and rescale the rows. If a forbidden action's row is no law, the arm stays."""
    actions, named = used.shape[1], TIMED if prefix else AXES
    rows = np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr))
    for entry in np.flatnonzero(~(np.isfinite(matrix.data) & (matrix.data >= 0))):
        if used.flat[rows[entry]]:
            state, action = divmod(rows[entry], actions)
            index = (*prefix, action, state, matrix.indices[entry])
            why = f"is {matrix.data[entry]:.12g}, not a probability"
            raise checks.wrong("transitions", named, index, why)
        matrix.data[entry] = np.nan
    sums = matrix.sum(axis=1)  # pairwise: a running sum of a long row drifts past ROUND_OFF
    wrong = ~checks.sums_to_one(sums, rescale)
    if len(faulty := np.flatnonzero(wrong & used.ravel())):
        (state, action), total = divmod(faulty[0], actions), sums[faulty[0]]
        why = f"sums to {total:.9g}, not 1{_advice(matrix[action::actions], total, axes)}"
        raise checks.wrong("transitions", named, (*prefix, action, state), why)
    # Rows that are right up to round-off keep their bits, so a saved model loads unchanged.
    matrix.data /= np.where(wrong | (np.abs(sums - 1) <= ROUND_OFF), 1.0, sums)[rows]
    if not len(stay := np.flatnonzero(wrong)):
        return matrix
    matrix.data[wrong[rows]] = 0.0
    return matrix + sparse.csr_array((np.ones(len(stay)), (stay, stay // actions)), matrix.shape)


def _advice(matrix: Any, total: float, axes: Sequence[str]) -> str:
    """The likely mend, where a row of one action's matrix sums to `total`."""
    if checks.sums_to_one(matrix.sum(axis=0), False).all():
        other = ",".join({"state": "next", "next": "state"}.get(axis, axis) for axis in axes)
        return f"; its columns do, so transpose each matrix, or give axes='{other}'"
    if total == 0:
        return "; if the action cannot be taken in that state, make it false in `allowed`"
    if abs(total - 1) <= PRINTED_SUM:
        return checks.RESCALE_HINT
    return "; if these are counts or percentages, divide each row by its sum" if total >= 2 else ""
