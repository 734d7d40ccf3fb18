"""One epoch's actions, with the reasons that the plan's duals give for them."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from wcmdp import checks
from wcmdp.arrays import Bools, Floats, Ints
from wcmdp.budgeting.search import FEWEST_REPLICAS, read_chance
from wcmdp.controller.gains import Gains, gains_of
from wcmdp.controller.margins import true_value
from wcmdp.controller.outlook import Outlook
from wcmdp.controller.prospects import Prospects
from wcmdp.controller.reasons import HAS_LEFT, reasons_for
from wcmdp.controller.request import Request
from wcmdp.errors import ModelError
from wcmdp.limits import MAX_MAGNITUDE, MAX_REPLICAS
from wcmdp.lp.relaxation import Relaxation
from wcmdp.lp.targets import resource_of
from wcmdp.model import Model
from wcmdp.support.stages import stage

PRINTED_DIGITS = 14  # of a budget: about all that a product of floats leaves exact


@dataclass(frozen=True, eq=False, repr=False)
class Orders:
    """One epoch's actions, with their reasons. Gains and prices are discounted to that epoch.

    Attributes:
        actions: [arm], as indices into `model.actions`.
        rank: [arm], from 1: the committed, the chosen, then the reserve. NaN if it must rest.
        gain: [arm], the reward that its action adds over resting; or its best one, if it rests.
            NaN for an arm that has left.
        budgets: [resource], for all arms, with any balance. If exact, what they can spend.
        used: [resource], what the actions use.
        prices: [resource], what one more unit in this epoch adds to the plan's reward.
        chances: each true state's chance [arm], by its label. It is empty if the states that were
            given are today's.
        states: [arm], its state as an index into `model.states`; if uncertain, the nearest.
        costs: [arm, resource], what its action uses.
        gain_per_cost: [arm, resource], `gain` over the cost of the same action; NaN if that is 0.
        why: [arm], the reason for its action, such as "committed" or "below the price".
        changed: [arm], whether its action is another than in `keep`.
        value: the reward that the plan expects of all arms together, from this epoch on.
    """

    actions: Ints
    rank: Floats
    gain: Floats
    budgets: Floats
    used: Floats
    prices: Floats
    _labels: tuple[str, ...]  # of the actions
    chances: dict[str, Floats] = field(default_factory=dict)
    _outlook: Outlook | None = None
    states: Ints = field(default_factory=lambda: np.zeros(0, np.int64))
    costs: Floats = field(default_factory=lambda: np.zeros((0, 0)))
    gain_per_cost: Floats = field(default_factory=lambda: np.zeros((0, 0)))
    why: NDArray[np.object_] = field(default_factory=lambda: np.zeros(0, object))
    changed: Bools = field(default_factory=lambda: np.zeros(0, bool))
    value: float = np.nan
    _resources: tuple[str, ...] = ()

    @property
    def _ahead(self) -> Outlook:
        assert self._outlook is not None  # a controller always gives one
        return self._outlook

    @property
    def balances(self) -> Floats:
        """[resource], what these orders leave to the next epoch."""
        return self._ahead.balances

    def forecast(self) -> dict[str, Any]:
        """A table with a row for each epoch: these orders, and then what the plan expects.

        Its columns are `epoch`, `arms_ACTION`, `spent_RESOURCE`, `balance_RESOURCE`, `share_STATE`,
        and for each target `mean_TARGET` and `at_most_TARGET` or `at_least_TARGET`.
        """
        return self._ahead.forecast()

    def least_total(self, resource: int | str = 0, *, chance: float | None = None) -> float:
        """`least_budget` for all these arms together, from this epoch on.

        It counts their balance and their commitments. A `chance` is that of the controller's own
        policy, so give that a margin.
        """
        outlook = self._ahead
        index = resource_of(outlook.model, resource)
        chance = None if chance is None else read_chance(chance)
        with stage("finding the least total"):
            on_average = outlook.least_total(index)
            if chance is None:
                return on_average
            return outlook.prospects.least_total(index, chance, on_average)

    @stage("simulating the epochs ahead")
    def chance_always(self, replicas: int = FEWEST_REPLICAS) -> float:
        """The chance of meeting all targets in every epoch, by so many simulated replicas.

        These orders are taken, and then those of the controller's policy. A miss that the present
        states have settled already does not count.
        """
        replicas = checks.whole("replicas", replicas, 1, MAX_REPLICAS)
        outlook = self._ahead
        if not outlook.model.targets:
            raise ModelError("the model has no targets to meet; give targets=")
        return outlook.prospects.chance(outlook.actions, replicas)

    def columns(self) -> dict[str, Any]:
        """A table with a row for each arm.

        Its columns are `action` as a label, `rank`, `gain`, any `chance_STATE`, `cost_RESOURCE`,
        `gain_per_RESOURCE` and `why`.
        """
        actions = np.array(self._labels, dtype=object)[self.actions].tolist()
        columns = {"action": actions, "rank": self.rank, "gain": self.gain}
        columns |= {f"chance_{state}": chance for state, chance in self.chances.items()}
        for j, resource in enumerate(self._resources):
            columns[f"cost_{resource}"] = self.costs[:, j]
            columns[f"gain_per_{resource}"] = self.gain_per_cost[:, j]
        if len(self.why):
            columns["why"] = self.why.tolist()
        return columns

    def __repr__(self) -> str:
        return f"<Orders: {np.count_nonzero(self.actions)} of {len(self.actions)} arms act>"


def explain_orders(
    request: Request,
    model: Model,
    plan: Relaxation,
    first_unit_plans: dict[int, Relaxation],
    actions: Ints,
    lots: Ints,
    prospects: Prospects,
) -> Orders:
    """Return the orders for `actions` [arm], with the reasons that the plan gives.

    Args:
        request: the call that the actions answer.
        model: the one that these arms face, with the exact budgets that they can spend.
        plan: its relaxation, from this epoch on.
        first_unit_plans: for each carried resource that is empty, the plan with a tiny balance of
            it. That plan's price is the price of a first unit.
        actions: [arm].
        lots: [arm], the order that was drawn. Among equal arms, the highest were chosen.
        prospects: for the forecast and the chances.
    """
    states = request.states
    gains = gains_of(request, model, next(iter(first_unit_plans.values()), plan))
    # An arm that rests is judged by the action that it would get next.
    judged_actions = np.where(actions > 0, actions, gains.best_actions[states])
    prices = gains.prices.copy()
    for j, first_unit_plan in first_unit_plans.items():
        prices[j] = first_unit_plan.prices[0, j]
    discount = model.discount**request.epoch or 1.0  # if it is 0, so are all gains

    budgets = _total_budgets(request, model)
    all_costs = model.at(request.epoch).costs
    costs = all_costs[:, states, actions]  # [resource, arm]
    used = _without_round_off(costs.sum(axis=1))
    unspent = np.maximum(budgets - used, 0.0)
    gain = gains.gross[states, judged_actions] / discount
    judged_costs = all_costs[:, states, judged_actions].T
    gain_per_cost = gain[:, None] / np.where(judged_costs > 0, judged_costs, np.nan)
    reasons = reasons_for(request, gains, all_costs, unspent, actions, judged_actions)
    earlier = actions if request.earlier is None else request.earlier
    placement = request.placement
    return Orders(
        actions=placement.for_all(actions, 0),
        rank=placement.for_all(_ranks(request, gains, actions, judged_actions, lots), np.nan),
        gain=placement.for_all(gain, np.nan),
        budgets=budgets,
        used=np.where(model.exact, budgets, np.minimum(used, budgets)),  # any excess is round-off
        prices=prices / discount,
        _labels=model.actions,
        chances=placement.chances(),
        states=placement.states,
        costs=placement.for_all(costs.T, 0.0),
        gain_per_cost=placement.for_all(gain_per_cost, np.nan),
        why=placement.for_all(reasons, HAS_LEFT),
        changed=placement.for_all((earlier >= 0) & (earlier != actions), False),
        value=len(states) * true_value(request, plan) / discount,
        _resources=model.resources,
        _outlook=Outlook(request, model, actions, unspent * model.carry, prospects),
    )


def _ranks(
    request: Request, gains: Gains, actions: Ints, judged_actions: Ints, lots: Ints
) -> Floats:
    """Return each arm's rank from 1, or NaN if it must rest.

    The committed arms come first, and then the chosen. Within each, the order is by net gain for
    each unit of size, by gain for each unit of size, and by lot.
    """
    states = request.states
    sizes = np.maximum(request.arms.sizes[states], 1 / MAX_MAGNITUDE)  # a size may be 0
    net_per_size = gains.net[states, judged_actions] / sizes
    gross_per_size = gains.gross[states, judged_actions] / sizes
    is_free = request.restrictions.is_free
    order = np.lexsort((-lots, -gross_per_size, -net_per_size, is_free, actions == 0))
    may_act = (actions > 0) | (is_free & (judged_actions > 0))
    ranked = order[may_act[order]]
    ranks = np.full(len(states), np.nan)
    ranks[ranked] = 1 + np.arange(len(ranked))
    return ranks


def _total_budgets(request: Request, model: Model) -> Floats:
    """Return all arms' budgets [resource], with any balance. Totals stay as they were typed."""
    budgets = _without_round_off(len(request.states) * model.at(request.epoch).budgets)
    if request.totals is None:
        return budgets
    return np.where(model.exact, budgets, request.totals[0] + request.balances)


def _without_round_off(amounts: Floats) -> Floats:
    """Round away the error of a product, which makes 49 × (1 / 49) less than 1."""
    return np.array([float(f"{amount:.{PRINTED_DIGITS}g}") for amount in amounts])
