"""Theorems 1 and 2, with constants that can be proved. docs/proofs.md has the proof.

Let span(t) bound how much more an arm is worth in one state than in another, from epoch t on, at
any prices ≥ 0. With spread(t) = largest reward − least reward of action 0,

    span(t) ≤ spread(t) + … + spread(t + τ − 1) + (1 − overlap after τ epochs) · span(t + τ).

LP-update with full updates and the floor then has, with d states,

    gap ≤ Σ_t span(t + 1) · √d / (2 √N)  +  Σ_t Σ_{s, a ≠ 0} (r[s, a] − r[s, 0] + span(t + 1))⁺ / N.
"""

import math
from typing import NamedTuple

import numpy as np

from wcmdp.arm import Arm
from wcmdp.arrays import Floats
from wcmdp.diagnosis.coupling import Overlap


class Coefficients(NamedTuple):
    theorem1: float | None = None
    theorem2: float | None = None
    sqrt: float | None = None
    linear: float | None = None


def coefficients(arm: Arm, gamma: float | None, feedback: Overlap | None) -> Coefficients:
    if arm.exact.any():  # a price may then be negative, and resting may be infeasible
        return Coefficients()
    rewards = arm.rewards.reshape(-1, arm.states, arm.actions)
    first = later_spans(arm, Overlap(1, gamma or 0.0))
    second = later_spans(arm, feedback) if feedback else first
    spans = np.minimum(first, second)
    floor_losses = rewards[:, :, 1:] - rewards[:, :, :1] + spans[:, None, None]
    noise = math.sqrt(arm.states) / 2
    return Coefficients(
        theorem1=noise * float(first.sum()),
        theorem2=noise * float(second.sum()) if feedback else None,
        sqrt=noise * float(spans.sum()),
        linear=float(np.maximum(floor_losses, 0.0).sum()),
    )


def later_spans(arm: Arm, overlap: Overlap) -> Floats:
    """span(t + 1) for each epoch t."""
    spreads = arm.rewards.max(axis=1) - arm.rewards[:, :: arm.actions].min(axis=1)
    tau, horizon = overlap.tau, len(spreads)
    ahead = np.convolve(spreads, np.ones(tau))[tau - 1 :].tolist()
    spans = [0.0] * (horizon + tau)
    for epoch in reversed(range(horizon)):
        spans[epoch] = ahead[epoch] + (1 - overlap.value) * spans[epoch + tau]
    return np.array(spans[1 : horizon + 1])
