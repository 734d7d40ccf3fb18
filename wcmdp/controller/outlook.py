"""What follows from an epoch's orders: the epochs ahead, and the budget that the targets need."""

from dataclasses import dataclass, field, replace

import numpy as np
from scipy import sparse

from wcmdp.arrays import Floats, Ints
from wcmdp.controller.prospects import Prospects
from wcmdp.controller.request import Request
from wcmdp.limits import CERTIFICATE, MASS
from wcmdp.logs.forward import by_label
from wcmdp.lp.relaxation import Relaxation, relax
from wcmdp.lp.targets import least_budget_from
from wcmdp.model import Model, replace_unchecked
from wcmdp.model.budgets import with_balances
from wcmdp.model.transforms.held import with_held
from wcmdp.model.transforms.uncertain import laws_of_states

Columns = dict[str, Floats]  # of the forecast, each [epoch]


@dataclass(frozen=True)
class Outlook:
    """What `Orders` needs to look ahead. Nothing is solved until it is asked for."""

    request: Request
    model: Model  # that these arms face, with any margins
    actions: Ints  # [arm]
    balances: Floats  # [resource], after these actions
    prospects: Prospects
    _least_totals: dict[int, float] = field(default_factory=dict)  # by resource, once found

    @property
    def solver(self) -> str:
        return self.prospects.solver

    @property
    def n(self) -> int:
        return len(self.actions)

    @property
    def epochs(self) -> Ints:
        """The present epoch, and all later ones."""
        return np.arange(self.request.epoch, self.model.horizon)

    def forecast(self) -> dict[str, Ints | Floats]:
        """Return the table of `Orders.forecast`."""
        plan = self._plan()
        shares = self._shares_by_weight(plan)
        return {
            "epoch": self.epochs,
            **self._action_columns(plan),
            **self._resource_columns(plan),
            **_state_columns(self.request, shares),
            **self._target_columns(shares),
        }

    def least_total(self, resource: int) -> float:
        """Return the least total of a resource for each epoch that lets a plan meet the targets."""
        if resource not in self._least_totals:
            self._least_totals[resource] = float(self._find_least_total(resource))
        return self._least_totals[resource]

    def _find_least_total(self, resource: int) -> float:
        request = self.request
        targets = dict(request.arms.model.targets)  # with the true levels
        for name, target in request.arms.model.targets.items():
            if not target.by_action:  # nothing can change the present states
                targets[name] = replace(target, start=max(target.start, request.epoch + 1))
        model = replace_unchecked(self.model, targets=targets)
        held = request.held_counts()
        committed_cost = (model.at(request.epoch).costs[resource] * held).sum()
        if held.any():
            model = with_held(model, request.epoch, request.free_counts(), held).model
        balance = (request.balances[resource] - committed_cost) / self.n
        return self.n * least_budget_from(model, resource, request.epoch, balance, self.solver)

    def _plan(self) -> Floats:
        """Return the orders as a first step, and then the plan from the mean next population."""
        model = self.model
        epoch = self.request.epoch
        actions = self.request.pair_counts(slice(None), self.actions)
        first_step = actions[None] / self.n
        if epoch + 1 == model.horizon:
            return first_step
        later_steps = plan_ahead(model, epoch, actions, self.balances, self.solver).plan
        without_round_off = later_steps * (later_steps > MASS / self.n)
        return np.vstack([first_step, without_round_off])

    def _shares_by_weight(self, plan: Floats) -> Floats:
        """Return the plan as shares of the weight, [epoch, the base model's state, action]."""
        base_model = self.request.base_model
        arms = self.request.arms
        weighted_plan = plan * arms.weights[:, None]
        shares = np.zeros((len(plan), base_model.n_states, base_model.n_actions))
        np.add.at(shares.swapaxes(0, 1), arms.origin, weighted_plan.swapaxes(0, 1))
        return shares

    def _action_columns(self, plan: Floats) -> Columns:
        columns = {}
        for action, label in enumerate(self.model.actions[1:], start=1):
            columns[f"arms_{label}"] = self.n * plan[:, :, action].sum(axis=1)
        return columns

    def _resource_columns(self, plan: Floats) -> Columns:
        model = self.model
        spent = np.empty((len(plan), model.n_resources))
        for t, step in enumerate(plan):
            spent[t] = (model.at(self.request.epoch + t).costs * step).sum(axis=(1, 2))
        budgets = np.broadcast_to(model.budgets, (model.horizon, model.n_resources))[self.epochs]
        balances = (budgets - spent).cumsum(axis=0)
        balances[balances <= CERTIFICATE * budgets.cumsum(axis=0)] = 0.0  # the solver's round-off

        columns = {}
        for j, label in enumerate(model.resources):
            columns[f"spent_{label}"] = self.n * spent[:, j]
            if model.carry[j]:
                columns[f"balance_{label}"] = self.n * balances[:, j]
        return columns

    def _target_columns(self, shares: Floats) -> Columns:
        epochs = self.epochs
        columns = {}
        for name, target in self.request.base_model.targets.items():
            levels = np.broadcast_to(target.level, self.model.horizon)[epochs]
            columns[f"mean_{name}"] = (shares * target.measure).sum(axis=(1, 2))
            columns[f"{target.side}_{name}"] = np.where(epochs >= target.start, levels, np.nan)
        return columns


def plan_ahead(
    model: Model, epoch: int, actions: Ints, balances: Floats, solver: str
) -> Relaxation:
    """Solve from the mean population after `actions` [state, action], with what they left."""
    n = actions.sum()
    next_model = with_balances(model, epoch + 1, balances / n)
    next_shares = (actions.ravel() / n) @ model.at(epoch).transitions
    return relax(next_model, next_shares, epoch + 1, solver=solver)


def _state_columns(request: Request, shares: Floats) -> Columns:
    """Return the share of each true state, over all types, from shares [epoch, state, action]."""
    model = request.placement.model
    laws = laws_of_states(model) if request.base_laws is None else request.base_laws
    true_shares = sparse.csr_array(shares.sum(axis=2)) @ laws
    return {f"share_{label}": column for label, column in by_label(model, true_shares).items()}
