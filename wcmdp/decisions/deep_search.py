"""Knapsack rounding's deep search: nearly MILP-update's actions, by Benders decomposition.

The objective is the loss by the solve's duals, plus θ: how much less the later epochs can earn than
those duals promise. The *master problem* proposes the best whole actions under the cuts on θ so
far. The *subproblem* is a solve from where those actions lead. It gives their θ, and a cut that
bounds θ for all others. The two alternate for a few rounds.

With many states, one solve can take long. So each case then has a limit on all its work, and keeps
the best actions that it has checked when that is reached.
"""

import numpy as np

from wcmdp.arrays import Floats, Ints
from wcmdp.decisions.duals import Duals
from wcmdp.decisions.losses import Losses, pair_sum
from wcmdp.decisions.master_problem import Cuts, propose, work_of_node
from wcmdp.solvers.work import charge, limited_to

ROUNDS = 4  # each costs a branch and bound and a re-solve for every case
LEAST_GAIN = 0.05  # of the loss; asking a proposal for this much lets its search prune early
# In the last epoch, a loss is small below this share of what acting gains. A larger one is worth
# all of `node_limit`.
SMALL_LOSS = 0.015
# The nodes of one branch and bound. Among more arms than FULL_EFFORT_ARMS rounding matters less,
# and the nodes fall in proportion.
MOST_NODES = 1500
FEWEST_NODES = 50
FULL_EFFORT_ARMS = 200
# With fewer states the solves are short, and all cases are searched together.
MANY_STATES = 100
MOST_WORK = 250_000_000  # of a case, in the units of `solvers/work.py`


def search_deeply(losses: Losses, duals: Duals, actions: Ints, node_limit: int) -> Ints:
    """Return each case's feasible `actions` [case, state, action], or ones that lose less."""
    n = actions[0].sum()
    usual_nodes = np.clip(MOST_NODES * FULL_EFFORT_ARMS // n, FEWEST_NODES, MOST_NODES)
    nodes = int(min(usual_nodes, node_limit))
    has_many_states = duals.arm.states >= MANY_STATES
    if duals.epoch + 1 == len(duals.arm.rewards):
        if has_many_states:
            node_limit = min(node_limit, max(MOST_WORK // work_of_node(actions), nodes))
        return _search_last_epoch(losses, duals, actions, nodes, int(node_limit))

    best = actions.copy()
    if not has_many_states:
        _search_with_cuts(losses, duals, best, nodes)
        return best
    for case in range(len(best)):
        alone = np.array([case])
        with limited_to(MOST_WORK):
            _search_with_cuts(losses.take(alone), duals.take(alone), best[case : case + 1], nodes)
    return best


def small_loss(duals: Duals, actions: Ints) -> Floats:
    """Return the loss [case] that is small beside what these actions gain over resting."""
    rewards = duals.arm.rewards[duals.epoch].reshape(actions.shape[1:])
    gains = rewards - rewards[:, :1]
    return SMALL_LOSS * np.abs(pair_sum(actions, gains))


def _search_last_epoch(
    losses: Losses, duals: Duals, actions: Ints, nodes: int, node_limit: int
) -> Ints:
    """Solve one master problem for each case. Nothing follows this epoch, so θ is 0."""
    loss = losses.of(actions)
    small = small_loss(duals, actions)
    cutoffs = loss - np.minimum(LEAST_GAIN * loss, small / 2)
    is_large = loss > small
    cuts = Cuts.first(actions)
    proposals = actions.copy()
    for cases, limit in ((is_large, node_limit), (~is_large, nodes)):
        if cases.any():
            proposals[cases] = propose(
                losses.take(cases), cuts.take(cases), duals, actions[cases], cutoffs[cases], limit
            )
    is_no_worse = losses.of(proposals) <= loss
    return np.where(is_no_worse[:, None, None], proposals, actions)


def _search_with_cuts(losses: Losses, duals: Duals, best: Ints, nodes: int) -> None:
    """Alternate the master problem and the subproblem. `best` always has the best actions seen."""
    cuts = _add_cut(Cuts.first(best), losses, duals, best)
    best_loss = losses.of(best) + cuts.at(best).max(axis=1)
    cases = np.arange(len(best))  # those that go on; `cuts` has a row for each
    for _ in range(ROUNDS):
        charge(nodes * work_of_node(best))
        cutoffs = (1 - LEAST_GAIN) * best_loss[cases]
        proposals = propose(losses.take(cases), cuts, duals, best[cases], cutoffs, nodes)
        is_new = (proposals != best[cases]).any(axis=(1, 2))
        if not is_new.any():
            break
        cases = cases[is_new]
        proposals = proposals[is_new]

        case_losses = losses.take(cases)
        cuts = _add_cut(cuts.take(is_new), case_losses, duals.take(cases), proposals)
        thetas = cuts.at(proposals)
        loss = case_losses.of(proposals) + thetas.max(axis=1)
        is_better = loss < best_loss[cases]
        best[cases[is_better]] = proposals[is_better]
        best_loss[cases[is_better]] = loss[is_better]

        # Another round can pay only where the earlier cuts put the proposal's θ much too low.
        underestimate = thetas[:, -1] - thetas[:, :-1].max(axis=1)
        goes_on = underestimate > LEAST_GAIN * loss
        if not goes_on.any():
            break
        cases = cases[goes_on]
        cuts = cuts.take(goes_on)


def _add_cut(cuts: Cuts, losses: Losses, duals: Duals, actions: Ints) -> Cuts:
    """Solve the subproblem at each case's actions, and return the cuts with the new one last.

    Any prices bound what an action can earn: by their dual value, less its loss by them. The cut is
    the bound by the old prices, less the bound by the subproblem's.
    """
    first = duals.with_resolves(actions).first_epoch()
    old, new = np.split(first.rows, 2)
    reduced_costs = np.where(np.isfinite(first.reduced_costs), first.reduced_costs, 0.0)
    slopes = reduced_costs[new] - reduced_costs[old]
    counts = actions.sum(axis=2)
    limits = (counts * (first.state_values[new] - first.state_values[old])).sum(axis=1)
    limits += counts.sum(axis=1) * (first.budget_value[new] - first.budget_value[old])
    for j in np.flatnonzero(duals.arm.carried):  # what is carried over has a new price too
        rise = first.carried_prices[new, j] - first.carried_prices[old, j]
        slopes += rise[:, None, None] * losses.rules.costs[j]
        limits += rise * losses.rules.available[:, j]
    return cuts.with_cut(slopes, limits)
