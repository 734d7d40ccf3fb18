"""In words: whether the plan meets the targets, and what it would take."""

import math
from decimal import ROUND_CEILING, Context

import numpy as np

from wcmdp.lp.relaxation import Relaxation
from wcmdp.lp.targets import can_be_met, least_budget
from wcmdp.model import Model

DIGITS = 6


def out_of_reach(model: Model, root: Relaxation, solver: str) -> str | None:
    """A clause, if no plan can meet the targets on these budgets."""
    if not root.excess.any() or can_be_met(model, solver):
        return None
    return cannot_be_met(model, root, least_budgets(model, solver))


def least_budgets(model: Model, solver: str) -> tuple[float, ...]:
    return tuple(least_budget(model, j, solver=solver) for j in range(model.n_resources))


def cannot_be_met(model: Model, root: Relaxation, least: tuple[float, ...]) -> str:
    enough = [
        f"{rounded_up(budget)} per arm of resource {name!r}"
        for name, budget in zip(model.resources, least, strict=True)
        if budget < math.inf
    ]
    mend = "more of any one budget would not be enough, so give a later start or a looser level"
    if enough:
        mend = f"the least budget that would is {', or '.join(enough)}"
    return f"no plan can meet the targets: this one misses {misses(model, root)}; {mend}"


def misses(model: Model, root: Relaxation) -> str:
    clauses = []
    for name, excess in zip(model.targets, root.excess.T, strict=True):
        if len(epochs := root.epoch + np.flatnonzero(excess)):
            when = (
                f"{len(epochs):,} epochs from epoch {epochs[0]}"
                if len(epochs) > 1
                else f"epoch {epochs[0]}"
            )
            clauses.append(f"the target {name!r} in {when}, by up to {excess.max():.3g}")
    return ", and ".join(clauses)


def rounded_up(value: float, digits: int = DIGITS) -> str:
    """So that a printed bound is still a bound, and a printed budget still enough."""
    exact = Context(digits, ROUND_CEILING).create_decimal(f"{value:.12g}")
    return f"{float(exact):g}"
