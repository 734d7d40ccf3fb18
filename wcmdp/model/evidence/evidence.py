"""What a fitted model keeps of its log: enough to know the posterior of its transitions."""

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from wcmdp import checks
from wcmdp.arrays import Bools, Floats, Ints
from wcmdp.errors import ModelError
from wcmdp.model.evidence.from_log import (
    AXES,
    checked_mapping,
    mapping_to_record,
    record_to_mapping,
)
from wcmdp.model.evidence.read_only import ReadOnlyArrays, read_only
from wcmdp.model.evidence.record import Findings, FitRecord, Mixture

LARGEST_COUNT = 2**53  # counts are read as floats, which hold every whole number up to this


@dataclass(frozen=True, eq=False)
class Evidence(ReadOnlyArrays):
    """The logged moves, their prior, and the record of the fit.

    `counts`, `prior`, `prior_transitions` and `from_log` are `Model`'s arguments of those names.
    """

    counts: Ints  # [type, action, state, next], the logged moves
    prior: float | None  # the weight of what rows are shrunk to, if it was given
    # [type or 1, action, state, next], the template's. An action that it left open has zeros.
    prior_transitions: Floats | None
    record: FitRecord | None = None  # None if the model was given no `from_log`

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "from_log" in state:  # release 0.3.0 pickled the record in the files' form
            state = dict(state)
            from_log = state.pop("from_log")
            state["record"] = None if from_log is None else mapping_to_record(from_log)
        super().__setstate__(state)

    @property
    def from_log(self) -> dict[str, Any] | None:
        """The record in the files' form. Changing what this returns does not change the record."""
        return None if self.record is None else record_to_mapping(self.record)

    @property
    def findings(self) -> Findings:
        return Findings() if self.record is None else self.record.findings

    @property
    def refits(self) -> Floats | None:
        return None if self.record is None else self.record.refits

    @property
    def mixture(self) -> Mixture | None:
        return None if self.record is None else self.record.mixture

    @cached_property
    def absorbing(self) -> Bools:
        """[state], whether no arm leaves it.

        With nothing but counts to go by, those are the states that were entered and never left.
        """
        if self.record is None and self.prior_transitions is None:
            was_entered = self.counts.any(axis=(0, 1, 2))
            was_left = self.counts.any(axis=(0, 1, 3))
            return read_only(np.asarray(was_entered & ~was_left))
        listed = None if self.record is None else self.record.log_format.absorbing
        states = np.arange(self.counts.shape[-1])
        return read_only(np.isin(states, listed or ()))

    @cached_property
    def observations(self) -> Floats:
        """[type, action, state], how many seen moves each row's data are worth."""
        if self.findings.observations is not None:
            return self.findings.observations
        return read_only(np.asarray(self.counts.sum(axis=-1)))

    @cached_property
    def digest(self) -> str:
        """A hash of the numbers that the posterior's draws depend on."""
        arrays = [self.counts, self.prior_transitions, self.absorbing, self.refits]
        if self.mixture is not None:
            arrays += [self.mixture.drawn_transitions, self.mixture.drawn_memberships]
        content = b"".join(values.tobytes() for values in arrays if values is not None)
        return hashlib.sha256(content + repr(self.prior).encode()).hexdigest()


def read_evidence(
    counts: ArrayLike | None,
    prior: float | None,
    prior_transitions: ArrayLike | None,
    from_log: Mapping[str, Any] | None,
    sizes: Ints,
    actions: int,
) -> Evidence | None:
    """Check these arguments of `Model`, and return them as one value, or None without counts.

    `sizes` has each type's number of states, and `actions` is the number of actions.
    """
    if counts is None:
        if prior is not None or prior_transitions is not None:
            raise ModelError("prior and prior_transitions go with counts, which are missing")
        return None
    if (sizes != sizes[0]).any():
        raise ModelError("counts needs every type to have the same number of states")
    n_states = int(sizes[0])
    shape = (len(sizes), actions, n_states, n_states)
    return Evidence(
        counts=_read_counts(counts, shape),
        prior_transitions=_read_prior_transitions(prior_transitions, shape),
        prior=None if prior is None else checks.number("prior", prior, 0),
        record=None if from_log is None else mapping_to_record(checked_mapping(from_log, shape)),
    )


def _read_counts(value: ArrayLike, shape: tuple[int, ...]) -> Ints:
    counts = checks.array("counts", value, AXES)
    checks.expect_shape("counts", counts, AXES, shape)
    checks.forbid("counts", AXES, counts, counts < 0, "below 0")
    is_no_count = (counts % 1 > 0) | (counts > LARGEST_COUNT)
    checks.forbid("counts", AXES, counts, is_no_count, "not a count")
    return counts.astype(np.int64)


def _read_prior_transitions(value: ArrayLike | None, shape: tuple[int, ...]) -> Floats | None:
    if value is None:
        return None
    rows = checks.array("prior_transitions", value, AXES)
    if len(rows) == 1:  # all types share them
        shape = (1, *shape[1:])
    checks.expect_shape("prior_transitions", rows, AXES, shape)
    checks.forbid("prior_transitions", AXES, rows, rows < 0, "below 0")
    sums = rows.sum(axis=-1)
    is_open = ~np.asarray(rows.any(axis=(0, 2, 3)))
    is_wrong = ~checks.sums_to_one(sums, False) & ~is_open[:, None]
    checks.forbid("the sum of prior_transitions", AXES[:-1], sums, is_wrong, "not 1")
    return rows
