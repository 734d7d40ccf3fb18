"""One random stream for each replica, and the uniform draws that all other samplers build on.

NumPy's batched samplers share a stream between rows, which would tie a replica's result to the
block that it runs in. A stream here is NumPy's SFC64 generator, as four words of state.
"""

import math

import numpy as np

from wcmdp.arrays import Streams
from wcmdp.kernels import inline, step

STREAM_WORDS = 4
STIRLING_FROM = 512  # from here on, the terms that the series leaves out are below round-off
TABULATED = 4096  # log-factorials that are looked up; a longer table takes more processor cache

_HALF_LOG_TWO_PI = 0.5 * math.log(2 * math.pi)


def new_streams(seed: int, n: int, first: int, count: int, family: int = 0) -> Streams:
    """Return the streams [replica, word] of the replicas first, …, first + count − 1.

    They are seeded from a Philox generator, which can jump to any replica. Simulations use family
    0. The other families are independent of it, whatever the seeds.
    """
    key = (n, family) if family else (n,)
    seeder = np.random.Philox(np.random.SeedSequence(seed, spawn_key=key)).advance(first)
    words = np.asarray(seeder.random_raw(STREAM_WORDS * count), dtype=np.uint64)
    return words.reshape(count, STREAM_WORDS)


@inline
def uniform(stream: Streams) -> float:
    """Advance the stream by one step of SFC64, and return a draw from the open interval (0, 1)."""
    a = stream[0]
    b = stream[1]
    c = stream[2]
    counter = stream[3]
    word = a + b + counter
    stream[0] = b ^ (b >> np.uint64(11))
    stream[1] = c + (c << np.uint64(3))
    rotated = (c << np.uint64(24)) | (c >> np.uint64(40))
    stream[2] = rotated + word
    stream[3] = counter + np.uint64(1)
    # The top 52 bits pick one of 2⁵² equal cells, and its midpoint is neither 0 nor 1.
    cell = np.int64(word >> np.uint64(12))
    return (cell + 0.5) * 2.0**-52


def _stirling(k: int) -> float:
    """Return log k! by Stirling's series, up to its term in 1/k³."""
    leading = (k + 0.5) * math.log(k) - k + _HALF_LOG_TWO_PI
    correction = (1 / 12 - 1 / (360.0 * k * k)) / k
    return leading + correction


_compiled_stirling = step(_stirling)
_LOG_FACTORIALS = np.array(
    [math.lgamma(k + 1) if k < STIRLING_FROM else _stirling(k) for k in range(TABULATED)]
)


@inline
def log_factorial(k: int) -> float:
    """Return log k!."""
    if k < len(_LOG_FACTORIALS):
        return _LOG_FACTORIALS[np.uint64(k)]
    return _compiled_stirling(k)
