"""The recorders that every simulation has."""

from wcmdp.recorders.effort import Effort
from wcmdp.recorders.gap import Gap
from wcmdp.recorders.interface import RecorderFactory
from wcmdp.recorders.misses import Misses
from wcmdp.recorders.reward import Reward

# `Effort` is the last to start, so that its clock leaves out the others' set-up.
STANDARD: list[RecorderFactory] = [Reward, Gap, Misses, Effort]
