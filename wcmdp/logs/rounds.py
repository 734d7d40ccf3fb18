"""The last full round of sightings, up to which an arm's silence counts.

A work or an exit after that round makes no other arm silent. Nor do the first rows of a new round.
"""

from typing import NamedTuple

import numpy as np

from wcmdp.arrays import Bools
from wcmdp.errors import LogWarning
from wcmdp.logs.clock import rounded
from wcmdp.logs.rows import Rows
from wcmdp.support.warning import warn

# A round is unfinished if it lacks this share of the arms that earlier rounds lead one to expect,
SURE_SHORTFALL = 0.5
LEAST_SHORTFALL = 0.1  # or this share, if that is too many for chance:
DEVIATIONS = 3  # so many times the root of the expected number


class Round(NamedTuple):
    age: float
    n_awaited: int = 0  # the arms that are due in an unfinished round after it

    def warn_if_unfinished(self) -> None:
        if self.n_awaited:
            warn(
                f"The log's last epoch looks unfinished, as it lacks {self.n_awaited:,} of the "
                "arms that were due. They are not taken to have left; if they have, give each a "
                "row with that state.",
                LogWarning,
            )


def last_round(rows: Rows, absorbing: Bools, patience: int) -> Round:
    """`absorbing` is [state], and an arm has stopped after `patience` epochs without a state."""
    states = np.where(rows.following >= 0, rows.following, rows.state)
    is_seen = states >= 0
    is_living = is_seen & ~absorbing[states]
    seen_arms = rows.arm[is_seen]
    is_last = is_seen.copy()
    is_last[is_seen] = np.append(seen_arms[1:] != seen_arms[:-1], True)[: len(seen_arms)]
    last_ages = rows.age[is_last & is_living]
    if not len(last_ages):
        return Round(float(rows.age.max()))

    end = float(last_ages.max())
    is_earlier = rows.age <= end - 0.5
    previous = float(rows.age.max(where=is_living & is_earlier, initial=0))
    n_lost_earlier = np.count_nonzero(rounded(previous - last_ages) >= patience)
    n_awaited = np.count_nonzero(rounded(end - last_ages) >= patience) - n_lost_earlier
    is_return = is_seen & np.append(False, rows.same_arm)
    n_back_earlier = np.count_nonzero(is_return & is_earlier)
    n_back = np.count_nonzero(is_return) - n_back_earlier

    n_due_earlier = n_back_earlier + n_lost_earlier
    expected = (n_back + n_awaited) * (n_back_earlier / n_due_earlier if n_due_earlier else 1)
    tolerated = SURE_SHORTFALL * expected
    if n_due_earlier:
        tolerated = min(tolerated, max(LEAST_SHORTFALL * expected, DEVIATIONS * expected**0.5))
    return Round(previous, int(n_awaited)) if expected - n_back > tolerated else Round(end)
