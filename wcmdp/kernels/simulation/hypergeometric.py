"""Draws without replacement, in a time that does not grow with the number of items.

They use Stadlober's ratio of uniforms (J. Comput. Appl. Math. 31, 1990). With u and v uniform on
(0, 1), it proposes

    k = ⌊centre + width · (v − 1/2) / u⌋,

and accepts it if u² ≤ chance(k) / chance(mode).
"""

import math

from wcmdp.arrays import Ints, Streams
from wcmdp.kernels import kernel, step
from wcmdp.kernels.simulation.sampling import log_factorial, uniform


@step
def _log_weight(good: int, bad: int, draws: int, k: int) -> float:
    """Return the log of the chance of k good items, less a term that does not depend on k."""
    taken = log_factorial(k) + log_factorial(draws - k)
    return -taken - log_factorial(good - k) - log_factorial(bad - draws + k)


@kernel
def hypergeometric(stream: Streams, good: int, bad: int, draws: int) -> int:
    """Draw the number of good items among `draws` that are taken without replacement."""
    low, high = max(0, draws - bad), min(good, draws)
    if low == high:
        return low
    total = good + bad
    mean = draws * (good / total)
    variance = mean * (bad / total) * (total - draws) / (total - 1)
    mode = (draws + 1) * (good + 1) // (total + 2)
    at_mode = _log_weight(good, bad, draws, mode)
    # Stadlober's centre and width, with which the hat covers the whole law.
    centre = mean + 0.5
    width = math.sqrt(8.0 / math.e * (variance + 0.5)) + 3.0 - math.sqrt(12.0 / math.e)
    while True:
        u = uniform(stream)
        v = uniform(stream)
        point = centre + width * (v - 0.5) / u
        if low <= point < high + 1.0:
            k = int(point)
            if 2.0 * math.log(u) <= _log_weight(good, bad, draws, k) - at_mode:
                return k


@step
def multivariate_hypergeometric(stream: Streams, groups: Ints, draws: int, taken: Ints) -> None:
    """Take `draws` of the items in `groups` at random, and count them by group in `taken`.

    Each group in turn is set against all the later ones. `groups` is not changed.
    """
    in_later_groups = 0
    for size in groups:
        in_later_groups += size
    for i in range(len(groups)):
        in_later_groups -= groups[i]
        taken[i] = hypergeometric(stream, groups[i], in_later_groups, draws)
        draws -= taken[i]
