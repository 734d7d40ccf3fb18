"""Knapsack rounding: spend what the floor leaves, on what a solve's own duals say is worth most.

A quick search shifts a few arms. Where that may fall short, `deepened` goes on from its result.
"""

import numpy as np

from wcmdp.arm import Rules
from wcmdp.arrays import Floats, Ints
from wcmdp.decisions.block import Block
from wcmdp.decisions.deep_search import deepened, small_loss
from wcmdp.decisions.duals import Duals
from wcmdp.decisions.greedy import greedy_turns, take_turns
from wcmdp.decisions.losses import losses_of
from wcmdp.decisions.reserve import reserve
from wcmdp.kernels.rounding import knapsack
from wcmdp.limits import CERTIFICATE

FEW_ARMS = 12  # among so few, one arm's action moves the later prices
MANY_ARMS = 100_000  # among more, what rounding loses is not worth a long search
SPREAD = knapsack.ROOM + knapsack.MOVES


def improved(
    block: Block, epoch: int, counts: Ints, targets: Floats, actions: Ints, duals: Duals, limit: int
) -> Ints:
    """Feasible `actions`, or better ones. Equal cases are searched once."""
    problem, first = block.problem, duals.first_epoch()
    rows, inverse = block.distinct(
        np.c_[targets.reshape(len(targets), -1).view(np.int64), first.which]
    )
    counts, actions, which = counts[rows], actions[rows], first.which[rows]
    budgets = block.rules(epoch).among(rows)
    losses = losses_of(budgets, problem.model.caps, epoch, duals, first, counts)
    rules = losses.rules
    search, cut_short = knapsack.new_search(rules), np.empty(len(rows), bool)
    tie = search.best[knapsack.TIE] = CERTIFICATE * duals.arm.reward_scale[duals.epoch]
    knapsack.improve_all(
        rules, counts, targets[rows], losses.reduced, losses.prices, losses.beyond, which,
        int(limit), search, np.empty(len(rules.limits)), actions, cut_short,
    )  # fmt: skip

    last = epoch == problem.model.horizon - 1
    coarse = problem.n <= FEW_ARMS or (problem.n <= MANY_ARMS and _is_uneven(budgets))
    if last or coarse:
        losses = losses._replace(**{k: getattr(losses, k)[which] for k in losses._fields[2:]})
        doubtful = np.abs(actions - targets[rows]).max(axis=(1, 2)) > rules.snap
        if last:  # the loss is then exact, so any action can be judged by it
            left = reserve(problem, epoch).rules.with_balances(block.balances[rows])
            greedy = take_turns(left, greedy_turns(problem, epoch), counts)
            ours, theirs = losses.of(actions), losses.of(greedy)
            actions = np.where((theirs < ours - tie)[:, None, None], greedy, actions)
            small = 0.0 if coarse else small_loss(duals, actions)
            doubtful = np.minimum(ours, theirs) > tie + small
        if len(deep := np.flatnonzero(doubtful)):
            own = duals.take(rows[deep])
            actions[deep] = deepened(losses.take(deep), own, actions[deep], limit)
    block.tally["node_limit_hits"] += cut_short[inverse]
    return actions[inverse]


def _is_uneven(rules: Rules) -> bool:
    """Whether a dear action costs more cheap ones than the quick search can shift."""
    cheapest = rules.costs.min(axis=(1, 2), where=rules.costs > 0, initial=np.inf)
    return bool((rules.costs.max(axis=(1, 2)) > SPREAD * cheapest).any())
