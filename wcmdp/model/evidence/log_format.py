"""How a fit read its log, so that a later log or a roster can be read in the same way."""

from dataclasses import dataclass
from typing import NamedTuple


class ColumnNames(NamedTuple):
    """Each role's columns in the log. A role has none if the log had none, and None if unknown."""

    arm: tuple[str, ...] | None = None
    epoch: tuple[str, ...] | None = None
    state: tuple[str, ...] | None = None
    action: tuple[str, ...] | None = None
    type: tuple[str, ...] | None = None
    next_state: tuple[str, ...] | None = None

    def by_role(self) -> dict[str, list[str]]:
        """Return the names for each role whose columns are known."""
        return {role: list(names) for role, names in self._asdict().items() if names is not None}


ROLES = ColumnNames._fields


class ReadOptions(NamedTuple):
    """The arguments of `estimate` that say what the rows mean. None stands for the default."""

    recorded: str | None = None
    gaps: str | None = None
    repeats: str | None = None
    leavers: str | None = None
    step: str | None = None  # as the fit settled it, such as "1" or "3 months"

    def by_name(self) -> dict[str, str]:
        """Return the options that have a value."""
        return {name: value for name, value in self._asdict().items() if value is not None}


class StoredClock(NamedTuple):
    """With the step, all that a `Clock` needs; and the time at which the log began."""

    spelling: str
    calendar: int | None
    first_time: str


@dataclass(frozen=True)
class LogFormat:
    """How a log was read. A field is None if the model's file does not have it.

    So a new field needs a default, for earlier files, and a key in `from_log.py`.
    """

    columns: ColumnNames = ColumnNames()  # noqa: RUF009 (a tuple, so it can be shared)
    options: ReadOptions = ReadOptions()  # noqa: RUF009
    bins: tuple[float, ...] | None = None  # the edges between states; empty if it had labels
    absorbing: tuple[int, ...] | None = None  # the indices of the states that no arm leaves
    # The labels in the log's column of types, if hidden types gave the model other ones.
    recorded_types: tuple[str, ...] | None = None
    clock: StoredClock | None = None
    missing: tuple[str, ...] | None = None  # the codes for "not measured"
    decimal: str | None = None  # the decimal mark, if it was given
    unlogged: str | None = None  # the action that made the moves which rest cannot make

    def types_in_log(self, model_types: tuple[str, ...]) -> tuple[str, ...]:
        """Return the labels that the log's column of types has, for a model with these types."""
        return model_types if self.recorded_types is None else self.recorded_types
