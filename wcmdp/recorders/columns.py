"""The columns of the standard recorders. They stand apart, so that reading a table needs no kernel.

A recorder that only some simulations have names its columns in its own file.
"""

from wcmdp.statistics.columns import Column, Kind
from wcmdp.statistics.totals import GAP, SECONDS
from wcmdp.support.counters import INCIDENTS, RESOLVES

REWARD = Column("reward", Kind.ESTIMATE)
BOUND = Column("bound", Kind.BOUND)
MISSES = Column("misses", Kind.MARKS)  # [replica, epoch, target]
MISSED = Column("missed", Kind.COUNT)  # over all targets and epochs
COUNTERS = (
    *(Column(name, Kind.COUNT) for name in RESOLVES),
    *(Column(name, Kind.INCIDENT) for name in INCIDENTS),
)

STANDARD_COLUMNS = (REWARD, GAP, BOUND, *COUNTERS, MISSED, MISSES, SECONDS)
