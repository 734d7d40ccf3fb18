"""One epoch's actions, with the reasons that the plan's duals give for them.

With λ the plan's state values, which charge later epochs' actions at those epochs' prices,

    gain[s, a] = rewards[s, a] − rewards[s, 0] + Σ_s' (P[a, s, s'] − P[0, s, s']) · λ(t + 1)[s']

The plan takes an action where its gain covers its costs at this epoch's prices.

Any high price suits a budget of 0, so the solver's says nothing. The actions that use such a budget
are forbidden instead, and its price is the most that one of them would gain for each unit.
"""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from wcmdp.arrays import Floats, Ints
from wcmdp.controller.request import Request
from wcmdp.limits import ROUND_OFF
from wcmdp.lp.arm import pack
from wcmdp.lp.relaxation import Relaxation
from wcmdp.model import Model
from wcmdp.model.beliefs import beliefs_of
from wcmdp.solvers.interface import duals


@dataclass(frozen=True, eq=False, repr=False)
class Orders:
    """Gains and prices are in reward, discounted to the epoch that was decided."""

    actions: Ints  # [arm], into `model.actions`
    rank: Floats  # [arm], from 1: the chosen, then the reserve; NaN for an arm that must rest
    gain: Floats  # [arm], over resting: of its action, or of its best one if it rests
    budgets: Floats  # [resource], for all arms together; if exact, what whole arms can spend
    used: Floats  # [resource]
    prices: Floats  # [resource], what one more unit in this epoch adds to the plan's reward
    _labels: tuple[str, ...]  # of the actions
    chances: dict[str, Floats] = field(
        default_factory=dict
    )  # where states are unseen: of each, [arm]

    def columns(self) -> dict[str, Any]:
        """A table with a row for each arm: `action` as a label, `rank`, `gain` and any chances."""
        actions = np.array(self._labels, dtype=object)[self.actions].tolist()
        chances = {f"chance_{state}": own for state, own in self.chances.items()}
        return {"action": actions, "rank": self.rank, "gain": self.gain} | chances

    def __repr__(self) -> str:
        return f"<Orders: {np.count_nonzero(self.actions)} of {len(self.actions)} arms act>"


def explained(
    request: Request, model: Model, plan: Relaxation, actions: Ints, lots: Ints
) -> Orders:
    """Among equal arms the highest lots were chosen, so the next highest lead the reserve.

    `model` is the one that these arms face, with the exact budgets that they can spend.
    """
    states, data = request.states, model.at(request.epoch)
    reduced, prices = plan.reduced_costs[0], plan.prices[0]
    if (model.budgets == 0).any():
        reduced, prices = _with_empty_budgets(request, model, plan)
    surplus = reduced[:, :1] - reduced  # the gain less the price; −∞ where forbidden
    gains = surplus + np.tensordot(prices, data.costs, 1)
    gains[np.abs(gains) < ROUND_OFF * np.abs(surplus)] = 0.0
    surplus[:, 0], gains[:, 0] = -np.inf, np.nan  # action 0 is meant only where no other is allowed
    best = np.lexsort((-gains, -surplus))[:, 0] * data.allowed[:, 1:].any(axis=1)
    meant = np.where(actions > 0, actions, best[states])
    gain = gains[states, meant]

    order = np.lexsort((-lots, -gain, -surplus[states, meant], actions == 0))
    listed = order[(request.eligible & (meant > 0))[order]]
    rank = np.full(len(states), np.nan)
    rank[listed] = 1 + np.arange(len(listed))
    weight = model.discount**request.epoch or 1.0  # with no weight left, all gains are 0
    budgets = _tidy(len(states) * data.budgets)
    if request.totals is not None:
        budgets = np.where(model.exact, budgets, request.totals)
    used = _tidy(data.costs[:, states, actions].sum(axis=1))
    return Orders(
        actions=actions,
        rank=rank,
        gain=gain / weight,
        budgets=budgets,
        used=np.where(model.exact, budgets, np.minimum(used, budgets)),  # any excess is round-off
        prices=prices / weight,
        _labels=model.actions,
        chances=_chances(model, states),
    )


def _chances(model: Model, states: Ints) -> dict[str, Floats]:
    if not (beliefs := beliefs_of(model)):
        return {}
    return dict(
        zip(beliefs.states, beliefs.chances.reshape(model.n_states, -1)[states].T, strict=True)
    )


def _tidy(amounts: Floats) -> Floats:
    """Without the round-off of a product, which makes 49 × (1 / 49) less than 1."""
    return np.array([float(f"{amount:.14g}") for amount in amounts])


def _with_empty_budgets(request: Request, model: Model, plan: Relaxation) -> tuple[Floats, Floats]:
    """This epoch's reduced costs [state, action] and prices [resource]."""
    arm, data = pack(model).between(request.epoch), model.at(request.epoch)
    empty, rewards = arm.budgets == 0, arm.rewards.copy()
    for epoch in range(1, len(rewards)):
        rewards[epoch, arm.costs[arm.cost_layer[epoch], empty[epoch]].any(axis=0)] = -np.inf
    prices = np.where(empty, 0.0, plan.prices)
    losses = duals(arm, (prices * arm.cost_scale).ravel(), rewards)[1][0].reshape(arm.states, -1)

    needs = data.costs[empty[0]] > 0  # [empty resource, state, action]
    gains = losses.min(axis=1, where=~needs.any(axis=0), initial=np.inf)[:, None] - losses
    present = data.allowed & (request.counts(request.eligible) > 0)[:, None]
    for j, own in zip(np.flatnonzero(empty[0]), needs, strict=True):
        if (takers := own & present & (needs.sum(axis=0) == 1)).any():
            best = (gains[takers] / data.costs[j][takers]).max()
            prices[0, j] = best if model.exact[j] else max(best, 0.0)
    return losses + np.tensordot(prices[0] * empty[0], data.costs, 1), prices[0]
