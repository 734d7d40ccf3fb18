"""A 95% interval for a mean gap, and the rule that says when a cell has enough replicas.

Gaps are skewed: a sample that missed the large ones has both a low mean and a low variance, so
Student's interval ends too low. If the true mean is higher by d because of jumps of size w, the
true variance is higher by w·d. Each end is therefore at the distance d that solves

    d² = t² · (variance + w·d) / replicas,

with t Student's quantile. This is Student's interval at w = 0, and the score interval of a Poisson
count when the gap is a constant plus rare jumps. w is the sample's own `jump` on the side of its
long tail, and is never taken as zero: a sample says nothing of events that it has not met.
"""

import math
from typing import NamedTuple

from scipy.special import betaincinv, stdtrit

from wcmdp.statistics.moments import Moments

TAIL = 0.025  # the chance of a miss on each side
UNSEEN_ARMS = 10.0  # when no replica met an event, one is taken to misplace this many arms
SMALLEST_EVENT = 1e-3  # in units: smaller differences between replicas are not events
ENOUGH_REPLICAS = 20  # fewer do not show the shape of the gap's law


class Scale(NamedTuple):
    """What all the replicas of a cell share."""

    bound: float = math.nan  # NaN where each replica has a true model of its own
    arm_loss: float = math.nan  # the unit: what one misplaced arm costs
    worst_gap: float = math.inf  # no policy's expected gap is larger
    training_seconds: float = math.nan
    arm_reward: float = math.nan  # the size of one arm's reward in an epoch, without penalties


def gap_interval(gaps: Moments, unit: float, worst: float = math.inf) -> tuple[float, float]:
    """Return a 95% interval for the expected gap. `unit` > 0 is what one misplaced arm costs.

    It passes `worst` only to hold the mean, which noise can take there for the worst of policies.
    """
    mean = max(gaps.mean, 0.0)  # round-off can leave it just below
    if gaps.count < 2:
        return 0.0, max(worst, mean)
    jump_up = allowed_jump(gaps, unit, gaps.jump, gaps.max)
    above = distance_to_end(gaps.count, jump_up, gaps.se)

    seen_jump_down = max(-gaps.jump, 0.0)
    unseen_jump_down = min(_unseen_jump(gaps, unit), mean)  # a gap cannot fall below zero
    below = max(
        distance_to_end(gaps.count, seen_jump_down, gaps.se),
        distance_to_end(gaps.count, unseen_jump_down, 0.0),
    )
    low = min(max(mean - below, 0.0), worst)
    high = min(mean + above, max(worst, mean))
    return low, high


def mean_interval(values: Moments) -> tuple[float, float]:
    """Return a 95% interval for the mean of any values, of which no unit is known.

    Values that are all 0 or 1 are taken to count an event, and get the interval of its chance.
    """
    if values.min >= 0 and values.max <= 1 and values.squares == values.total:
        return chance_interval(int(values.total), values.count)
    if values.count < 2:
        return math.nan, math.nan
    below = distance_to_end(values.count, max(-values.jump, 0.0), values.se)
    above = distance_to_end(values.count, max(values.jump, 0.0), values.se)
    return values.mean - below, values.mean + above


def chance_interval(successes: int, trials: int) -> tuple[float, float]:
    """Return the Clopper–Pearson interval, which covers at least 95% of the time."""
    failures = trials - successes
    low = betaincinv(successes, failures + 1, TAIL) if successes else 0.0
    high = betaincinv(successes + 1, failures, 1 - TAIL) if failures else 1.0
    return float(low), float(high)


def distance_to_end(count: int, jump: float, se: float) -> float:
    """Return the distance d from the mean to an end of the interval, where w is `jump`."""
    t = float(stdtrit(count - 1, 1 - TAIL))
    shift = t**2 * jump / (2 * count)
    return shift + math.hypot(shift, t * se)


def allowed_jump(sample: Moments, unit: float, seen_jump: float, largest_gap: float) -> float:
    """Return the w of a side on which a gap grows, given the sample's jump on that side."""
    # A handful of replicas can all miss even a common event, which misplaces some √N arms.
    inflation = max(1.0, ENOUGH_REPLICAS / sample.count)
    missing_share = 1 - 1 / inflation  # of ENOUGH_REPLICAS
    return inflation * max(seen_jump, _unseen_jump(sample, unit), missing_share * largest_gap)


def precise_enough(gaps: Moments, unit: float, precision: float) -> bool:
    """Return whether the interval lies within `precision` × mean of the mean."""
    if gaps.count < ENOUGH_REPLICAS:
        return False
    low, high = gap_interval(gaps, unit)
    return max(high - gaps.mean, gaps.mean - low) <= precision * gaps.mean


def _unseen_jump(gaps: Moments, unit: float) -> float:
    """Return the size of event to allow for: UNSEEN_ARMS units if none was met, one if many."""
    # k jumps of size w give a standard error of √k · w / replicas.
    event_size = max(abs(gaps.jump), SMALLEST_EVENT * unit)
    events = (gaps.count * gaps.se / event_size) ** 2
    return unit * (1 + (UNSEEN_ARMS - 1) / (1 + events))
