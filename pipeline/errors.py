"""How the command reports what went wrong."""


class UsageError(Exception):
    """Something that the user can put right. The command prints it as one line."""


class ClusterError(Exception):
    """Ray failed outside any one cell, so the run cannot go on."""


class TaskError(Exception):
    """What went wrong on a worker, as text."""


def describe(error: BaseException) -> str:
    """Return an error's text on one line, after its type where the text would not stand alone."""
    text = " ".join(str(error).split())
    package = type(error).__module__.partition(".")[0]
    if package in ("wcmdp", "pipeline") or type(error) is ValueError:
        return text
    return f"{type(error).__name__}: {text}"


def describe_death(solver: str) -> str:
    """Return the advice for a task that took its worker down at every try."""
    other_solver = "highs" if solver == "structured" else "structured"
    return (
        "its worker died at every try, so the same command would fail again. Most likely the "
        f"solver {solver!r} crashed: try solver={other_solver}. Otherwise the worker ran out of "
        "memory, or a plug-in ended it"
    )
