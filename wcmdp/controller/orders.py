"""One epoch's actions, with the reasons that the plan's duals give for them.

With λ the plan's state values, which charge later epochs' actions at those epochs' prices,

    gain[s, a] = rewards[s, a] − rewards[s, 0] + Σ_s' (P[a, s, s'] − P[0, s, s']) · λ(t + 1)[s']

The plan takes an action where its gain covers its costs at this epoch's prices.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from wcmdp.arrays import Floats, Ints
from wcmdp.controller.request import Request
from wcmdp.limits import ROUND_OFF
from wcmdp.lp.relaxation import Relaxation


@dataclass(frozen=True, eq=False, repr=False)
class Orders:
    """Gains and prices are in reward, discounted to the epoch that was decided."""

    actions: Ints  # [arm], into `model.actions`
    rank: Floats  # [arm], from 1: the chosen, then the reserve; NaN for an arm that must rest
    gain: Floats  # [arm], over resting: of its action, or of its best one if it rests
    budgets: Floats  # [resource], the amounts for all arms together
    used: Floats  # [resource]
    prices: Floats  # [resource], what one more unit in this epoch adds to the plan's reward
    _labels: tuple[str, ...]  # of the actions

    def columns(self) -> dict[str, Any]:
        """A table with a row for each arm: `action` as a label, `rank` and `gain`."""
        actions = np.array(self._labels, dtype=object)[self.actions].tolist()
        return {"action": actions, "rank": self.rank, "gain": self.gain}

    def __repr__(self) -> str:
        return f"<Orders: {np.count_nonzero(self.actions)} of {len(self.actions)} arms act>"


def explained(request: Request, plan: Relaxation, actions: Ints, lots: Ints) -> Orders:
    """Among equal arms the highest lots were chosen, so the next highest lead the reserve."""
    model, states = request.model, request.states
    data, reduced, prices = model.at(request.epoch), plan.reduced_costs[0], plan.prices[0]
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
    return Orders(
        actions=actions,
        rank=rank,
        gain=gain / weight,
        budgets=len(states) * data.budgets,
        used=data.costs[:, states, actions].sum(axis=1),
        prices=prices / weight,
        _labels=model.actions,
    )
