"""Where a move that was never seen may lead.

Spread evenly over many states, such moves would let an engine's mileage jump at random. So their
law is a mixture: any state alike; the same step up or down as from other states; or the same next
state as from other states. The shares are those that best foretell each row from the other rows.
"""

import numpy as np

from wcmdp.arrays import Bools, Floats

DOUBT = 2.0  # moves that are credited beforehand to "any state alike"
ROUNDS = 30  # of expectation and maximisation


def reach(seen: Bools) -> Floats:
    """A law [state, next] without zeros, from the moves [state, next] seen under one action."""
    size = len(seen)
    following, state = np.meshgrid(np.arange(size), np.arange(size))
    laws = [np.full(seen.shape, 1 / size)]
    for pattern in (following - state + size, following):
        elsewhere = np.bincount(pattern[seen], minlength=2 * size)[pattern] - seen
        sums = elsewhere.sum(axis=1, keepdims=True)
        laws.append(np.where(sums > 0, elsewhere / np.maximum(sums, 1), laws[0]))
    chances, shares = np.array(laws)[:, seen], np.full(len(laws), 1 / len(laws))
    for _ in range(ROUNDS):
        credit = shares * (chances / (shares @ chances)).sum(axis=1)
        credit[0] += DOUBT
        shares = credit / credit.sum()
    return np.tensordot(shares, laws, 1)
