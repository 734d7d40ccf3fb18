"""Random draws from one stream a replica.

NumPy's batched samplers share a stream between rows, which would tie a replica's result to the
block that it runs in. A stream here is NumPy's SFC64 generator, as four words of state.
"""

import math
from typing import NamedTuple

import numpy as np

from wcmdp.arrays import Floats, Indices, Ints, Streams
from wcmdp.kernels import inline, kernel, step

_HALF_LOG_TAU = 0.5 * math.log(2 * math.pi)
INVERSION_MEAN = 10.0  # the rejection method holds from this mean on


def new_streams(seed: int, n: int, first: int, count: int, family: int = 0) -> Streams:
    """The streams of replicas first, …, first + count − 1. Philox can jump to any of them.

    Simulations use family 0. The others are independent of it, whatever the seeds.
    """
    key = (n, family) if family else (n,)
    source = np.random.Philox(np.random.SeedSequence(seed, spawn_key=key)).advance(first)
    return np.asarray(source.random_raw(4 * count), dtype=np.uint64).reshape(count, 4)


@inline
def uniform(stream: Streams) -> float:
    """A draw from the open interval (0, 1)."""
    a, b, c, counter = stream[0], stream[1], stream[2], stream[3]
    word = a + b + counter
    stream[0] = b ^ (b >> np.uint64(11))
    stream[1] = c + (c << np.uint64(3))
    stream[2] = ((c << np.uint64(24)) | (c >> np.uint64(40))) + word
    stream[3] = counter + np.uint64(1)
    return (np.int64(word >> np.uint64(12)) + 0.5) * 2.0**-52


def _stirling(k: int) -> float:
    return (k + 0.5) * math.log(k) - k + _HALF_LOG_TAU + (1 / 12 - 1 / (360.0 * k * k)) / k


_LOG_FACTORIALS = np.array([math.lgamma(k + 1) if k < 512 else _stirling(k) for k in range(4096)])
_compiled_stirling = step(_stirling)


@inline
def _log_factorial(k: int) -> float:
    return _LOG_FACTORIALS[np.uint64(k)] if k < len(_LOG_FACTORIALS) else _compiled_stirling(k)


@inline
def _by_inversion(stream: Streams, n: int, odds: float, log_miss: float) -> int:
    none = math.exp(n * log_miss)
    while True:  # round-off can leave a sliver of probability past the last term
        u, term, k = uniform(stream), none, 0
        while u > term and term > 0.0:
            u -= term
            k += 1
            term *= odds * (n - k + 1) / k
        if term > 0.0:
            return k


@inline
def _hat(n: int, p: float) -> tuple[float, float, float]:
    """The constants of Hörmann's BTRS: The generation of binomial random variates, 1993."""
    spread = math.sqrt(n * p * (1.0 - p))
    b = 1.15 + 2.53 * spread
    return spread, -0.0873 + 0.0248 * b + 0.01 * p, b


@inline
def _propose(stream: Streams, n: int, p: float) -> tuple[int, bool, float, float]:
    """A candidate, or -1; whether it passes the quick test; and the draws for `_accepts`."""
    _, a, b = _hat(n, p)
    u, v = uniform(stream) - 0.5, uniform(stream)
    edge = 0.5 - abs(u)
    point = (2.0 * a / edge + b) * u + n * p + 0.5
    inside = (point >= 0.0) & (point < n + 1.0)
    return int(point if inside else -1.0), inside & (edge >= 0.07) & (v <= 0.92 - 4.2 / b), edge, v


@inline
def _accepts(n: int, p: float, log_odds: float, k: int, edge: float, v: float) -> bool:
    if k < 0:
        return False
    (spread, a, b), mode = _hat(n, p), int((n + 1) * p)
    height = math.log(v * (2.83 + 5.1 / b) * spread / (a / (edge * edge) + b))
    ratio = _log_factorial(mode) - _log_factorial(k) + (k - mode) * log_odds
    return height <= ratio + (_log_factorial(n - mode) - _log_factorial(n - k))


@kernel
def binomial(stream: Streams, n: int, p: float) -> int:
    rare = min(p, 1.0 - p)
    if n == 0 or rare <= 0.0:
        k = 0
    elif n * rare < INVERSION_MEAN:
        k = _by_inversion(stream, n, rare / (1.0 - rare), math.log1p(-rare))
    else:
        while True:
            k, sure, edge, v = _propose(stream, n, rare)
            if sure or _accepts(n, rare, math.log(rare / (1.0 - rare)), k, edge, v):
                break
    return k if p <= 0.5 else n - k


class Trials(NamedTuple):
    """Binomial draws with one chance, for several replicas. The last three are scratch space."""

    replicas: Indices
    sizes: Ints
    drawn: Ints
    waiting: Indices
    edges: Floats
    heights: Floats


def new_trials(size: int) -> Trials:
    replicas, waiting = np.zeros((2, size), np.uint32)
    sizes, drawn = np.zeros((2, size), np.int64)
    return Trials(replicas, sizes, drawn, waiting, np.zeros(size), np.zeros(size))


@step
def binomials(streams: Streams, trials: Trials, count: int, p: float) -> None:
    """What `binomial` gives each of the first `count` replicas of `trials`.

    Taking them in rounds lets the processor overlap their divisions, and leaves it no branch to
    mispredict.
    """
    replicas, sizes, drawn, waiting, edges, heights = trials
    rare, left = min(p, 1.0 - p), np.uint64(0)
    odds, log_miss = rare / (1.0 - rare), math.log1p(-rare)
    for i in range(count):
        if sizes[i] == 0 or rare <= 0.0:
            drawn[i] = 0
        elif sizes[i] * rare < INVERSION_MEAN:
            drawn[i] = _by_inversion(streams[replicas[i]], sizes[i], odds, log_miss)
        else:
            waiting[left], left = i, left + np.uint64(1)
    log_odds = math.log(odds) if left else 0.0
    while left:
        unsure = np.uint64(0)
        for j in waiting[:left]:
            drawn[j], sure, edges[j], heights[j] = _propose(streams[replicas[j]], sizes[j], rare)
            waiting[unsure], unsure = j, unsure + np.uint64(not sure)
        left = np.uint64(0)
        for j in waiting[:unsure]:
            accepted = _accepts(sizes[j], rare, log_odds, drawn[j], edges[j], heights[j])
            waiting[left], left = j, left + np.uint64(not accepted)
    if p > 0.5:
        for i in range(count):
            drawn[i] = sizes[i] - drawn[i]


@step
def _log_ways(good: int, bad: int, draws: int, k: int) -> float:
    taken = _log_factorial(k) + _log_factorial(draws - k)
    return -taken - _log_factorial(good - k) - _log_factorial(bad - draws + k)


@kernel
def hypergeometric(stream: Streams, good: int, bad: int, draws: int) -> int:
    """The good items among `draws` taken without replacement.

    Stadlober's ratio of uniforms: J. Comput. Appl. Math. 31, 1990.
    """
    total = good + bad
    low, high = max(0, draws - bad), min(good, draws)
    if low == high:
        return low
    centre = draws * (good / total) + 0.5
    variance = draws * (good / total) * (bad / total) * (total - draws) / (total - 1)
    width = math.sqrt(8.0 / math.e * (variance + 0.5)) + 3.0 - math.sqrt(12.0 / math.e)
    peak = _log_ways(good, bad, draws, (draws + 1) * (good + 1) // (total + 2))
    while True:
        u = uniform(stream)
        point = centre + width * (uniform(stream) - 0.5) / u
        if low <= point < high + 1.0:
            k = int(point)
            if 2.0 * math.log(u) <= _log_ways(good, bad, draws, k) - peak:
                return k


@step
def multinomial(stream: Streams, n: int, chances: Floats, drawn: Ints) -> None:
    """Spread `n` items over cells with these chances, which sum to 1 up to round-off."""
    last = len(chances) - 1
    while chances[last] == 0.0:
        drawn[last] = 0
        last -= 1
    left = 1.0
    for i in range(last):
        drawn[i] = (
            binomial(stream, n, chances[i] / max(left, chances[i])) if n and chances[i] else 0
        )
        n -= drawn[i]
        left -= chances[i]
    drawn[last] = n


@step
def take_at_random(stream: Streams, groups: Ints, draws: int, taken: Ints) -> None:
    """Take `draws` of the items in `groups`, all equally likely; `groups` is left as it is."""
    rest = 0
    for size in groups:
        rest += size
    for i in range(len(groups)):
        rest -= groups[i]
        taken[i] = hypergeometric(stream, groups[i], rest, draws)
        draws -= taken[i]
