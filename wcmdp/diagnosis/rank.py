"""The rank test of the paper's Definition 1, at epochs 1, …, T − 1.

C*(t) has full rank just when moving arms between the planned actions of the same state can change
the use of each saturated budget independently. So the test sees only a plan's *pattern*, and it
can only gain from more planned pairs and fewer saturated budgets.
"""

from typing import NamedTuple

import numpy as np

from wcmdp.arm import Arm
from wcmdp.arrays import Bools, Floats, Ints
from wcmdp.kernels.simplex.linear_update import budget_directions
from wcmdp.limits import CERTIFICATE, MASS
from wcmdp.model import Model

NAMED = 3  # labels in a sentence


class Pattern(NamedTuple):
    planned: Bools  # [epoch, state, action]
    saturated: Bools  # [epoch, resource], the paper's J*

    def split(self) -> Bools:
        """[epoch, state]: the states with several planned actions, the paper's S⁰."""
        return np.asarray(self.planned.sum(axis=2) > 1)


class RankFailure(NamedTuple):
    epoch: int
    reason: str


def pattern_of(arm: Arm, plan: Floats) -> Pattern:
    constrains = arm.costs.max(axis=2)[arm.cost_layer] > 0  # as in the kernel, 0 ≤ 0 does not
    return Pattern(plan > MASS, constrains & (arm.exact | (arm.unused(plan) <= CERTIFICATE)))


def dependent_budgets(arm: Arm, pattern: Pattern) -> dict[int, int]:
    """For each epoch that fails, the first saturated resource that depends on the earlier ones."""
    # With these budgets the kernel finds just the pattern's saturated, whatever the masses.
    marked = np.where(pattern.saturated, 0.0, np.inf)
    scratch, failures = np.empty(arm.costs.shape[1:]), {}
    known: dict[tuple[int, bytes, bytes], int] = {}  # long horizons repeat a few patterns
    for epoch in range(1, len(pattern.planned)):
        planned = pattern.planned[epoch].ravel()
        key = (arm.cost_layer[epoch], planned.tobytes(), pattern.saturated[epoch].tobytes())
        if key not in known:
            known[key] = budget_directions(
                arm, epoch, planned.astype(float), marked[epoch], scratch
            )
        if known[key] >= 0:
            failures[epoch] = known[key]
    return failures


def narrowly_non_degenerate(pattern: Pattern) -> bool:
    """Whether each epoch from 1 on has |J*| ≤ 1 and |S⁰| ≥ 1."""
    passes = (pattern.saturated.sum(axis=1) <= 1) & pattern.split().any(axis=1)
    return bool(passes[1:].all())


def describe(model: Model, pattern: Pattern, failures: dict[int, int]) -> tuple[RankFailure, ...]:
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
    if len(earlier := np.flatnonzero(saturated[:resource])):
        reason += f" independently of {_listed('resource', model.resources, earlier)}"
    return reason


def _listed(noun: str, labels: tuple[str, ...], indices: Ints) -> str:
    names = ", ".join(repr(labels[index]) for index in indices[:NAMED])
    more = f" and {len(indices) - NAMED} more" if len(indices) > NAMED else ""
    return f"{noun}{'s' * (len(indices) > 1)} {names}{more}"
