"""From replicas to intervals, and from those to rankings and rates."""

from wcmdp.statistics.curves import VISIBLE, ZERO_GAP
from wcmdp.statistics.differences import Standing, compare_gaps, rank_policies, spread
from wcmdp.statistics.intervals import TAIL, Scale, chance_interval, mean_interval
from wcmdp.statistics.moments import Moments
from wcmdp.statistics.rates import exponent_interval
from wcmdp.statistics.totals import Totals

__all__ = [
    "TAIL",
    "VISIBLE",
    "ZERO_GAP",
    "Moments",
    "Scale",
    "Standing",
    "Totals",
    "chance_interval",
    "compare_gaps",
    "exponent_interval",
    "mean_interval",
    "rank_policies",
    "spread",
]
