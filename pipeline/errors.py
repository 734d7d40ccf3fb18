"""How the command reports what went wrong."""


class UsageError(Exception):
    """Something that the user can put right. The command prints it as one line."""


class ClusterError(Exception):
    """Ray failed outside any one cell, so the run cannot go on."""


class TaskError(Exception):
    """What went wrong on a worker, as text."""


def describe(error: BaseException) -> str:
    """An error on one line. Its type is named only where the text would not stand alone."""
    text = " ".join(str(error).split())
    ours = type(error).__module__.partition(".")[0] in ("wcmdp", "pipeline")
    return text if ours or type(error) is ValueError else f"{type(error).__name__}: {text}"
