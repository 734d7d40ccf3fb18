"""What each action gains over resting in the present epoch, by the plan's duals.

With λ the plan's state values, which charge later epochs' actions at those epochs' prices,

    gain[s, a] = rewards[s, a] − rewards[s, 0] + Σ_s' (P[a, s, s'] − P[0, s, s']) · λ(t + 1)[s']

The *net* gain is that less the action's costs at this epoch's prices. The plan takes an action
where its gain covers its costs.

Any high price suits a budget of 0, so the solver's says nothing. The actions that use such a budget
are forbidden instead, and its price is the most that one of them would gain for each unit. If it
carries over, the controller gives the plan a tiny balance, whose price is that of a first unit.
"""

from dataclasses import dataclass

import numpy as np

from wcmdp.arm import Arm, pack
from wcmdp.arrays import Bools, Floats, Ints
from wcmdp.controller.request import Request
from wcmdp.limits import ROUND_OFF
from wcmdp.lp.relaxation import Relaxation
from wcmdp.model import Model
from wcmdp.solvers.interface import duals


@dataclass(frozen=True)
class Gains:
    """The present epoch's gains and prices, discounted to epoch 0."""

    gross: Floats  # [state, action]; NaN for rest, and −∞ where forbidden
    net: Floats  # [state, action]; −∞ for rest, and where forbidden
    best_actions: Ints  # [state], by net gain and then by gain; rest only if no other is allowed
    prices: Floats  # [resource]
    round_off: Floats  # [arm], of its gains


def gains_of(request: Request, model: Model, plan: Relaxation) -> Gains:
    """Return the gains in the request's epoch. `plan` is the model's relaxation from there."""
    if (model.budgets == 0).any():
        reduced_costs, prices = _duals_with_empty_budgets(request, model, plan)
    else:
        reduced_costs = plan.reduced_costs[0]
        prices = plan.prices[0]
    data = model.at(request.epoch)
    net = reduced_costs[:, :1] - reduced_costs
    gross = net + np.tensordot(prices, data.costs, 1)
    gross[np.abs(gross) < ROUND_OFF * np.abs(net)] = 0.0  # the two terms cancel
    net[:, 0] = -np.inf
    gross[:, 0] = np.nan

    best_first = np.lexsort((-gross, -net))
    can_act = data.allowed[:, 1:].any(axis=1)
    best_actions = np.where(can_act, best_first[:, 0], 0)
    round_off = ROUND_OFF * model.horizon * np.abs(plan.state_values[0, request.states])
    return Gains(gross, net, best_actions, prices, round_off)


def _duals_with_empty_budgets(
    request: Request, model: Model, plan: Relaxation
) -> tuple[Floats, Floats]:
    """Return this epoch's reduced costs [state, action] and prices [resource]."""
    arm = pack(model).between(request.epoch)
    is_empty = (arm.budgets == 0) & ~arm.carried  # [epoch, resource or target]
    is_empty[:, model.n_resources :] = False
    all_prices = np.where(is_empty, 0.0, plan.all_prices)
    reduced_costs = _first_reduced_costs(arm, all_prices, is_empty)

    empty_now = is_empty[0, : model.n_resources]
    prices = all_prices[0, : model.n_resources]
    prices[empty_now] = _first_unit_prices(request, model, reduced_costs, empty_now)
    charges = np.tensordot(prices * empty_now, model.at(request.epoch).costs, 1)
    return reduced_costs + charges, prices


def _first_reduced_costs(arm: Arm, prices: Floats, is_empty: Bools) -> Floats:
    """Return the first epoch's reduced costs, if no later action may use an empty budget."""
    rewards = arm.rewards.copy()
    for epoch in range(1, len(rewards)):
        costs = arm.costs[arm.cost_layer[epoch], is_empty[epoch]]  # [empty resource, pair]
        rewards[epoch, costs.any(axis=0)] = -np.inf
    _, reduced_costs = duals(arm, (prices * arm.cost_scale).ravel(), rewards)
    return reduced_costs[0].reshape(arm.states, arm.actions)


def _first_unit_prices(
    request: Request, model: Model, reduced_costs: Floats, is_empty: Bools
) -> Floats:
    """Return the most that an eligible arm would gain for a unit of each empty resource."""
    data = model.at(request.epoch)
    is_affordable = ~(data.costs[is_empty] > 0).any(axis=0)  # [state, action]
    best_affordable = reduced_costs.min(axis=1, where=is_affordable, initial=np.inf)
    gains = best_affordable[:, None] - reduced_costs

    # A unit is of no use to an action that also lacks another resource.
    resources_lacked = (data.costs[data.budgets == 0] > 0).sum(axis=0)
    has_arms = request.free_counts() > 0
    is_candidate = data.allowed & has_arms[:, None] & (resources_lacked == 1)

    prices = np.zeros(model.n_resources)
    for j in np.flatnonzero(is_empty):
        buyers = is_candidate & (data.costs[j] > 0)
        if buyers.any():
            best = (gains[buyers] / data.costs[j][buyers]).max()
            prices[j] = best if model.exact[j] else max(best, 0.0)
    return prices[is_empty]
