"""The rank test of the paper's Definition 1, at epochs 1, …, T − 1.

C*(t) has full rank just when moving arms between the planned actions of the same state can change
the use of each saturated budget independently. So the test sees only a plan's *pattern*, and it
can only gain from more planned pairs and fewer saturated budgets.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from wcmdp.arm import Arm
from wcmdp.arrays import Bools, Floats, Ints
from wcmdp.kernels.simplex.linear_update import budget_directions
from wcmdp.limits import CERTIFICATE, MASS
from wcmdp.model import Model

MAX_NAMED = 3  # labels or failures that are spelt out; more would make the text hard to read


@dataclass(frozen=True, eq=False)
class Pattern:
    """Which of a plan's constraints hold with equality."""

    planned: Bools  # [epoch, state, action], whether the pair has mass
    saturated: Bools  # [epoch, resource], whether the budget is used up; the paper's J*

    def split(self) -> Bools:
        """Return whether each state [epoch, state] has several planned actions; the paper's S⁰."""
        return np.asarray(self.planned.sum(axis=2) > 1)


class RankFailure(NamedTuple):
    """An epoch that fails the rank test, and why, in the model's labels."""

    epoch: int
    reason: str


def pattern_of(arm: Arm, plan: Floats) -> Pattern:
    """Return the pattern of a plan [epoch, state, action].

    As in the kernel, a resource that no action uses is not saturated: 0 ≤ 0 constrains nothing.
    """
    has_costs = arm.costs.max(axis=2)[arm.cost_layer] > 0
    is_used_up = arm.exact | (arm.unused(plan) <= CERTIFICATE)
    return Pattern(planned=plan > MASS, saturated=has_costs & is_used_up)


def dependent_budgets(arm: Arm, pattern: Pattern) -> dict[int, int]:
    """Map each epoch that fails to its first saturated resource that depends on earlier ones."""
    # With these budgets, the kernel takes just the pattern's as saturated, whatever the masses.
    budgets = np.where(pattern.saturated, 0.0, np.inf)
    scratch = np.empty(arm.costs.shape[1:])
    verdicts: dict[tuple[int, bytes, bytes], int] = {}  # long horizons repeat a few patterns
    failures = {}
    for epoch in range(1, len(pattern.planned)):
        planned = pattern.planned[epoch].ravel()
        key = (arm.cost_layer[epoch], planned.tobytes(), pattern.saturated[epoch].tobytes())
        if key not in verdicts:
            masses = planned.astype(float)
            verdicts[key] = budget_directions(arm, epoch, masses, budgets[epoch], scratch)
        resource = verdicts[key]  # negative at full rank
        if resource >= 0:
            failures[epoch] = resource
    return failures


def narrowly_non_degenerate(pattern: Pattern) -> bool:
    """Return whether each epoch from 1 on has |J*| ≤ 1 and |S⁰| ≥ 1."""
    passes = (pattern.saturated.sum(axis=1) <= 1) & pattern.split().any(axis=1)
    return bool(passes[1:].all())


def describe(model: Model, pattern: Pattern, failures: dict[int, int]) -> tuple[RankFailure, ...]:
    """Put the result of `dependent_budgets` into words."""
    split = pattern.split()
    return tuple(
        RankFailure(epoch, _reason(model, resource, pattern.saturated[epoch], split[epoch]))
        for epoch, resource in failures.items()
    )


def _reason(model: Model, resource: int, saturated: Bools, split: Bools) -> str:
    used_up = f"the budget of resource {model.resources[resource]!r} is used up"
    if not split.any():
        return f"{used_up}, and no state is split between actions"
    states = _listed("state", model.states, np.flatnonzero(split))
    reason = f"{used_up}, and moving arms between the planned actions of {states} cannot adjust it"
    earlier_resources = np.flatnonzero(saturated[:resource])
    if len(earlier_resources):
        reason += f" independently of {_listed('resource', model.resources, earlier_resources)}"
    return reason


def _listed(noun: str, labels: tuple[str, ...], indices: Ints) -> str:
    """Return a phrase such as "states 'a', 'b', 'c' and 2 more"."""
    plural = "s" if len(indices) > 1 else ""
    names = ", ".join(repr(labels[index]) for index in indices[:MAX_NAMED])
    more = f" and {len(indices) - MAX_NAMED} more" if len(indices) > MAX_NAMED else ""
    return f"{noun}{plural} {names}{more}"
