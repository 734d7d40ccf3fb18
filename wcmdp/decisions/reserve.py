"""Exact budgets for a policy that spends piece by piece.

`Problem` has shown that any population can spend an exact budget on *fillers*: actions that use one
unit of it and no other exact resource. So a policy may treat all budgets as upper limits and top up
with fillers at the end, if it leaves them enough resting arms and enough of the other resources.

To leave enough, each unit of an exact budget has set aside one arm, and the most that a state's
cheapest filler uses of each `<=` budget. An action that spends a unit frees what it had set aside.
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
    """Rules under which fillers can still spend each exact budget, and those budgets."""

    rules: Rules  # upper limits only, less what is set aside
    duties: list[Duty]


def reserve(problem: Problem, epoch: int) -> Reserve:
    """Return this epoch's rules with enough set aside for its exact budgets."""
    build = partial(_set_aside, problem.rules(epoch), problem.n)
    return problem.once("reserve", build) if problem.model.stationary else build()


def _set_aside(rules: Rules, n: int) -> Reserve:
    costs = rules.costs.copy()
    limits = rules.limits.copy()
    inexact = ~rules.exact
    states = np.arange(len(rules.allowed))
    # A further resource: the arms that no exact budget needs. Any action but rest takes one.
    arm_costs = np.ones(rules.allowed.shape)
    arm_costs[:, 0] = 0.0
    spare_arms = float(n)

    duties = []
    for j in np.flatnonzero(rules.exact & (rules.limits > 0)).tolist():
        unit = costs[j][costs[j] > 0].min()
        fillers, cheapest = find_fillers(rules.costs, rules.allowed, rules.exact, j, unit)
        costs[j] = np.rint(costs[j] / unit)
        limits[j] = np.rint(limits[j] / unit)
        per_unit = rules.costs[:, states, cheapest][inexact].max(axis=1)  # [inexact resource]
        costs[inexact] -= per_unit[:, None, None] * costs[j]
        limits[inexact] -= per_unit * limits[j]
        arm_costs -= costs[j]
        spare_arms -= limits[j]
        is_covered = (costs[inexact] <= 0).all(axis=0)
        duties.append(Duty(j, cheapest, fillers & is_covered))

    if duties:
        costs = np.vstack([costs, arm_costs[None]])
        limits = np.append(limits, spare_arms)
    upper_limits = rules._replace(
        costs=np.maximum(costs, 0), limits=np.maximum(limits, 0), exact=np.zeros(len(limits), bool)
    )
    return Reserve(upper_limits, duties)
