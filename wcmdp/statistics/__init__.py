"""From replicas to intervals, and from intervals to rates."""

from wcmdp.statistics.intervals import TAIL, gap_interval, precise_enough
from wcmdp.statistics.moments import Moments
from wcmdp.statistics.rates import VISIBLE, ZERO_GAP, fit_rate

__all__ = ["TAIL", "VISIBLE", "ZERO_GAP", "Moments", "fit_rate", "gap_interval", "precise_enough"]
