"""Logs that cannot tell an action's effect, however many arms they have.

A fit of such a log still gives an effect, with an interval that narrows as the arms grow in number.
But the effect then comes from what the model assumes, and no test can show whether that holds.

Each function returns a sentence on why the log cannot tell, or None if it can.
"""

import numpy as np

from wcmdp.estimation.pairs import Pairs

# The pairs that follow another of their arm must be this share of all, or else so many. With
# fewer, the checks mostly miss differences between arms that make up the whole of an effect.
LEAST_FURTHER_SHARE = 0.25
ENOUGH_FURTHER_PAIRS = 500
# The same for the pairs unlike the commonest. A few will do, as the interval shows how few.
LEAST_UNLIKE_SHARE = 0.1
ENOUGH_UNLIKE_PAIRS = 30


def arms_seen_too_seldom(pairs: Pairs) -> str | None:
    """Tell whether too few arms have several pairs.

    If arms differ, one that is seen in a poor state tends to be in a better one the next time
    (regression to the mean). With one pair an arm, that looks the same as an effect that lasts.
    """
    n_arms = np.count_nonzero(np.diff(pairs.arm)) + 1
    n_further_pairs = len(pairs.arm) - n_arms
    enough = min(LEAST_FURTHER_SHARE * len(pairs.arm), ENOUGH_FURTHER_PAIRS)
    if n_further_pairs >= enough or not pairs.action.any():
        return None
    arms = "few arms are" if n_further_pairs else "no arm is"
    return (
        f"The log cannot tell an action's effect from differences between arms, as {arms} "
        "followed over more than two rows; log three or more rows for each arm, under its name."
    )


def gaps_all_alike(pairs: Pairs) -> str | None:
    """Tell whether nearly all pairs have one sequence of actions, with both rest and another.

    The log then shows the product of those actions' transitions, but not its factors.
    """
    if not len(pairs.arm):
        return None
    is_commonest = pairs.sequence == np.bincount(pairs.sequence).argmax()
    example = is_commonest.argmax()
    length = pairs.length[example]
    enough = min(LEAST_UNLIKE_SHARE * len(pairs.arm), ENOUGH_UNLIKE_PAIRS)
    if length == 1 or pairs.action[example] == 0 or np.count_nonzero(~is_commonest) >= enough:
        return None
    return (
        f"The log cannot tell an action's effect from that of time, as {is_commonest.mean():.0%} "
        f"of its pairs have the same actions over the same {length:,} epochs; log arms that were "
        "left alone, or visits at other gaps."
    )
