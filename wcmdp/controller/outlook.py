"""What follows from an epoch's orders: the years ahead, and the budget that the targets need."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from wcmdp.arrays import Floats, Ints
from wcmdp.controller.request import Request
from wcmdp.limits import CERTIFICATE, MASS
from wcmdp.lp.relaxation import relax
from wcmdp.lp.targets import least_from, resource_of
from wcmdp.model import Model, replace_unchecked
from wcmdp.model.beliefs import beliefs_of
from wcmdp.model.budgets import with_balances
from wcmdp.model.transforms.barred import with_barred


@dataclass(frozen=True)
class Outlook:
    request: Request
    model: Model  # that these arms face
    actions: Ints  # [arm]
    left: Floats  # [resource], the balances after them
    solver: str

    def forecast(self) -> dict[str, Any]:
        request, model, n = self.request, self.model, len(self.actions)
        plan, epochs = self._plan(), np.arange(request.epoch, model.horizon)
        spent = np.array(
            [(model.at(t).costs * y).sum(axis=(1, 2)) for t, y in enumerate(plan, request.epoch)]
        )
        budgets = np.broadcast_to(model.budgets, (model.horizon, model.n_resources))[epochs]
        balances = (budgets - spent).cumsum(axis=0)
        balances[balances <= CERTIFICATE * budgets.cumsum(axis=0)] = 0.0
        columns: dict[str, Any] = {"epoch": epochs}
        for action, label in list(enumerate(model.actions))[1:]:
            columns[f"arms_{label}"] = n * plan[:, :, action].sum(axis=1)
        for j, label in enumerate(model.resources):
            columns[f"spent_{label}"] = n * spent[:, j]
            if model.carry[j]:
                columns[f"balance_{label}"] = n * balances[:, j]
        # By weight, on the states of the model that the controller was given.
        given, arms = request.given, request.arms
        shares = np.zeros((len(plan), given.n_states, given.n_actions))
        np.add.at(shares.swapaxes(0, 1), arms.origin, (plan * arms.weights[:, None]).swapaxes(0, 1))
        columns |= {f"share_{state}": own for state, own in _condition(given, shares).items()}
        for name, target in given.targets.items():
            columns[f"mean_{name}"] = (shares * target.measure).sum(axis=(1, 2))
            levels = np.broadcast_to(target.level, model.horizon)[epochs]
            columns[f"{target.side}_{name}"] = np.where(epochs >= target.start, levels, np.nan)
        return columns

    def least_total(self, resource: int | str) -> float:
        request, n = self.request, len(self.actions)
        j = resource_of(self.model, resource)
        ahead = {  # nothing can change the present states
            name: own if own.by_action else replace(own, start=max(own.start, request.epoch + 1))
            for name, own in self.model.targets.items()
        }
        model = replace_unchecked(self.model, targets=ahead)
        if not request.eligible.all():
            model, _ = with_barred(
                model, *map(request.counts, (request.eligible, ~request.eligible))
            )
        return n * least_from(model, j, request.epoch, request.balances[j] / n, self.solver)

    def _plan(self) -> Floats:
        """The orders, and then the plan from where they are expected to lead."""
        model, epoch, n = self.model, self.request.epoch, len(self.actions)
        pairs = self.request.states * model.n_actions + self.actions
        step = np.bincount(pairs, minlength=model.n_states * model.n_actions) / n
        plan = step.reshape(1, model.n_states, model.n_actions)
        if epoch + 1 == model.horizon:
            return plan
        funded = with_balances(model, epoch + 1, self.left / n)
        shares = step @ model.at(epoch).transitions
        later = relax(funded, shares, epoch + 1, solver=self.solver).plan
        return np.vstack([plan, later * (later > MASS / n)])


def _condition(model: Model, shares: Floats) -> dict[str, Floats]:
    """The shares [epoch] of each true state, over all types."""
    if beliefs := beliefs_of(model):
        model, shares = beliefs.model, beliefs.mixed(shares)
    labels = model.slices.bare_labels(model.states) or model.states
    condition: dict[str, Floats] = {}
    for label, series in zip(labels, shares.sum(axis=2).T, strict=True):
        condition[label] = condition.get(label, 0.0) + series
    return condition
