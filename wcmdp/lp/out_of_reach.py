"""In words: whether the plan meets the targets, and what it would take."""

import math
from decimal import ROUND_CEILING, Context

import numpy as np

from wcmdp.lp.relaxation import Relaxation
from wcmdp.lp.targets import can_be_met, least_on_average
from wcmdp.model import Model

PRINTED_DIGITS = 6
TRUSTED_DIGITS = 12  # the rest is round-off, which must not turn 0.2 into 0.200001


def out_of_reach(model: Model, root: Relaxation, solver: str) -> str | None:
    """Return a clause that says so, if no plan can meet the targets on the model's budgets."""
    if not root.excess.any() or can_be_met(model, solver):
        return None
    return describe_out_of_reach(model, root, least_budgets(model, solver))


def least_budgets(model: Model, solver: str) -> tuple[float, ...]:
    """Return each resource's least budget, with the others as they are."""
    resources = range(model.n_resources)
    return tuple(least_on_average(model, resource, solver) for resource in resources)


def describe_out_of_reach(model: Model, root: Relaxation, least: tuple[float, ...]) -> str:
    """Say that no plan can meet the targets, and what would. `least` is the `least_budgets`."""
    enough = [
        f"{rounded_up(budget)} per arm of resource {name!r}"
        for name, budget in zip(model.resources, least, strict=True)
        if budget < math.inf
    ]
    if enough:
        advice = f"the least budget that would is {', or '.join(enough)}"
    else:
        advice = (
            "more of any one budget would not be enough, so give a later start or a looser level"
        )
    misses = describe_misses(model, root)
    return f"no plan can meet the targets: this one misses {misses}; {advice}"


def describe_misses(model: Model, root: Relaxation) -> str:
    """Say which targets the plan misses, when, and by how much."""
    clauses = []
    for name, excess in zip(model.targets, root.excess.T, strict=True):
        epochs = root.epoch + np.flatnonzero(excess)
        if not len(epochs):
            continue
        when = f"epoch {epochs[0]}"
        if len(epochs) > 1:
            when = f"{len(epochs):,} epochs from {when}"
        clauses.append(f"the target {name!r} in {when}, by up to {excess.max():.3g}")
    return ", and ".join(clauses)


def rounded_up(value: float, digits: int = PRINTED_DIGITS) -> str:
    """Print a number rounded up, so that a bound is still a bound, and a budget still enough."""
    rounded = Context(digits, ROUND_CEILING).create_decimal(f"{value:.{TRUSTED_DIGITS}g}")
    return f"{float(rounded):g}"
