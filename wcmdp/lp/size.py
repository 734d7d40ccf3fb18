"""Tell, before any solve, that a relaxation has too many budget rows for the default solver."""

import numpy as np

from wcmdp.arm import Arm, pack, select
from wcmdp.lp.targets import with_penalties
from wcmdp.model import Model
from wcmdp.solvers.simplex.structured import (
    MAX_HANDED_OVER,
    MAX_SINGLE_ROWS,
    StructuredSolver,
    check_rows,
)
from wcmdp.solvers.types.equal_types import find_originals
from wcmdp.solvers.types.many_types import are_many, find_types


def check_size(model: Model, solver: str) -> None:
    """Raise the `TooLargeError` that `relax` would. An ordinary model costs no time here."""
    variables = model.horizon * model.n_states * model.n_actions
    rows = model.horizon * (model.n_resources + len(model.targets))
    if solver == "structured" and rows > MAX_SINGLE_ROWS and variables > MAX_HANDED_OVER:
        _check(pack(with_penalties(model)))


def _check(arm: Arm) -> None:
    """Check the arm as the solver meets it, with its equal types merged."""
    bounds = find_types(arm)
    originals = None if bounds is None else find_originals(arm, bounds)
    if originals is not None:
        _check(select(arm, np.unique(originals)))
        return
    check_rows(arm)
    has_many_types = bounds is not None and are_many(bounds)
    if not arm.plain and not has_many_types and arm.rewards.size > MAX_HANDED_OVER:
        # No method takes carry or targets at this size, which the solver says before any work.
        StructuredSolver(arm).solve(0, np.zeros((1, arm.states)), depth=1)
