"""What a plan earns, and the scale that this gives to the solvers' tolerances."""

import math

import numpy as np

from wcmdp.arm import Arm, largest_ahead
from wcmdp.arrays import Floats
from wcmdp.kernels import kernel
from wcmdp.limits import MASS

MISFIT = 1e-3  # a reward scale is lowered when a plan collects less than this share of it
LEAST_SCALE = 1e-15  # of the largest reward; general solvers take no wider range of costs


def rescaled(arm: Arm, plan: Floats) -> Arm:
    """The arm with its reward scale set by what a plan collects, if that is far less.

    Tolerances follow the scale, so a huge penalty that no plan pays would drown the other rewards.
    """
    plan = plan.reshape(len(plan), -1)
    first = len(arm.rewards) - len(plan)
    collected = _totals(arm.rewards[first:], plan)[:, 2]
    scale = arm.reward_scale.copy()
    ahead = np.maximum(largest_ahead(collected, arm.least_reward), LEAST_SCALE * scale[first:])
    np.copyto(scale[first:], ahead, where=ahead < MISFIT * scale[first:])
    return arm._replace(reward_scale=scale)


def earned(arm: Arm, plan: Floats) -> float:
    """What `plan[epoch, pair]` earns, to the last digit however many terms there are."""
    return math.fsum(_totals(arm.rewards, plan)[:, :2].ravel()) + math.fsum(arm.offsets)


def _totals(rewards: Floats, plan: Floats) -> Floats:
    totals = np.empty((len(plan), 3))
    _add_up(rewards, np.require(plan, np.float64, ["C", "W"]), totals)
    return totals


@kernel
def _add_up(rewards: Floats, plan: Floats, totals: Floats) -> None:
    """For each epoch: the sum of plan · rewards, the round-off in it, and the sum of the sizes."""
    for epoch in range(len(plan)):
        total = error = size = 0.0
        for pair in range(plan.shape[1]):
            term = plan[epoch, pair] * max(rewards[epoch, pair], -1e300)  # as 0 · ∞ is not 0
            size += abs(term) * (plan[epoch, pair] > MASS)
            before, total = total, total + term
            added = total - before  # Knuth's two-sum
            error += (before - (total - added)) + (term - added)
        totals[epoch, 0], totals[epoch, 1], totals[epoch, 2] = total, error, size
