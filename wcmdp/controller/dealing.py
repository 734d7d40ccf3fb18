"""From the numbers of arms that take each action in each state, to each arm's action."""

import numpy as np

from wcmdp.arrays import Bools, Ints
from wcmdp.controller.request import Request


def deal(arms_by_pair: Ints, request: Request, order: Ints) -> Ints:
    """Return each arm's action, from the numbers [state, action] of free arms that take each.

    As many as possible keep their earlier actions. The others of a state take what is left in this
    `order`, from rest upwards.
    """
    n_states, n_actions = arms_by_pair.shape
    actions = request.restrictions.held_actions
    is_open = request.restrictions.is_free
    if request.earlier is not None:
        stays = _those_that_stay(arms_by_pair, request, request.earlier, order)
        actions[stays] = request.earlier[stays]
        arms_by_pair = arms_by_pair - request.pair_counts(stays, request.earlier)
        is_open = is_open & ~stays

    open_arms = order[is_open[order]]
    by_state = open_arms[np.argsort(request.states[open_arms], kind="stable")]
    action_of_pair = np.tile(np.arange(n_actions), n_states)
    actions[by_state] = np.repeat(action_of_pair, arms_by_pair.ravel())
    return actions


def _those_that_stay(arms_by_pair: Ints, request: Request, earlier: Ints, order: Ints) -> Bools:
    """Return which free arms keep their actions. If too many would, high lots act and low rest."""
    arms = np.flatnonzero(request.restrictions.is_free & (earlier >= 0))
    pairs = request.states[arms] * arms_by_pair.shape[1] + earlier[arms]
    lots = np.argsort(order)[arms]
    in_line = np.lexsort((np.where(earlier[arms] > 0, -lots, lots), pairs))
    arms, pairs = arms[in_line], pairs[in_line]
    place_in_line = np.arange(len(arms)) - np.searchsorted(pairs, pairs)
    stays = np.zeros(len(earlier), bool)
    stays[arms] = place_in_line < arms_by_pair.ravel()[pairs]
    return stays
