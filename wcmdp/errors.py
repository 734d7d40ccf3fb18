"""The errors that the library raises."""


class ModelError(ValueError):
    """A model, or a setting of a family, is wrong."""


class NotApplicableError(ValueError):
    """A policy or method does not apply to this model."""


class TooLargeError(ValueError):
    """A computation would pass a stated size limit."""


class InfeasibleActionError(RuntimeError):
    """A policy returned actions that the model does not admit."""


class SolverError(RuntimeError):
    """No solver gave a certified optimum."""
