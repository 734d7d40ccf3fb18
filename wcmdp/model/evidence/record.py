"""What a fit keeps besides the logged moves: its log's format, its findings, and its draws."""

from dataclasses import dataclass, field

import numpy as np

from wcmdp.arrays import Floats, Ints
from wcmdp.model.evidence.log_format import LogFormat
from wcmdp.model.evidence.read_only import ReadOnlyArrays


@dataclass(frozen=True, eq=False)
class Backtest(ReadOnlyArrays):
    """The states' shares in a log's later epochs: as a fit of the earlier ones has them, and real.

    A *point* is an epoch, or a few in a row.
    """

    epochs: Floats  # [point], counted from the log's start
    rows: Floats  # [point], how many the shares are of
    forecast: Floats  # [point, state]
    actual: Floats  # [point, state]


@dataclass(frozen=True, eq=False)
class Findings(ReadOnlyArrays):
    """What a fit found and doubted. A field is None if the fit or its file does not have it."""

    doubts: tuple[str, ...] | None = None  # a sentence on each check that failed
    cannot_tell: tuple[str, ...] | None = None  # on why the log cannot tell an action's effect
    hidden_types: tuple[str, ...] | None = None  # a sentence on each hidden type
    # [type, action, state], how many seen moves each row's data are worth. A plain fit has none,
    # as its counts tell.
    observations: Floats | None = None
    # The states' shares at some points in time, in the log and as the fit predicts them.
    epochs: Floats | None = None  # [point]
    logged_shares: Floats | None = None  # [point, state]
    predicted_shares: Floats | None = None  # [point, state]
    backtest: Backtest | None = None


@dataclass(frozen=True, eq=False)
class Mixture(ReadOnlyArrays):
    """A fit with hidden types: a mixture of Markov chains within each of the log's types.

    The log's types are the *recorded* ones, and each is a mixture of latent *classes*. The model's
    types are those that a planner can *assign* to arms: one for each class, and then `unsure`. A
    recorded type with one class has one assigned type. Class axes are padded to the longest.
    """

    class_counts: Ints  # [recorded type], its number of classes
    recorded: Ints  # [assigned type], the recorded type that it is a part of
    first_chances: Floats  # [recorded type, class, state], of the class with that first state
    class_transitions: Floats  # [recorded type, class, action, state, next]
    blend: Floats  # [assigned type, state, class], each class's weight in that type's row
    drawn_transitions: Floats  # [draw, recorded type, class, action, state, next]
    # [draw, assigned type, state or unseen, class], the chance that an arm which starts there is
    # of that class.
    drawn_memberships: Floats

    @property
    def new_arm_types(self) -> Ints:
        """[recorded type], the type that is assigned to an arm without a history."""
        return last_assigned_types(self.recorded, len(self.class_counts))


def last_assigned_types(recorded: Ints, n_recorded: int) -> Ints:
    """Return the last assigned type of each recorded one: `unsure`, or else its only one."""
    return np.searchsorted(recorded, np.arange(n_recorded), "right") - 1


@dataclass(frozen=True, eq=False)
class FitRecord(ReadOnlyArrays):
    """All that a file keeps under `from_log`. It has at most one of `refits` and `mixture`."""

    log_format: LogFormat = field(default_factory=LogFormat)
    findings: Findings = field(default_factory=Findings)
    refits: Floats | None = None  # with gaps: [draw, type, action, state, next]
    mixture: Mixture | None = None  # with hidden types
