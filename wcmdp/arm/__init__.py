"""A model as the flat arrays that solvers and kernels take.

`arm` defines those arrays, `packing` makes them from a `Model`, and `selection` cuts them down to
some of the states. `rules` has what whole actions must respect in one epoch.
"""

from wcmdp.arm.arm import Arm, capped, worth_of_slack
from wcmdp.arm.packing import largest_ahead, pack
from wcmdp.arm.rules import Rules
from wcmdp.arm.selection import pairs_of, runs, select

__all__ = [
    "Arm",
    "Rules",
    "capped",
    "largest_ahead",
    "pack",
    "pairs_of",
    "runs",
    "select",
    "worth_of_slack",
]
