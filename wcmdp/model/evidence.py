"""What a fitted model keeps of its log: enough to know the posterior of its transitions."""

import hashlib
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from wcmdp import checks
from wcmdp.arrays import Floats, Ints
from wcmdp.errors import ModelError

AXES = ("type", "action", "state", "next")


@dataclass(frozen=True, eq=False)
class Evidence:
    """Its fields have the names of `Model`'s arguments, which are a file's keys too."""

    counts: Ints  # [type, action, state, next], the logged moves
    prior: float | None  # the weight of what rows are shrunk to, if it was given
    prior_transitions: Floats | None  # [type or 1, action, state, next], the template's

    @cached_property
    def digest(self) -> str:
        rows = b"" if self.prior_transitions is None else self.prior_transitions.tobytes()
        return hashlib.sha256(self.counts.tobytes() + rows + repr(self.prior).encode()).hexdigest()


def read_evidence(
    counts: Any, prior: Any, prior_transitions: Any, sizes: Ints, actions: int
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
    return Evidence(counts.astype(np.int64), prior, rows)


def _rows(field: str, value: Any, shape: tuple[int, ...], shared: bool = False) -> Floats:
    values = checks.array(field, value, AXES)
    checks.expect_shape(
        field, values, AXES, (1, *shape[1:]) if shared and len(values) == 1 else shape
    )
    checks.forbid(field, AXES, values, values < 0, "below 0")
    return values
