"""The accounts of the long run: per arm and per epoch, after a burn-in, and with no discount.

The bound and the duals are the stationary LP's. With its bias h, and X the arms' shares,

    bound − reward = gap + h · (X(end) − X(burn-in)) / epochs + a martingale.

The middle term has a mean of 0 once the population has settled, so the gap leaves it out.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from wcmdp import checks
from wcmdp.arrays import Floats
from wcmdp.environments.interface import Step
from wcmdp.errors import ModelError, NotApplicableError
from wcmdp.kernels.simulation.dynamics import accumulate
from wcmdp.limits import CERTIFICATE, MASS
from wcmdp.lp.problem import Problem
from wcmdp.lp.stationary import stationary_of
from wcmdp.model import Model
from wcmdp.recorders.accounts import add_losses
from wcmdp.statistics import Scale

BURN_IN_PART = 10  # by default, the burn-in is one such part of the horizon
# The population has not settled if bound − reward is this far from the gap:
UNSETTLED_ERRORS = 5  # standard errors,
UNSETTLED_SHARE = 0.1  # and this share of the gap besides
LEAST_REPLICAS = 5  # fewer do not tell the standard error


class LongRun:
    def __init__(self, truth: Problem, burn_in: int | None) -> None:
        first = truth.epoch + burn_in_of(truth.model, burn_in, truth.epoch)
        self._truth = truth
        self._stationary = stationary_of(truth)
        self._data = truth.model.at(0)
        self._rewards = truth.model.running_rewards(0)
        self.counted = range(first, truth.model.horizon)
        self.divisor = float(truth.n * len(self.counted))
        if np.isinf(self._stationary.reduced_costs[self._data.allowed]).any():
            raise NotApplicableError(
                "long_run needs arms that can recover, but some action loses reward for ever"
            )

    @property
    def bound(self) -> float:
        return self._stationary.value

    def scale(self) -> Scale:
        stationary, data = self._stationary, self._data
        rewards = self._rewards[data.allowed]
        reward_size = float(np.abs(rewards).max()) or 1.0
        is_reached = stationary.plan.sum(axis=1) > MASS
        forced_action = stationary.reduced_costs[data.allowed & is_reached[:, None]].max()
        wasted_budget = (np.abs(stationary.prices) * data.costs.max(axis=(1, 2))).max(initial=0.0)
        arm_loss = float(max(forced_action, wasted_budget)) or reward_size
        worst_gap = max(self.bound - float(rewards.min()), 0.0)
        return Scale(
            self.bound, arm_loss / self.divisor, worst_gap, arm_reward=reward_size / self.divisor
        )

    def add_reward(self, step: Step, totals: Floats) -> None:
        accumulate(step.actions, self._rewards, totals)

    def add_gap(self, step: Step, totals: Floats) -> None:
        add_losses(step, self._stationary.reduced_costs, self._stationary.prices, totals)


def burn_in_of(model: Model, burn_in: int | None, first_epoch: int = 0) -> int:
    """Return the epochs that the long run leaves out, or refuse a model that has no long run."""
    for lacks_long_run, what in (
        (not model.stationary, "varies in time"),
        (bool(model.targets), "has targets"),
        (any(model.carry), "carries a budget over"),
    ):
        if lacks_long_run:
            raise NotApplicableError(f"long_run takes no model or truth that {what}")
    epochs = model.horizon - first_epoch
    if burn_in is None:
        return epochs // BURN_IN_PART
    if checks.whole("burn_in", burn_in) >= epochs:
        raise ModelError(f"burn_in is {burn_in}, which leaves none of the {epochs} epochs")
    return int(burn_in)


def unsettled(summary: Mapping[str, Any]) -> str | None:
    """Return a clause that says so, if a long run's gap is not its bound less its reward."""
    if summary["replicas"] < LEAST_REPLICAS:
        return None
    shortfall, gap = summary["bound"] - summary["reward_mean"], summary["gap_mean"]
    noise = UNSETTLED_ERRORS * (summary["reward_se"] + summary["gap_se"])
    round_off = CERTIFICATE * (abs(summary["bound"]) + abs(summary["reward_mean"]))
    if abs(shortfall - gap) <= noise + UNSETTLED_SHARE * gap + round_off:
        return None
    return (
        f"the gap is {gap:.3g}, but the bound less the reward is {shortfall:.3g}: the population "
        "has not settled, or the policy changes near the end; raise burn_in or the horizon"
    )
