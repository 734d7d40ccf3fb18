"""Binomial and multinomial draws, in a time that does not grow with the number of trials.

A binomial of small mean is drawn by inversion with a sequential search. Any other is drawn by BTRS,
the transformed rejection with squeeze of Hörmann (The generation of binomial random variates,
1993). With u uniform on (−1/2, 1/2) and edge = 1/2 − |u|, BTRS proposes

    k = ⌊(2a / edge + b) · u + np + 1/2⌋,

and accepts it if a second uniform v, times the hat function, lies below the chance of k. Most pairs
(u, v) fall in a rectangle, the squeeze, where that is sure without a logarithm. The decimal
constants below are Hörmann's.

Both methods need p ≤ 1/2, so they count the rarer of the two outcomes.
"""

import math
from typing import NamedTuple

import numpy as np

from wcmdp.arrays import Floats, Indices, Ints, Streams
from wcmdp.kernels import inline, kernel, step
from wcmdp.kernels.simulation.sampling import log_factorial, uniform

BTRS_FROM_MEAN = 10.0  # its constants hold only from this mean on


class Hat(NamedTuple):
    """The parameters of BTRS's hat function, for one n and p."""

    deviation: float  # the binomial's standard deviation
    a: float
    b: float


class Proposal(NamedTuple):
    """A candidate of BTRS, with the draws that decide whether it is accepted."""

    k: int  # -1 if it fell outside 0, …, n
    in_squeeze: bool
    edge: float
    v: float


class Trials(NamedTuple):
    """Binomial draws with one chance of success, for several replicas. All arrays are [draw]."""

    replicas: Indices  # whose stream each draw uses
    sizes: Ints  # its n
    drawn: Ints  # its result
    pending: Indices  # scratch: the draws that have no accepted proposal yet
    edges: Floats  # scratch: `edge` of each draw's last proposal
    vs: Floats  # scratch: and its `v`


def new_trials(size: int) -> Trials:
    """Return room for `size` draws."""
    return Trials(
        replicas=np.zeros(size, np.uint32),
        sizes=np.zeros(size, np.int64),
        drawn=np.zeros(size, np.int64),
        pending=np.zeros(size, np.uint32),
        edges=np.zeros(size),
        vs=np.zeros(size),
    )


@inline
def _by_inversion(stream: Streams, n: int, odds: float, log_failure: float) -> int:
    """Draw by taking the chances of 0, 1, 2, … from a uniform draw until it is used up.

    `odds` is p / (1 − p), and `log_failure` is log(1 − p).
    """
    chance_of_zero = math.exp(n * log_failure)
    while True:  # round-off can leave a sliver of probability past the last term: draw again
        u = uniform(stream)
        k = 0
        chance = chance_of_zero
        while u > chance and chance > 0.0:
            u -= chance
            k += 1
            chance *= odds * (n - k + 1) / k
        if chance > 0.0:
            return k


@inline
def _hat(n: int, p: float) -> Hat:
    deviation = math.sqrt(n * p * (1.0 - p))
    b = 1.15 + 2.53 * deviation
    a = -0.0873 + 0.0248 * b + 0.01 * p
    return Hat(deviation, a, b)


@inline
def _propose(stream: Streams, n: int, p: float) -> Proposal:
    """Draw a candidate of BTRS, and try the squeeze on it."""
    hat = _hat(n, p)
    u = uniform(stream) - 0.5
    v = uniform(stream)
    edge = 0.5 - abs(u)
    point = (2.0 * hat.a / edge + hat.b) * u + n * p + 0.5
    in_range = (point >= 0.0) & (point < n + 1.0)
    k = int(point if in_range else -1.0)
    in_squeeze = in_range & (edge >= 0.07) & (v <= 0.92 - 4.2 / hat.b)
    return Proposal(k, in_squeeze, edge, v)


@inline
def _accepts(n: int, p: float, log_odds: float, k: int, edge: float, v: float) -> bool:
    """Apply the full test of BTRS: is v times the hat at most chance(k) / chance(mode)?"""
    if k < 0:
        return False
    hat = _hat(n, p)
    slope = hat.a / (edge * edge) + hat.b  # of the map from u to the candidate
    log_height = math.log(v * (2.83 + 5.1 / hat.b) * hat.deviation / slope)
    mode = int((n + 1) * p)
    from_successes = log_factorial(mode) - log_factorial(k) + (k - mode) * log_odds
    from_failures = log_factorial(n - mode) - log_factorial(n - k)
    return log_height <= from_successes + from_failures


@kernel
def binomial(stream: Streams, n: int, p: float) -> int:
    """Draw the number of successes in n trials of chance p."""
    rare = min(p, 1.0 - p)
    if n == 0 or rare <= 0.0:
        k = 0
    elif n * rare < BTRS_FROM_MEAN:
        k = _by_inversion(stream, n, rare / (1.0 - rare), math.log1p(-rare))
    else:
        while True:
            k, in_squeeze, edge, v = _propose(stream, n, rare)
            if in_squeeze or _accepts(n, rare, math.log(rare / (1.0 - rare)), k, edge, v):
                break
    return k if p <= 0.5 else n - k


@step
def binomials(streams: Streams, trials: Trials, count: int, p: float) -> None:
    """Make the first `count` draws of `trials`, each with the result that `binomial` would give.

    BTRS runs in rounds: all pending draws propose, then those outside the squeeze take the full
    test. That lets the processor overlap their divisions. A draw is always written to the pending
    list and then counted or not, which leaves no branch to mispredict.
    """
    replicas, sizes, drawn, pending, edges, vs = trials
    rare = min(p, 1.0 - p)
    odds = rare / (1.0 - rare)
    log_failure = math.log1p(-rare)

    n_pending = np.uint64(0)
    for i in range(count):
        if sizes[i] == 0 or rare <= 0.0:
            drawn[i] = 0
        elif sizes[i] * rare < BTRS_FROM_MEAN:
            drawn[i] = _by_inversion(streams[replicas[i]], sizes[i], odds, log_failure)
        else:
            pending[n_pending] = i
            n_pending += np.uint64(1)

    log_odds = math.log(odds) if n_pending else 0.0
    while n_pending:
        n_to_test = np.uint64(0)
        for j in pending[:n_pending]:
            proposal = _propose(streams[replicas[j]], sizes[j], rare)
            drawn[j] = proposal.k
            edges[j] = proposal.edge
            vs[j] = proposal.v
            pending[n_to_test] = j
            n_to_test += np.uint64(not proposal.in_squeeze)
        n_pending = np.uint64(0)
        for j in pending[:n_to_test]:
            accepted = _accepts(sizes[j], rare, log_odds, drawn[j], edges[j], vs[j])
            pending[n_pending] = j
            n_pending += np.uint64(not accepted)

    if p > 0.5:  # the failures were counted
        for i in range(count):
            drawn[i] = sizes[i] - drawn[i]


@step
def multinomial(stream: Streams, n: int, chances: Floats, drawn: Ints) -> None:
    """Spread n items over the cells of `drawn`, by the conditional binomial method.

    Each cell draws from the items that the earlier cells left. The chances sum to 1 only up to
    round-off, so the last cell that has a chance takes all that remain.
    """
    last = len(chances) - 1
    while chances[last] == 0.0:
        drawn[last] = 0
        last -= 1
    remaining_chance = 1.0
    for i in range(last):
        if n and chances[i]:
            conditional_chance = chances[i] / max(remaining_chance, chances[i])
            drawn[i] = binomial(stream, n, conditional_chance)
        else:
            drawn[i] = 0
        n -= drawn[i]
        remaining_chance -= chances[i]
    drawn[last] = n
