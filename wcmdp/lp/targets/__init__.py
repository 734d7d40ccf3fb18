"""What it takes to meet a model's targets.

`excess` finds by how much a plan must miss them. On that rest `budget`, the least budget that meets
them, and `penalties`, a penalty that puts a target before the reward.
"""

from wcmdp.lp.targets.budget import can_be_met, least_budget_from, least_on_average, resource_of
from wcmdp.lp.targets.penalties import with_penalties

__all__ = ["can_be_met", "least_budget_from", "least_on_average", "resource_of", "with_penalties"]
