"""The columns of the standard recorders. They stand apart, so that reading a table needs no kernel.

A recorder that only some simulations have names its columns in its own file.
"""

from wcmdp.statistics.columns import Column, Kind
from wcmdp.statistics.totals import GAP, MISSES, SECONDS
from wcmdp.support.counters import INCIDENTS, RESOLVES

REWARD = Column("reward", Kind.ESTIMATE)
PENALTY = Column("penalty", Kind.ESTIMATE)  # the part of the reward that the targets took
BOUND = Column("bound", Kind.BOUND)
MISSED = Column("missed", Kind.COUNT)  # over all targets and epochs
COUNTERS = (
    *(Column(name, Kind.COUNT) for name in RESOLVES),
    *(Column(name, Kind.INCIDENT) for name in INCIDENTS),
)

STANDARD_COLUMNS = (REWARD, GAP, PENALTY, BOUND, *COUNTERS, MISSED, MISSES, SECONDS)
