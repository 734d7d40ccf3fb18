"""What whole actions lose against a plan's step, by that plan's own duals.

    loss = reduced_costs · Y + prices · slack + beyond · excess

A carried resource's price here is only what it falls by in the next epoch. A target that this
epoch's actions can change stands after the resources, and it alone can have an excess.
"""

from typing import NamedTuple

import numpy as np

from wcmdp.arm import Rules
from wcmdp.arrays import Bools, Floats, Ints
from wcmdp.decisions.duals import Duals, FirstEpoch
from wcmdp.limits import fits
from wcmdp.model.targets import Caps


class Losses(NamedTuple):
    rules: Rules
    scale: Floats  # [resource], of its costs
    reduced: Floats  # [case, state, action]
    prices: Floats  # [case, resource]
    beyond: Floats  # [case, resource]; infinite for a budget

    def take(self, cases: Ints | Bools) -> "Losses":
        own = self.reduced[cases], self.prices[cases], self.beyond[cases]
        return Losses(self.rules.among(cases), self.scale, *own)

    def slack(self, actions: Ints) -> Floats:
        used = total(actions[:, None], self.rules.costs)
        return np.maximum(self.rules.available - used, 0.0) * ~self.rules.exact

    def excess(self, actions: Ints) -> Floats:
        if not (soft := self.beyond < np.inf).any():
            return np.zeros(soft.shape)
        used, limits = total(actions[:, None], self.rules.costs), self.rules.available
        return np.asarray((used - limits) * (soft & ~fits(used, limits, False)))

    def of(self, actions: Ints) -> Floats:
        fines = np.where(self.beyond < np.inf, self.beyond, 0.0) * self.excess(actions)
        unspent = self.prices * self.slack(actions)
        return total(actions, self.reduced) + (unspent + fines).sum(axis=1)


def losses_of(
    rules: Rules, caps: Caps, epoch: int, duals: Duals, first: FirstEpoch, counts: Ints
) -> Losses:
    """The rules have a row for each of `counts`; the duals have one for each of `first`'s."""
    arm, resources = duals.arm, len(rules.limits)
    soft = np.flatnonzero(caps.by_action & caps.in_force(epoch))
    rows = np.r_[np.arange(resources), resources + soft]
    scale = arm.cost_scale[duals.epoch, rows]
    prices = np.ascontiguousarray((first.prices - first.onward)[:, rows])
    if len(soft):
        rules = _with_targets(rules, caps.measures[soft], caps.levels[epoch, soft], counts)
    prices[:, rules.exact] = 0.0  # no slack is left there
    beyond = np.maximum(arm.penalties[duals.epoch, rows] / scale - prices, 0.0)
    return Losses(rules, scale, first.reduced, prices, beyond)


def _with_targets(rules: Rules, measures: Floats, levels: Floats, counts: Ints) -> Rules:
    """Each state's least measure is taken out, so that costs and limits are never negative."""
    least = measures.min(axis=2)
    room = counts[0].sum() * levels - np.einsum("rs,ks->rk", counts, least)
    budgets = np.broadcast_to(rules.available, (len(counts), len(rules.limits)))
    each = np.hstack([budgets, np.maximum(room, 0.0)])
    costs = np.vstack([rules.costs, (measures - least[:, :, None]) * rules.allowed])
    return Rules(
        rules.allowed, costs, each[0], np.pad(rules.exact, (0, len(levels))), rules.snap, each
    )


def total(actions: Ints, amounts: Floats) -> Floats:
    """Σ actions · amounts over the pairs in use, with round-off that is each case's own."""
    terms = np.ascontiguousarray(actions * np.where(np.isfinite(amounts), amounts, 0.0))
    return np.asarray(terms.reshape(*terms.shape[:-2], actions[0].size).sum(axis=-1))
