"""The deep search's master problem: the whole actions with the least loss plus θ, under cuts on θ.

Branch and bound solves it on a *core*, as knapsack solvers do. Only some arms are free, in the
states that are nearest to a tie, and the others keep their actions. A proposal never misses a
target by more than the actions that it began from.
"""

from typing import NamedTuple

import numpy as np

from wcmdp.arrays import Bools, Floats, Ints
from wcmdp.decisions.duals import Duals
from wcmdp.decisions.losses import Losses, pair_sum
from wcmdp.kernels.cuts import branch_and_bound, cut_lp
from wcmdp.limits import PROPOSED, ceiling

# A larger core may hold better actions, but makes the search slower.
CORE_STATES = 60
CORE_ARMS = 100  # of each state and action
NODE_WORK = 300  # for each pair of the core, in the units of `solvers/work.py`


class Cuts(NamedTuple):
    """Each case's Benders cuts, θ ≥ slopes · actions − limits."""

    slopes: Floats  # [case, cut, state, action]
    limits: Floats  # [case, cut]

    @classmethod
    def first(cls, actions: Ints) -> "Cuts":
        """Return the one cut θ ≥ 0, for each case of `actions` [case, state, action]."""
        return cls(np.zeros((len(actions), 1, *actions.shape[1:])), np.zeros((len(actions), 1)))

    def take(self, cases: Bools) -> "Cuts":
        """Return the cuts of these cases alone."""
        return Cuts(self.slopes[cases], self.limits[cases])

    def with_cut(self, slopes: Floats, limits: Floats) -> "Cuts":
        """Return these cuts and one more, with slopes [case, state, action] and limits [case]."""
        all_slopes = np.hstack([self.slopes, slopes[:, None]])
        return Cuts(all_slopes, np.column_stack([self.limits, limits]))

    def at(self, actions: Ints) -> Floats:
        """Return each cut's bound on θ at these actions, [case, cut]."""
        return pair_sum(actions[:, None], self.slopes) - self.limits


class _Core(NamedTuple):
    """Each case's actions, parted into those that the search may change and the others."""

    states: tuple[Ints, Ints]  # an index that takes an array [case, state] to [case, core state]
    free: Ints  # [case, core state, action]
    fixed: Ints  # [case, state, action]
    costs: Floats  # [case, resource, core state, action]
    limits: Floats  # [case, resource], what the free arms may use


def propose(
    losses: Losses, cuts: Cuts, duals: Duals, actions: Ints, cutoffs: Floats, nodes: int
) -> Ints:
    """Return actions whose loss plus θ is below `cutoffs` [case], or else the same `actions`.

    Each case's search has up to `nodes` nodes.
    """
    core = _find_core(losses, actions, cutoffs)
    coefficients, constant = _linear_loss(losses, core, actions)
    reward_scale = duals.arm.reward_scale[duals.epoch]
    lps = _scaled_lps(losses, cuts, core, coefficients, reward_scale)
    lp_cutoffs = (cutoffs - constant) / reward_scale - branch_and_bound.ABSOLUTE_GAP

    work = cut_lp.new_work(lps._replace(loss=lps.loss[0], limits=lps.limits[0]))
    tree = cut_lp.new_branches(nodes)
    search = branch_and_bound.new_search(work, lps.actions, nodes)
    rules = losses.rules._replace(costs=core.costs, replica_limits=core.limits)
    counts = core.free.sum(axis=2)
    branch_and_bound.improve_all(lps, tree, search, rules, counts, lp_cutoffs, work, core.free)

    proposals = core.fixed
    proposals[core.states] += core.free
    return proposals


def work_of_node(actions: Ints) -> int:
    """Return about how much work one node of `propose` takes."""
    _, n_states, n_actions = actions.shape
    return NODE_WORK * min(n_states, CORE_STATES) * n_actions


def _find_core(losses: Losses, actions: Ints, cutoffs: Floats) -> _Core:
    """Free the arms of those states in which another action would add least to the loss."""
    reduced_costs = losses.reduced_costs
    paid = (actions * np.where(actions > 0, reduced_costs, 0.0)).sum(axis=2)
    second_least = np.sort(reduced_costs)[:, :, 1:].min(axis=2, initial=np.inf)
    margins = np.where(actions.any(axis=2), second_least - paid, np.inf)  # [case, state]
    states = np.argsort(margins, axis=1, kind="stable")[:, :CORE_STATES]
    index = np.arange(len(actions))[:, None], states

    may_pay = margins[index] < cutoffs[:, None]
    free = np.minimum(actions[index], CORE_ARMS) * may_pay[:, :, None]
    fixed = actions.copy()
    fixed[index] -= free

    rules = losses.rules
    costs = np.ascontiguousarray(rules.costs[:, states].swapaxes(0, 1))
    round_off = PROPOSED * rules.available * ~rules.exact
    limits = pair_sum(free[:, None], costs) + losses.slack(actions) + round_off
    return _Core(index, free, fixed, costs, limits)


def _linear_loss(losses: Losses, core: _Core, actions: Ints) -> tuple[Floats, Floats]:
    """Return the loss as coefficients [case, core state, action] of the free arms, and a constant.

    A unit that is spent is a unit less of slack, so its price comes off the reduced cost. A target
    that is missed has no slack. An action of which not even one arm fits is forbidden.
    """
    slack_prices = losses.prices * (losses.excess(actions) == 0)
    saved = (slack_prices[:, :, None, None] * core.costs).sum(axis=1)
    coefficients = losses.reduced_costs[core.states] - saved
    constant = losses.of(actions) - pair_sum(core.free, coefficients)
    is_too_costly = (core.costs > ceiling(core.limits)[:, :, None, None]).any(axis=1)
    coefficients[is_too_costly & (core.free == 0)] = np.inf
    return coefficients, constant


def _scaled_lps(
    losses: Losses, cuts: Cuts, core: _Core, coefficients: Floats, reward_scale: float
) -> cut_lp.CutLP:
    """Return the cases' LPs on their cores, with costs and losses scaled to about 1."""
    cases, states, actions = core.free.shape
    pairs = states * actions
    perturbation = cut_lp.PERTURBATION * np.random.default_rng(0).uniform(size=pairs)
    budget_rows = core.costs / losses.cost_scale[:, None, None]
    cut_rows = cuts.slopes.swapaxes(1, 2)[core.states].swapaxes(1, 2) / reward_scale
    rows = np.hstack([budget_rows, cut_rows]).reshape(cases, -1, pairs)
    return cut_lp.CutLP(
        loss=coefficients.reshape(cases, pairs) / reward_scale + perturbation,
        rows=np.ascontiguousarray(rows.swapaxes(1, 2)),
        limits=np.hstack([core.limits / losses.cost_scale, -cuts.at(core.fixed) / reward_scale]),
        exact=losses.rules.exact.copy(),
        tolerance=losses.rules.snap,
        actions=actions,
    )
