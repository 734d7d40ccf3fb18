"""Warnings that point at the user's line of code, not at one in the library."""

import sys
import traceback
import warnings
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager

from wcmdp.errors import CheckWarning, IdleBudgetWarning, LevelWarning


def warn(message: str | Warning, category: type[Warning] = UserWarning) -> None:
    """Issue a warning from the innermost caller that is outside the package `wcmdp`."""
    library_frames = 0
    for frame, _ in traceback.walk_stack(sys._getframe()):
        package = str(frame.f_globals.get("__package__"))
        is_replace = frame.f_globals.get("__name__") == "dataclasses"  # which builds a Model
        if package.partition(".")[0] != "wcmdp" and not is_replace:
            break
        library_frames += 1
    warnings.warn(message, category, stacklevel=1 + library_frames)


def without_budget_warnings() -> AbstractContextManager[object]:
    """Models that are built in this block do not warn of budgets that cannot bind."""
    return warnings.catch_warnings(action="ignore", category=IdleBudgetWarning)


def without_level_warnings() -> AbstractContextManager[object]:
    """Models that are built in this block do not warn of levels that are always or never met."""
    return warnings.catch_warnings(action="ignore", category=LevelWarning)


@contextmanager
def without_repeated_warnings() -> Iterator[None]:
    """For models whose budgets and levels are those of another, which does the warning."""
    with without_budget_warnings(), without_level_warnings():
        yield


def without_log_warnings() -> AbstractContextManager[object]:
    """In this block `estimate` does not warn of failed checks, as its caller shows them."""
    return warnings.catch_warnings(action="ignore", category=CheckWarning)
