"""Theorems 1 and 2, with constants that can be proved. docs/proofs.md has the proof.

Let span(t) bound how much more an arm is worth in one state than in another, from epoch t on, at
any prices ≥ 0. With spread(t) = largest reward − least reward of action 0,

    span(t) ≤ spread(t) + … + spread(t + τ − 1) + (1 − overlap after τ epochs) · span(t + τ).

LP-update with full updates and the floor then has, with d states,

    gap ≤ Σ_t span(t + 1) · √d / (2 √N)  +  Σ_t Σ_{s, a ≠ 0} (r[s, a] − r[s, 0] + span(t + 1))⁺ / N.
"""

import math
from dataclasses import dataclass

import numpy as np

from wcmdp.arm import Arm
from wcmdp.arrays import Floats
from wcmdp.diagnosis.coupling import Overlap


@dataclass(frozen=True)
class Coefficients:
    """The constants of the bound on the gap. None marks one that is not proved for the model."""

    theorem1: float | None = None  # of 1/√N, with the spans that γ gives
    theorem2: float | None = None  # of 1/√N, with those of the feedback overlap
    sqrt: float | None = None  # of 1/√N, with the lesser span in each epoch
    linear: float | None = None  # of 1/N, with those spans too


def coefficients(arm: Arm, gamma: float | None, feedback: Overlap | None) -> Coefficients:
    """Return the constants for these overlaps. An unknown γ counts as 0, which always holds."""
    if arm.exact.any():  # a price may then be negative, and resting may be infeasible
        return Coefficients()
    gamma_spans = later_spans(arm, Overlap(1, gamma or 0.0))
    feedback_spans = later_spans(arm, feedback) if feedback else gamma_spans
    spans = np.minimum(gamma_spans, feedback_spans)

    noise_per_span = math.sqrt(arm.states) / 2
    rewards = arm.rewards.reshape(-1, arm.states, arm.actions)
    gains_over_resting = rewards[:, :, 1:] - rewards[:, :, :1]
    floor_losses = np.maximum(gains_over_resting + spans[:, None, None], 0.0)
    return Coefficients(
        theorem1=noise_per_span * float(gamma_spans.sum()),
        theorem2=noise_per_span * float(feedback_spans.sum()) if feedback else None,
        sqrt=noise_per_span * float(spans.sum()),
        linear=float(floor_losses.sum()),
    )


def later_spans(arm: Arm, overlap: Overlap) -> Floats:
    """Return span(t + 1) for each epoch t, by the recursion above. Past the horizon it is 0."""
    horizon = len(arm.rewards)
    tau = overlap.tau
    resting_rewards = arm.rewards[:, :: arm.actions]
    spreads = arm.rewards.max(axis=1) - resting_rewards.min(axis=1)
    # For each t, spread(t) + … + spread(t + τ − 1)
    spread_sums = np.convolve(spreads, np.ones(tau))[tau - 1 :].tolist()
    spans = [0.0] * (horizon + tau)
    for epoch in reversed(range(horizon)):
        spans[epoch] = spread_sums[epoch] + (1 - overlap.value) * spans[epoch + tau]
    return np.array(spans[1 : horizon + 1])
