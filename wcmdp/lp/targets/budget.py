"""The least budget that meets the targets: the first root of the least excess (see `excess`)."""

import math

import numpy as np

from wcmdp.arm import Arm, pack
from wcmdp.errors import ModelError, SolverError
from wcmdp.limits import CERTIFICATE
from wcmdp.lp.targets.decomposition import (
    least_amount,
    some_plan_meets_targets,
    suits_decomposition,
)
from wcmdp.lp.targets.excess import NO_EXCESS, excess_and_prices, newton_trials, without_rewards
from wcmdp.model import Model
from wcmdp.model.budgets import beside_exact
from wcmdp.model.states import positions


def least_on_average(model: Model, resource: int, solver: str) -> float:
    """Return the least budget for each arm and epoch at which a plan meets all targets."""
    return least_budget_from(model, resource, epoch=0, balance=0.0, solver=solver)


def resource_of(model: Model, resource: int | str) -> int:
    """Return the index of the resource whose least budget is asked for, or refuse the question."""
    if not model.targets:
        raise ModelError("the model has no targets, so every budget meets them; give targets=")
    by = "label" if isinstance(resource, str) else "index"
    return int(positions("resource", [resource], model.resources, by)[0])


def least_budget_from(
    model: Model, resource: int, epoch: int, balance: float, solver: str
) -> float:
    """Return `least_on_average` from an epoch on, with a balance per arm of that resource in hand.

    A negative balance is a debt, which that epoch's budget must pay.
    """
    arm = _pack_with_unit_penalties(model).between(epoch)
    one_unit = np.zeros(arm.budgets.shape)  # of this resource in every epoch, scaled
    one_unit[:, resource] = 1 / arm.cost_scale[:, resource]

    # The search starts from the balance, and from what the exact budgets may take of the resource.
    lowest_budget = beside_exact(model, resource, epoch) + max(-balance, 0.0)
    budgets = arm.budgets.copy()
    budgets[:, resource] = 0.0
    budgets[0, resource] = balance * one_unit[0, resource]
    budgets += lowest_budget * one_unit
    budgets[0, resource] = max(budgets[0, resource], 0.0)  # a debt may leave round-off
    arm = arm._replace(budgets=budgets)
    if solver == "structured" and suits_decomposition(arm):
        return lowest_budget + least_amount(arm, model.initial, one_unit)
    try:
        *_, last = newton_trials(arm, model.initial, one_unit, solver)
    except SolverError:
        if model.exact[resource]:  # the search passed the most that can be spent
            return math.inf
        raise
    return lowest_budget + last.amount if last.excess <= NO_EXCESS else math.inf


def can_be_met(model: Model, solver: str, epoch: int = 0) -> bool:
    """Return whether some plan meets all targets on the model's budgets, from this epoch on."""
    arm = without_rewards(_pack_with_unit_penalties(model).between(epoch))
    if solver == "structured" and suits_decomposition(arm):
        return some_plan_meets_targets(arm, model.initial)
    least_excess, _ = excess_and_prices(arm, model.initial, solver)
    return least_excess <= CERTIFICATE


def _pack_with_unit_penalties(model: Model) -> Arm:
    """Return the arm on which every target and epoch counts alike."""
    arm = pack(model)
    penalties = arm.penalties.copy()
    penalties[:, arm.first_target :] = 1.0
    return arm._replace(penalties=penalties)
