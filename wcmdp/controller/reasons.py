"""Why each arm got its action, in a few words. `docs/orders.md` says what each means."""

import numpy as np
from numpy.typing import NDArray

from wcmdp.arrays import Bools, Floats, Ints
from wcmdp.controller.gains import Gains
from wcmdp.controller.request import Request
from wcmdp.limits import ceiling

HAS_LEFT = "has left"
TIE = 1e-7  # a net gain is 0 if it is below this share of the gain and of the charge


def reasons_for(
    request: Request, gains: Gains, costs: Floats, unspent: Floats, actions: Ints, judged: Ints
) -> NDArray[np.object_]:
    """Return each arm's reason.

    Args:
        request: the call that the actions answer.
        gains: by the plan.
        costs: [resource, state, action].
        unspent: [resource], what the actions leave.
        actions: [arm].
        judged: [arm], its action; or for an arm that rests, its best one.
    """
    restrictions = request.restrictions
    states = request.states
    acts = actions > 0
    has_choice = restrictions.is_free & (judged > 0)
    net = np.where(judged > 0, gains.net[states, judged], 0.0)
    judged_costs = costs[:, states, judged]  # [resource, arm]
    tie = TIE * (np.abs(net) + np.abs(gains.prices) @ judged_costs) + gains.round_off
    is_above, is_below = net > tie, net < -tie
    is_tied = ~is_above & ~is_below

    # Arms below the price only fill up, if without them no better one would have fitted.
    is_too_large = (judged_costs > ceiling(unspent)[:, None]).any(axis=0)
    is_any_left = ((judged_costs == 0) | (unspent[:, None] > 0)).all(axis=0)
    is_filler = has_choice & acts & is_below
    without_fillers = unspent + judged_costs[:, is_filler].sum(axis=1)
    would_fit = (judged_costs <= ceiling(without_fillers)[:, None]).all(axis=0)
    was_passed_over = (has_choice & ~acts & ~is_below & would_fit).any()

    best_unbarred = gains.best_actions[request.usual_states]
    lost_its_best = restrictions.barred[np.arange(len(states)), best_unbarred]
    would_gain = gains.net[request.usual_states, best_unbarred] >= np.where(acts, net, 0.0) - tie

    has_unlike_twin = _others_differ(states, actions, has_choice)
    is_kept = actions == request.earlier if request.earlier is not None else False
    origin = request.arms.origin[states]
    is_settled_by_size = _others_differ(origin, actions, has_choice & is_tied)

    # The first reason that applies is given.
    applies = {
        "committed": restrictions.committed >= 0,
        "not eligible": ~restrictions.eligible,
        "barred": ~restrictions.is_free | (lost_its_best & would_gain),
        "can only rest": judged == 0,
        "tie kept as before": is_kept & (has_unlike_twin | is_settled_by_size),
        "tie settled by lot": has_unlike_twin,
        "tie settled by size": is_settled_by_size,
        "above the price": acts & is_above,
        "below the price": ~acts & is_below,
        "too large for what was left": ~acts & is_too_large & (is_above | is_any_left),
        "at the price": is_tied,
        "fills what was left": is_filler & ~was_passed_over,
        "the policy's choice": np.ones(len(states), bool),
    }
    first = np.select(list(applies.values()), list(range(len(applies))))
    return np.array(list(applies), dtype=object)[first]


def _others_differ(groups: Ints, actions: Ints, among: Bools) -> Bools:
    """Return, for the arms `among`, whether one of them in the same group got another action."""
    least = np.full(groups.max() + 1, actions.max())
    most = np.zeros_like(least)
    np.minimum.at(least, groups[among], actions[among])
    np.maximum.at(most, groups[among], actions[among])
    return np.asarray(among & (least < most)[groups])
