"""One epoch's actions, with the reasons that the plan's duals give for them.

With λ the plan's state values, which charge later epochs' actions at those epochs' prices,

    gain[s, a] = rewards[s, a] − rewards[s, 0] + Σ_s' (P[a, s, s'] − P[0, s, s']) · λ(t + 1)[s']

The plan takes an action where its gain covers its costs at this epoch's prices.

Any high price suits a budget of 0, so the solver's says nothing. The actions that use such a budget
are forbidden instead, and its price is the most that one of them would gain for each unit. If
it carries over, the plan is given a tiny balance, whose price is then that of a first unit.
"""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from wcmdp.arm import pack
from wcmdp.arrays import Floats, Ints
from wcmdp.controller.outlook import Outlook
from wcmdp.controller.request import Request
from wcmdp.limits import MAX_MAGNITUDE, ROUND_OFF
from wcmdp.lp.relaxation import Relaxation
from wcmdp.model import Model
from wcmdp.model.beliefs import beliefs_of
from wcmdp.solvers.interface import duals


@dataclass(frozen=True, eq=False, repr=False)
class Orders:
    """One epoch's actions, with their reasons. Gains and prices are discounted to that epoch.

    Attributes:
        actions: [arm], as indices into `model.actions`.
        rank: [arm], from 1: the chosen, then the reserve. NaN for an arm that must rest.
        gain: [arm], the reward that its action adds over resting; or its best one, if it rests.
        budgets: [resource], for all arms, with any balance. If exact, what they can spend.
        used: [resource], what the actions use.
        prices: [resource], what one more unit in this epoch adds to the plan's reward.
        chances: if states are unseen, each one's chance [arm], by its label.
    """

    actions: Ints
    rank: Floats
    gain: Floats
    budgets: Floats
    used: Floats
    prices: Floats
    _labels: tuple[str, ...]  # of the actions
    chances: dict[str, Floats] = field(default_factory=dict)
    _outlook: Any = None

    @property
    def balances(self) -> Floats:
        """[resource], what these orders leave to the next epoch."""
        return np.asarray(self._outlook.left)

    def forecast(self) -> dict[str, Any]:
        """A table with a row for each epoch: these orders, and then what the plan expects.

        Its columns are `epoch`, `arms_ACTION`, `spent_RESOURCE`, `balance_RESOURCE`, `share_STATE`,
        and for each target `mean_TARGET` and `at_most_TARGET` or `at_least_TARGET`.
        """
        return dict(self._outlook.forecast())

    def least_total(self, resource: int | str = 0) -> float:
        """`least_budget` for all these arms together, from this epoch on and with their balance."""
        return float(self._outlook.least_total(resource))

    def columns(self) -> dict[str, Any]:
        """A table with a row for each arm: `action` as a label, `rank`, `gain` and any chances."""
        actions = np.array(self._labels, dtype=object)[self.actions].tolist()
        chances = {f"chance_{state}": own for state, own in self.chances.items()}
        return {"action": actions, "rank": self.rank, "gain": self.gain} | chances

    def __repr__(self) -> str:
        return f"<Orders: {np.count_nonzero(self.actions)} of {len(self.actions)} arms act>"


def explained(
    request: Request,
    model: Model,
    plan: Relaxation,
    funded: dict[int, Relaxation],
    actions: Ints,
    lots: Ints,
    solver: str,
) -> Orders:
    """Among equal arms the highest lots were chosen, so the next highest lead the reserve.

    `model` is the one that these arms face, with the exact budgets that they can spend. `funded`
    has a plan for each carried resource that is empty.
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

    sizes = np.maximum(request.arms.sizes[states], 1 / MAX_MAGNITUDE)  # a large arm also takes much
    order = np.lexsort((-lots, -gain / sizes, -surplus[states, meant] / sizes, actions == 0))
    listed = order[(request.eligible & (meant > 0))[order]]
    rank = np.full(len(states), np.nan)
    rank[listed] = 1 + np.arange(len(listed))
    weight = model.discount**request.epoch or 1.0  # with no weight left, all gains are 0
    budgets = _tidy(len(states) * data.budgets)
    if request.totals is not None:
        budgets = np.where(model.exact, budgets, request.totals + request.balances)
    used = _tidy(data.costs[:, states, actions].sum(axis=1))
    left = np.maximum(budgets - used, 0.0) * model.carry
    prices = np.array([funded[j].prices[0, j] if j in funded else p for j, p in enumerate(prices)])
    return Orders(
        actions=actions,
        rank=rank,
        gain=gain / weight,
        budgets=budgets,
        used=np.where(model.exact, budgets, np.minimum(used, budgets)),  # any excess is round-off
        prices=prices / weight,
        _labels=model.actions,
        chances=_chances(request.given, request.arms.origin[states]),
        _outlook=Outlook(request, model, actions, left, solver),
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
    own, rewards = slice(model.n_resources), arm.rewards.copy()
    empty = (arm.budgets == 0) & ~arm.carried
    empty[:, own.stop :] = False
    for epoch in range(1, len(rewards)):
        rewards[epoch, arm.costs[arm.cost_layer[epoch], empty[epoch]].any(axis=0)] = -np.inf
    prices = np.where(empty, 0.0, plan.all_prices)
    losses = duals(arm, (prices * arm.cost_scale).ravel(), rewards)[1][0].reshape(arm.states, -1)

    empty, prices = empty[:, own], prices[:, own]
    needs = data.costs[empty[0]] > 0  # [empty resource, state, action]
    gains = losses.min(axis=1, where=~needs.any(axis=0), initial=np.inf)[:, None] - losses
    present = data.allowed & (request.counts(request.eligible) > 0)[:, None]
    lacks = (data.costs[data.budgets == 0] > 0).sum(axis=0)
    for j, users in zip(np.flatnonzero(empty[0]), needs, strict=True):
        if (takers := users & present & (lacks == 1)).any():
            best = (gains[takers] / data.costs[j][takers]).max()
            prices[0, j] = best if model.exact[j] else max(best, 0.0)
    return losses + np.tensordot(prices[0] * empty[0], data.costs, 1), prices[0]
