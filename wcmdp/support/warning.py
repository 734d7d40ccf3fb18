"""Warnings that name the user's line, not one of ours."""

import sys
import traceback
import warnings
from contextlib import AbstractContextManager
from itertools import takewhile
from typing import Any

from wcmdp.errors import IdleBudgetWarning, LogWarning


def warn(message: str | Warning, category: type[Warning] = UserWarning) -> None:
    packages = (
        frame.f_globals.get("__package__") for frame, _ in traceback.walk_stack(sys._getframe())
    )
    ours = takewhile(lambda name: str(name).partition(".")[0] == "wcmdp", packages)
    warnings.warn(message, category, stacklevel=1 + len(list(ours)))


def without_budget_warnings() -> AbstractContextManager[Any]:
    """Models that are built in this block do not warn of budgets that cannot bind."""
    return warnings.catch_warnings(action="ignore", category=IdleBudgetWarning)


def without_log_warnings() -> AbstractContextManager[Any]:
    """For a caller of `estimate` that shows the failed checks itself."""
    return warnings.catch_warnings(action="ignore", category=LogWarning)
