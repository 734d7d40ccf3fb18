"""Knapsack rounding: spend what the floor leaves, on what a solve's own duals say is worth most.

A quick local search shifts a few arms. Where that may fall short, the deep search goes on from its
result: among few arms, with uneven costs, and in the last epoch.
"""

import numpy as np

from wcmdp.arm import Rules
from wcmdp.arrays import Bools, Floats, Ints
from wcmdp.decisions.block import Block
from wcmdp.decisions.deep_search import search_deeply, small_loss
from wcmdp.decisions.duals import Duals
from wcmdp.decisions.greedy import greedy_turns, take_turns
from wcmdp.decisions.losses import Losses, losses_of
from wcmdp.decisions.reserve import reserve
from wcmdp.kernels.rounding import local_search
from wcmdp.kernels.rounding.neighbourhood import MAX_MOVES, SPLIT_RANGE
from wcmdp.limits import CERTIFICATE
from wcmdp.lp.problem import Problem

FEW_ARMS = 12  # among so few, one arm's action moves the later prices
MANY_ARMS = 100_000  # among more, what rounding loses is not worth a long search
# Costs are uneven if one action costs more cheap ones than the quick search can shift.
UNEVEN_RATIO = SPLIT_RANGE + MAX_MOVES


def improve_floor(
    block: Block,
    epoch: int,
    counts: Ints,
    fractional: Floats,
    floored: Ints,
    duals: Duals,
    node_limit: int,
) -> Ints:
    """Return the feasible actions `floored` [replica, state, action], or ones that lose less.

    Replicas with the same fractional actions, prices and balances are one case, searched once.
    """
    problem = block.problem
    first = duals.first_epoch()
    fractional_bits = fractional.reshape(len(fractional), -1).view(np.int64)
    replicas, case_of_replica = block.distinct(np.column_stack([fractional_bits, first.rows]))

    # From here on, the arrays have a row for each case.
    counts = counts[replicas]
    fractional = fractional[replicas]
    actions = floored[replicas]
    dual_rows = first.rows[replicas]
    rules = block.rules(epoch).among(replicas)
    losses = losses_of(rules, problem.model.caps, epoch, duals, first, counts)
    tie = CERTIFICATE * duals.arm.reward_scale[duals.epoch]
    cut_short = search_nearby(losses, dual_rows, counts, fractional, tie, node_limit, actions)
    block.tally["node_limit_hits"] += cut_short[case_of_replica]

    is_last = epoch == problem.model.horizon - 1
    is_coarse = _is_coarse(problem.n, rules)
    if not (is_last or is_coarse):
        return actions[case_of_replica]

    losses = losses.with_dual_rows(dual_rows)
    if is_last:  # the loss is then exact, so any action can be judged by it
        greedy = _greedy_actions(problem, epoch, counts, block.balances[replicas])
        loss = losses.of(actions)
        greedy_loss = losses.of(greedy)
        actions = np.where((greedy_loss < loss - tie)[:, None, None], greedy, actions)
        tolerated = 0.0 if is_coarse else small_loss(duals, actions)
        may_improve = np.minimum(loss, greedy_loss) > tie + tolerated
    else:  # a step of the plan that is whole is optimal
        may_improve = np.abs(actions - fractional).max(axis=(1, 2)) > rules.snap
    cases = np.flatnonzero(may_improve)
    if len(cases):
        case_duals = duals.take(replicas[cases])
        actions[cases] = search_deeply(losses.take(cases), case_duals, actions[cases], node_limit)
    return actions[case_of_replica]


def search_nearby(
    losses: Losses,
    dual_rows: Ints,
    counts: Ints,
    fractional: Floats,
    tie: float,
    node_limit: int,
    actions: Ints,
) -> Bools:
    """Improve `actions` in place by the quick search. Return which cases ran out of nodes."""
    cut_short = np.empty(len(counts), dtype=bool)
    local_search.improve_all(
        losses.rules,
        counts,
        fractional,
        losses.reduced_costs,
        losses.prices,
        losses.excess_prices,
        dual_rows,
        int(node_limit),
        local_search.new_search(losses.rules, tie),
        np.empty(len(losses.rules.limits)),
        actions,
        cut_short,
    )
    return cut_short


def _greedy_actions(problem: Problem, epoch: int, counts: Ints, balances: Floats) -> Ints:
    """Return the myopic policy's actions for these populations and balances."""
    rules = reserve(problem, epoch).rules.with_balances(balances)
    return take_turns(rules, greedy_turns(problem, epoch), counts)


def _is_coarse(n: int, rules: Rules) -> bool:
    """Return whether the arms are so few, or the costs so uneven, that a quick search may fail."""
    if n <= FEW_ARMS:
        return True
    if n > MANY_ARMS:
        return False
    cheapest = rules.costs.min(axis=(1, 2), where=rules.costs > 0, initial=np.inf)
    dearest = rules.costs.max(axis=(1, 2))
    return bool((dearest > UNEVEN_RATIO * cheapest).any())
