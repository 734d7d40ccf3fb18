"""What a fitted model keeps of its log: enough to know the posterior of its transitions."""

from typing import Any

import numpy as np

from wcmdp import checks
from wcmdp.arrays import Floats, Ints
from wcmdp.errors import ModelError

AXES = ("type", "action", "state", "next")


def read_counts(
    counts: Any, prior: Any, prior_transitions: Any, sizes: Ints, actions: int
) -> dict[str, Any]:
    """The three fields, checked. `sizes` has each type's number of states."""
    if counts is None:
        if prior is not None or prior_transitions is not None:
            raise ModelError("prior and prior_transitions go with counts, which are missing")
        return dict.fromkeys(("counts", "prior", "prior_transitions"))
    if (sizes != sizes[0]).any():
        raise ModelError("counts needs every type to have the same number of states")
    shape = (len(sizes), actions, int(sizes[0]), int(sizes[0]))
    counts = _rows("counts", counts, shape)
    checks.forbid("counts", AXES, counts, (counts % 1 > 0) | (counts > 2**53), "not a count")
    if (rows := prior_transitions) is not None:
        rows = _rows("prior_transitions", rows, shape, shared=True)
        wrong = ~checks.sums_to_one(sums := rows.sum(axis=-1), False)
        checks.forbid("the sum of prior_transitions", AXES[:-1], sums, wrong, "not 1")
    return {
        "counts": counts.astype(np.int64),
        "prior": None if prior is None else checks.number("prior", prior, 0),
        "prior_transitions": rows,
    }


def _rows(field: str, value: Any, shape: tuple[int, ...], shared: bool = False) -> Floats:
    values = checks.array(field, value, AXES)
    checks.expect_shape(
        field, values, AXES, (1, *shape[1:]) if shared and len(values) == 1 else shape
    )
    checks.forbid(field, AXES, values, values < 0, "below 0")
    return values
