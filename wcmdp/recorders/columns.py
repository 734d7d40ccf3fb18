"""The built-in recorders' columns. They stand apart, so that reading a table needs no kernel."""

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

CURVES = {name: Column(f"{name}_curve", Kind.CURVE) for name in ("reward", "gap")}

STANDARD_COLUMNS = (REWARD, GAP, PENALTY, BOUND, *COUNTERS, MISSED, MISSES, SECONDS)
