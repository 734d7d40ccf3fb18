"""What a plan earns, and the scale that this gives to the solvers' tolerances."""

import math
from typing import NamedTuple

import numpy as np

from wcmdp.arm import Arm, largest_ahead
from wcmdp.arrays import Floats
from wcmdp.kernels import kernel
from wcmdp.limits import MASS

MISFIT = 1e-3  # a reward scale is lowered when a plan collects less than this share of it
LEAST_SCALE = 1e-15  # of the largest reward; general solvers take no wider range of costs
FORBIDDEN_REWARD = -1e300  # stands in for −∞, since 0 · ∞ is not 0


class _Earnings(NamedTuple):
    """Sums over the terms plan · rewards, each [epoch]."""

    total: Floats
    round_off: Floats  # what `total` lacks of the exact sum
    size: Floats  # the sum of the absolute terms, where the plan has mass


def rescaled(arm: Arm, plan: Floats) -> Arm:
    """Return the arm with its reward scale set by what a plan collects, if that is far less.

    Tolerances follow the scale, so a huge penalty that no plan pays would drown the other rewards.
    The plan is [epoch, pair] or [epoch, state, action], and covers the arm's last epochs.
    """
    plan = plan.reshape(len(plan), -1)
    first = len(arm.rewards) - len(plan)
    collected = largest_ahead(_earnings(arm.rewards[first:], plan).size, arm.least_reward)
    scale = arm.reward_scale.copy()
    lowered = np.maximum(collected, LEAST_SCALE * scale[first:])
    np.copyto(scale[first:], lowered, where=lowered < MISFIT * scale[first:])
    return arm._replace(reward_scale=scale)


def earned(arm: Arm, plan: Floats) -> float:
    """Return what `plan[epoch, pair]` earns, to the last digit however many terms there are."""
    earnings = _earnings(arm.rewards, plan)
    terms = np.concatenate([earnings.total, earnings.round_off])
    return math.fsum(terms) + math.fsum(arm.offsets)


def _earnings(rewards: Floats, plan: Floats) -> _Earnings:
    earnings = _Earnings(*np.empty((3, len(plan))))
    # Numba would compile the kernel again for an array that is strided or read-only.
    plan = np.require(plan, np.float64, ["C_CONTIGUOUS", "WRITEABLE"])
    _add_up(rewards, plan, earnings)
    return earnings


@kernel
def _add_up(rewards: Floats, plan: Floats, earnings: _Earnings) -> None:
    """Fill `earnings` by compensated summation: Knuth's two-sum gives each addition's error."""
    for epoch in range(len(plan)):
        total = 0.0
        round_off = 0.0
        size = 0.0
        for pair in range(plan.shape[1]):
            term = plan[epoch, pair] * max(rewards[epoch, pair], FORBIDDEN_REWARD)
            size += abs(term) * (plan[epoch, pair] > MASS)
            old_total = total
            total += term
            added = total - old_total
            round_off += (old_total - (total - added)) + (term - added)
        earnings.total[epoch] = total
        earnings.round_off[epoch] = round_off
        earnings.size[epoch] = size
