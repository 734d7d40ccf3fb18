"""What a fitted model keeps of its log: enough to know the posterior of its transitions."""

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from wcmdp import checks
from wcmdp.arrays import Bools, Floats, Ints
from wcmdp.errors import ModelError

AXES = ("type", "action", "state", "next")
# The keys of `from_log`; docs/fitting.md gives their meanings.
ROLES = ("arm", "epoch", "state", "action", "type", "next_state")
WORDS = (
    "doubts",
    "options",
    "recorded_types",
    "hidden_types",
    *(f"{role}_columns" for role in ROLES),
)
NUMBERS = {
    "absorbing": ("place",),
    "bins": ("edge",),
    "epochs": ("point",),
    "logged_shares": ("point", "state"),
    "model_shares": ("point", "state"),
    "observations": AXES[:-1],
    # With hidden types, a recorded type has some classes, which are padded to the largest number.
    "class_counts": ("recorded",),
    "recorded": ("type",),
    "firsts": ("recorded", "class", "state"),
    "classes": ("recorded", "class", *AXES[1:]),
    "blend": ("type", "state", "class"),
    "draws": ("draw", "chain", *AXES[1:]),
    "mixing": ("draw", "type", "state or unseen", "class"),
}
_INDICES = {"absorbing": "state", "recorded": "recorded"}
_LAWS = ("classes", "blend", "draws", "mixing")
_HIDDEN = ("class_counts", "recorded", "firsts", "classes", "blend", "mixing")


@dataclass(frozen=True, eq=False)
class Evidence:
    """Its fields have the names of `Model`'s arguments, which are a file's keys too."""

    counts: Ints  # [type, action, state, next], the logged moves
    prior: float | None  # the weight of what rows are shrunk to, if it was given
    prior_transitions: Floats | None  # [type or 1, action, state, next], the template's
    from_log: dict[str, Any] | None = None

    def note(self, key: str, otherwise: Any = None) -> Any:
        return (self.from_log or {}).get(key, otherwise)

    @cached_property
    def absorbing(self) -> Bools:
        """[state]. In a file that does not list them, those that are entered and never left."""
        states = np.arange(self.counts.shape[-1])
        if self.from_log is not None or self.prior_transitions is not None:
            return np.isin(states, self.note("absorbing", ()))
        return np.asarray(self.counts.any(axis=(0, 1, 2)) & ~self.counts.any(axis=(0, 1, 3)))

    @cached_property
    def observations(self) -> Floats:
        """[type, action, state]"""
        return np.asarray(self.note("observations", self.counts.sum(axis=-1)))

    @cached_property
    def digest(self) -> str:
        arrays = (
            self.counts,
            self.prior_transitions,
            self.absorbing,
            *map(self.note, ("draws", "mixing")),
        )
        content = b"".join(values.tobytes() for values in arrays if values is not None)
        return hashlib.sha256(content + repr(self.prior).encode()).hexdigest()


def read_evidence(
    counts: Any, prior: Any, prior_transitions: Any, from_log: Any, sizes: Ints, actions: int
) -> Evidence | None:
    """`sizes` has each type's number of states."""
    if counts is None:
        if prior is not None or prior_transitions is not None:
            raise ModelError("prior and prior_transitions go with counts, which are missing")
        return None
    if (sizes != sizes[0]).any():
        raise ModelError("counts needs every type to have the same number of states")
    shape = (len(sizes), actions, int(sizes[0]), int(sizes[0]))
    counts = _rows("counts", counts, shape)
    checks.forbid("counts", AXES, counts, (counts % 1 > 0) | (counts > 2**53), "not a count")
    if (rows := prior_transitions) is not None:
        rows = _rows("prior_transitions", rows, shape, shared=True)
        wrong = ~checks.sums_to_one(sums := rows.sum(axis=-1), False)
        checks.forbid("the sum of prior_transitions", AXES[:-1], sums, wrong, "not 1")
    prior = None if prior is None else checks.number("prior", prior, 0)
    return Evidence(
        counts.astype(np.int64), prior, rows, None if from_log is None else _notes(from_log, shape)
    )


def _rows(field: str, value: Any, shape: tuple[int, ...], shared: bool = False) -> Floats:
    values = checks.array(field, value, AXES)
    checks.expect_shape(
        field, values, AXES, (1, *shape[1:]) if shared and len(values) == 1 else shape
    )
    checks.forbid(field, AXES, values, values < 0, "below 0")
    return values


def _notes(given: Any, shape: tuple[int, ...]) -> dict[str, Any]:
    if not isinstance(given, Mapping) or set(given) - {*WORDS, *NUMBERS}:
        raise ModelError(
            f"from_log must be a mapping with keys among {', '.join([*WORDS, *NUMBERS])}"
        )
    notes: dict[str, Any] = {key: list(map(str, given[key])) for key in WORDS if key in given}
    sizes = dict(zip(AXES, shape, strict=True)) | {
        "state or unseen": shape[-1] + 1,
        "chain": shape[0],
    }
    for key in (key for key in NUMBERS if key in given):
        notes[key] = values = _shaped(f"from_log.{key}", given[key], NUMBERS[key], sizes)
        if key == "class_counts":
            sizes["class"] = int(values.max(initial=1))
            sizes["chain"] = len(values) * sizes["class"]
        if key in _INDICES:
            wrong = ~np.isin(values, np.arange(sizes.get(_INDICES[key], 0)))
            checks.forbid(f"from_log.{key}", NUMBERS[key], values, wrong, "not an index")
            notes[key] = values.astype(np.int64)
        if key in _LAWS and not (
            values.size and values.min() >= 0 and checks.sums_to_one(values.sum(-1), True).all()
        ):
            raise ModelError(f"from_log.{key} must hold chances, in rows that sum to 1")
    if (hidden := notes.keys() & _HIDDEN) and (missing := {*_HIDDEN, "draws"} - notes.keys()):
        raise ModelError(f"from_log has {min(hidden)}, so it needs {min(missing)}")
    return notes


def _shaped(field: str, value: Any, axes: tuple[str, ...], sizes: dict[str, int]) -> Floats:
    """In a file, all axes but the first are in one line. The first may set its size."""
    value = (
        value.reshape(len(value), -1) if isinstance(value, np.ndarray) and value.ndim > 2 else value
    )
    values = checks.array(field, value, (axes[0], "cell")[: len(axes)])
    shape = sizes.setdefault(axes[0], len(values)), *(sizes.get(axis, 0) for axis in axes[1:])
    if len(values) != shape[0] or values.size != np.prod(shape):
        raise ModelError(
            f"{field} has shape {values.shape}; expected {shape}, for [{', '.join(axes)}]"
        )
    values.flags.writeable = False
    return values.reshape(shape)
