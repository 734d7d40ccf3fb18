"""The errors and warnings that the library raises."""

from typing import NamedTuple


class Fault(NamedTuple):
    """An error about one entry, in parts, so that a caller can add what it knows of the place."""

    field: str
    at: dict[str, int | str]  # the index on each axis; a type is given by its label, in quotes
    complaint: str = ""
    value: object = None  # the entry itself, if the complaint is that it is no number

    @property
    def place(self) -> str:
        """The field and the indices as text, such as `transitions[action=1, state=3]`."""
        indices = ", ".join(f"{axis}={index}" for axis, index in self.at.items())
        return f"{self.field}[{indices}]" if indices else self.field

    def error(self) -> "ModelError":
        """Return the error that states this fault, and carries it."""
        return ModelError(f"{self.place} {self.complaint}", fault=self)


class ModelError(ValueError):
    """A model, a setting or an argument is wrong. The message names the place and the value."""

    def __init__(self, *args: object, fault: Fault | None = None) -> None:
        super().__init__(*args)
        self.fault = fault


class NotApplicableError(ValueError):
    """A policy or method does not apply to this model."""


class TooLargeError(ValueError):
    """A computation would pass a stated size limit."""


class ModelTooLargeError(ModelError, TooLargeError):
    """A model is refused for its size alone."""


class InfeasibleActionError(RuntimeError):
    """A policy returned actions that the model does not admit."""


class SolverError(RuntimeError):
    """No solver gave a certified optimum."""


class IdleBudgetWarning(UserWarning):
    """A budget can never bind, as when it was typed as a count."""


class StartWarning(UserWarning):
    """Rounding the start to whole arms has moved the bound."""


class LevelWarning(UserWarning):
    """No population can break a target's level, or none can meet it, as when it is in percent."""


class LogWarning(UserWarning):
    """Something in a log is in doubt: how to read it, or whether the fit's assumptions hold."""


class CheckWarning(LogWarning):
    """A log fails a check of what the fit assumes."""
