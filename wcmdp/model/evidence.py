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
WORDS = ("doubts", "arm_columns", "epoch_columns", "state_columns", "type_columns")
NUMBERS = {
    "absorbing": ("place",),
    "bins": ("edge",),
    "epochs": ("point",),
    "logged_shares": ("point", "state"),
    "model_shares": ("point", "state"),
    "observations": AXES[:-1],
    "draws": ("draw", "cell"),
}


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
        arrays = (self.counts, self.prior_transitions, self.absorbing, self.note("draws"))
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


def _notes(given: Any, shape: tuple[int, ...]) -> dict[str, Any]:
    if not isinstance(given, Mapping) or set(given) - {*WORDS, *NUMBERS}:
        raise ModelError(
            f"from_log must be a mapping with keys among {', '.join([*WORDS, *NUMBERS])}"
        )
    notes: dict[str, Any] = {key: list(map(str, given[key])) for key in WORDS if key in given}
    sizes = dict(zip(AXES, shape, strict=True)) | {"cell": int(np.prod(shape))}
    for key in (key for key in NUMBERS if key in given):
        value, axes, field = given[key], NUMBERS[key], f"from_log.{key}"
        if key == "draws" and isinstance(value, np.ndarray) and value.ndim > 2:
            value = value.reshape(len(value), -1)
        notes[key] = values = checks.array(field, value, axes)
        wanted = [
            sizes.setdefault(axis, size) for axis, size in zip(axes, values.shape, strict=True)
        ]
        checks.expect_shape(field, values, axes, wanted)
        values.flags.writeable = False
    if "absorbing" in notes:
        wrong = ~np.isin(places := notes["absorbing"], np.arange(shape[-1]))
        checks.forbid(
            "from_log.absorbing", NUMBERS["absorbing"], places, wrong, "not a state's index"
        )
    if "draws" in notes:
        notes["draws"] = draws = notes["draws"].reshape(-1, *shape)
        if not len(draws) or draws.min() < 0 or not checks.sums_to_one(draws.sum(-1), True).all():
            raise ModelError("from_log.draws must hold transitions, whose rows sum to 1")
    return notes


def _rows(field: str, value: Any, shape: tuple[int, ...], shared: bool = False) -> Floats:
    values = checks.array(field, value, AXES)
    checks.expect_shape(
        field, values, AXES, (1, *shape[1:]) if shared and len(values) == 1 else shape
    )
    checks.forbid(field, AXES, values, values < 0, "below 0")
    return values
