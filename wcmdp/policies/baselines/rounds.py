"""Spend the budgets blindly, in rounds of wishes.

In a *round*, each resting arm wishes for one of its actions that still fit, and the wishes are
served in a random order. Rounds follow each other until no resting arm has an action that fits.
All `actions` are arms [replica, state, action], and all rules are those of `reserve`.
"""

import numpy as np

from wcmdp.arm import Rules
from wcmdp.arrays import Bools, Floats, Ints, Streams
from wcmdp.decisions.greedy import resting
from wcmdp.decisions.reserve import Duty
from wcmdp.kernels.simulation.dynamics import accumulate
from wcmdp.kernels.simulation.queue import new_queue, serve_wishes
from wcmdp.limits import ceiling
from wcmdp.policies.bandit import sample_arms


def serve_tiers(rules: Rules, tiers: Ints, streams: Streams, counts: Ints) -> Ints:
    """The actions of `counts[replica, state]`, when the states are served by `tiers[state]`."""
    actions = resting(rules, counts * (tiers == 0))
    if len(rules.replica_limits):  # what an arm may wish for depends on its replica's balance
        for r in range(len(counts)):
            replica = slice(r, r + 1)
            _serve_tiers(rules.of(r), tiers, streams[replica], counts[replica], actions[replica])
    else:
        _serve_tiers(rules, tiers, streams, counts, actions)
    return actions


def _serve_tiers(rules: Rules, tiers: Ints, streams: Streams, counts: Ints, actions: Ints) -> None:
    """Serve replicas that have the same limits. At first `actions` has tier 0 alone, at rest."""
    _serve_round(rules, streams, actions)  # nothing is spent yet, so all can share this round
    for tier in np.unique(tiers[counts.any(axis=0)]):
        if tier > 0:
            actions[:, :, 0] += counts * (tiers == tier)
        for r in np.flatnonzero(can_spend_more(rules, actions)):
            replica = slice(r, r + 1)
            _serve_until_spent(rules, streams[replica], actions[replica])
        later_tiers = resting(rules, counts * (tiers > tier))
        if not can_spend_more(rules, actions + later_tiers).any():
            actions += later_tiers
            return


def _serve_until_spent(rules: Rules, streams: Streams, actions: Ints) -> None:
    """Serve rounds in a block of one replica, each within what the earlier ones left."""
    while can_spend_more(rules, actions)[0]:
        limits = unspent(rules, actions)[0]
        _serve_round(rules._replace(limits=limits), streams, actions)


def _serve_round(rules: Rules, streams: Streams, actions: Ints) -> None:
    chances = uniform_wishes(rules)
    waiting = np.ascontiguousarray(actions[:, :, 0])
    served = np.zeros_like(actions)
    serve_wishes(rules, chances, waiting, streams, new_queue(rules, chances), served)
    actions[:, :, 0] = 0
    actions += served


def uniform_wishes(rules: Rules) -> Floats:
    """Chances [state, action], equal among the actions that fit. Action 0 is only a last resort."""
    affordable = (rules.costs <= ceiling(rules.limits)[:, None, None]).all(axis=0)
    possible = rules.allowed & affordable
    possible[:, 0] = ~possible[:, 1:].any(axis=1)
    return np.asarray(possible / possible.sum(axis=1, keepdims=True))


def unspent(rules: Rules, actions: Ints) -> Floats:
    """The limits [replica, resource] for a further round."""
    used = np.zeros((len(rules.limits), len(actions)))
    for costs, totals in zip(rules.costs, used, strict=True):
        accumulate(actions, costs, totals)
    # The further round adds the margin of `ceiling` again, so it is taken out of what is used.
    left = rules.limits - used.T / ceiling(1.0)
    return np.ascontiguousarray(np.maximum(left, 0.0))


def can_spend_more(rules: Rules, actions: Ints) -> Bools:
    """Whether each replica has a resting arm for which some action still fits."""
    has_resting_arms = actions[:, :, :1] > 0
    possible = has_resting_arms & rules.allowed[:, 1:]
    for costs, limits in zip(rules.costs, unspent(rules, actions).T, strict=True):
        possible &= costs[:, 1:] <= ceiling(limits)[:, None, None]
    return np.asarray(possible.any(axis=(1, 2)))


def top_up(rules: Rules, duty: Duty, streams: Streams, actions: Ints) -> None:
    """Spend what is left of an exact budget on resting arms, drawn at random."""
    drawn = sample_arms(streams, actions[:, :, 0], shortfalls(rules, duty, actions))
    assign_fillers(duty, drawn, actions)


def shortfalls(rules: Rules, duty: Duty, actions: Ints) -> Ints:
    """[replica], the units of an exact budget that are yet to be spent."""
    return np.asarray(np.rint(unspent(rules, actions)[:, duty.resource]), dtype=np.int64)


def assign_fillers(duty: Duty, arms: Ints, actions: Ints) -> None:
    """Move `arms[replica, state]` from rest to their state's cheapest filler."""
    states = np.arange(len(duty.cheapest))
    actions[:, :, 0] -= arms
    actions[:, states, duty.cheapest] += arms
