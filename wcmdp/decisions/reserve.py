"""Exact budgets for a policy that spends piece by piece.

`Problem` has shown that any population can spend an exact budget on *fillers*: actions that use one
unit of it and no other exact resource. So a policy may treat all budgets as upper limits and top up
with fillers at the end, if it leaves them enough resting arms and enough of the other resources.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from wcmdp.arm import Rules
from wcmdp.arrays import Bools, Ints
from wcmdp.lp.problem import Problem
from wcmdp.model.budgets import find_fillers


class Duty(NamedTuple):
    """An exact budget. Its costs and limit in `Reserve.rules` are whole units."""

    resource: int
    cheapest: Ints  # [state], the filler that uses least of the other resources
    fillers: Bools  # [state, action], all those for which enough is set aside


class Reserve(NamedTuple):
    rules: Rules  # upper limits only, less what is set aside
    duties: list[Duty]


def reserve(problem: Problem, epoch: int) -> Reserve:
    build = partial(_reserve, problem.rules(epoch), problem.n)
    return problem.once("reserve", build) if problem.model.stationary else build()


def _reserve(rules: Rules, n: int) -> Reserve:
    costs, limits, side = rules.costs.copy(), rules.limits.copy(), ~rules.exact
    states, duties = np.arange(len(rules.allowed)), []
    # A further resource: the arms that no exact budget needs.
    arm_costs, spare_arms = np.ones(rules.allowed.shape), float(n)
    arm_costs[:, 0] = 0.0
    for j in np.flatnonzero(rules.exact & (rules.limits > 0)).tolist():
        unit = costs[j][costs[j] > 0].min()
        fillers, cheapest = find_fillers(rules.costs, rules.allowed, rules.exact, j, unit)
        costs[j], limits[j] = np.rint(costs[j] / unit), np.rint(limits[j] / unit)
        set_aside = rules.costs[:, states, cheapest][side].max(axis=1)  # for each unit
        costs[side] -= set_aside[:, None, None] * costs[j]
        limits[side] -= set_aside * limits[j]
        arm_costs, spare_arms = arm_costs - costs[j], spare_arms - limits[j]
        duties.append(Duty(j, cheapest, fillers & (costs[side] <= 0).all(axis=0)))
    if duties:
        costs, limits = np.vstack([costs, arm_costs[None]]), np.append(limits, spare_arms)
    costs, limits, exact = np.maximum(costs, 0), np.maximum(limits, 0), np.zeros(len(limits), bool)
    return Reserve(rules._replace(costs=costs, limits=limits, exact=exact), duties)
