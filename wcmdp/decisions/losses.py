"""What whole actions lose against a plan's step, by that plan's own duals.

    loss = reduced_costs · Y + prices · slack + excess_prices · excess

A carried resource's price here is only what it falls by in the next epoch. A target that this
epoch's actions can change stands after the resources, and it alone can have an excess. Its excess
price is its penalty less its price.

A *case* is a population with its balances and its plan. It stands for all replicas that have these.
"""

from typing import NamedTuple

import numpy as np

from wcmdp.arm import Rules
from wcmdp.arrays import Bools, Floats, Ints
from wcmdp.decisions.duals import Duals, FirstEpoch
from wcmdp.limits import fits
from wcmdp.model.targets import Caps


class Losses(NamedTuple):
    """The terms of the loss. The methods take actions [case, state, action]."""

    rules: Rules
    cost_scale: Floats  # [resource]
    reduced_costs: Floats  # [case, state, action]
    prices: Floats  # [case, resource]
    excess_prices: Floats  # [case, resource]; infinite for a budget

    def take(self, cases: Ints | Bools) -> "Losses":
        """Return the losses of these cases alone."""
        return self.with_dual_rows(cases)._replace(rules=self.rules.among(cases))

    def with_dual_rows(self, rows: Ints | Bools) -> "Losses":
        """Return the losses with these rows of the duals, and the same rules."""
        return self._replace(
            reduced_costs=self.reduced_costs[rows],
            prices=self.prices[rows],
            excess_prices=self.excess_prices[rows],
        )

    def slack(self, actions: Ints) -> Floats:
        """Return what the actions leave unspent [case, resource]; 0 for an exact budget."""
        used = pair_sum(actions[:, None], self.rules.costs)
        return np.maximum(self.rules.available - used, 0.0) * ~self.rules.exact

    def excess(self, actions: Ints) -> Floats:
        """Return by how much the actions pass each target [case, resource]; 0 for a budget."""
        is_target = self.excess_prices < np.inf
        if not is_target.any():
            return np.zeros(is_target.shape)
        used = pair_sum(actions[:, None], self.rules.costs)
        limits = self.rules.available
        is_missed = is_target & ~fits(used, limits, False)
        return np.asarray((used - limits) * is_missed)

    def of(self, actions: Ints) -> Floats:
        """Return each case's loss."""
        excess_prices = np.where(self.excess_prices < np.inf, self.excess_prices, 0.0)
        penalties = excess_prices * self.excess(actions)
        waste = self.prices * self.slack(actions)
        return pair_sum(actions, self.reduced_costs) + (waste + penalties).sum(axis=1)


def losses_of(
    rules: Rules, caps: Caps, epoch: int, duals: Duals, first: FirstEpoch, counts: Ints
) -> Losses:
    """Return the losses at this epoch, for the populations `counts` [case, state].

    Their rules have a row for each case, but their duals have the rows of `first`. Call
    `with_dual_rows` to give each case its own.
    """
    resources = len(rules.limits)
    targets = np.flatnonzero(caps.by_action & caps.in_force(epoch))
    if len(targets):
        rules = _with_targets(rules, caps.measures[targets], caps.levels[epoch, targets], counts)
    columns = np.concatenate([np.arange(resources), resources + targets])
    cost_scale = duals.arm.cost_scale[duals.epoch, columns]
    prices = np.ascontiguousarray((first.prices - first.carried_prices)[:, columns])
    prices[:, rules.exact] = 0.0  # no slack is left there
    penalties = duals.arm.penalties[duals.epoch, columns] / cost_scale
    excess_prices = np.maximum(penalties - prices, 0.0)
    return Losses(rules, cost_scale, first.reduced_costs, prices, excess_prices)


def _with_targets(rules: Rules, measures: Floats, levels: Floats, counts: Ints) -> Rules:
    """Return the rules with each target as one more resource.

    Each state's least measure is taken out, so that costs and limits are never negative.
    """
    least_measures = measures.min(axis=2)  # [target, state]
    target_costs = (measures - least_measures[:, :, None]) * rules.allowed
    n = counts[0].sum()
    room = n * levels - np.einsum("rs,ks->rk", counts, least_measures)
    budgets = np.broadcast_to(rules.available, (len(counts), len(rules.limits)))
    limits = np.hstack([budgets, np.maximum(room, 0.0)])  # [case, resource]
    return rules._replace(
        costs=np.vstack([rules.costs, target_costs]),
        limits=limits[0],
        exact=np.pad(rules.exact, (0, len(levels))),
        replica_limits=limits,
    )


def pair_sum(actions: Ints, amounts: Floats) -> Floats:
    """Return Σ actions · amounts over the last two axes. An infinite amount counts as 0.

    It is no matrix product, whose round-off in one case would depend on the other cases.
    """
    terms = np.ascontiguousarray(actions * np.where(np.isfinite(amounts), amounts, 0.0))
    return np.asarray(terms.reshape(*terms.shape[:-2], actions[0].size).sum(axis=-1))
