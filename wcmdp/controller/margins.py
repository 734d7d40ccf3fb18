"""A policy's margin on real arms.

The controller tightens the levels itself, for all arms, and hands the policy a problem that has
them. So the actions, their reasons and the forecast all come from one plan.
"""

from dataclasses import replace

import numpy as np

from wcmdp.controller.request import Request
from wcmdp.decisions.policy import Policy
from wcmdp.lp.margins import margins_of, spreads_of
from wcmdp.lp.problem import Problem
from wcmdp.lp.relaxation import Relaxation
from wcmdp.policies.lp_update import LPUpdate, margin_of


def with_margins(request: Request, policy: Policy, solver: str) -> Request:
    """Return the request with the margins that the policy keeps, if it keeps any."""
    if not (margin_of(policy) and request.base_model.targets):
        return request
    arms = request.arms
    weights = arms.weights * np.sort(request.weights).mean()  # sorted, so that order plays no part
    spreads = spreads_of(request.placement.model, request.base_model, request.base_laws)
    spreads = [spread.of_copies(arms.origin, weights) for spread in spreads]
    true_model = replace(request, margins=None).model
    problem = Problem(true_model, len(request.states), solver, epoch=request.epoch)
    return replace(request, margins=margins_of(problem, margin_of(policy), spreads))


def without_margin(policy: Policy) -> Policy:
    """Return the policy for a problem whose levels are tight already."""
    return replace(policy, margin=0.0) if isinstance(policy, LPUpdate) and policy.margin else policy


def true_value(request: Request, plan: Relaxation) -> float:
    """Return the plan's value per arm, without the penalties for what stays within the margins."""
    if request.margins is None:
        return plan.value
    ahead = slice(request.epoch, None)
    within_margins = np.minimum(plan.excess, request.margins[ahead])
    return plan.value + float((request.arms.model.caps.penalties[ahead] * within_margins).sum())
