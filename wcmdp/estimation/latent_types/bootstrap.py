"""Draws of a mixture from its posterior, by the weighted likelihood bootstrap.

A draw is the mode for reweighted data: each arm weighs Exponential(1), and each pseudo-count n is
replaced by Gamma(n). EM starts near the fitted mixture, so that the classes keep their order.

To save time, only a sample of m of the n arms is refitted. Errors shrink as the square root of the
number of arms, so a refit's deviation from the sample's mode is scaled by √(m / n), and added to
the mode for all arms (the m-out-of-n bootstrap). That is done on the square roots of the chances,
so that none becomes negative.
"""

import numpy as np

from wcmdp.arrays import Floats
from wcmdp.estimation.latent_types.mixture_em import ArmPairs, normalize_mixtures
from wcmdp.estimation.latent_types.search import ClassFit
from wcmdp.estimation.transitions import normalized
from wcmdp.support.stages import stage

BATCH_NUMBERS = 2_000_000  # arms × classes × draws that are fitted side by side, to limit memory
# The share of the prior that is mixed into a start, so that no chance starts at or next to zero.
SMOOTHING = 0.01


def draw_mixtures(fit: ClassFit, pseudo_counts: Floats, rng: np.random.Generator) -> Floats:
    """Draw a packed mixture for each prior in `pseudo_counts[draw, row, state]`."""
    batch_size = max(1, BATCH_NUMBERS // (len(fit.sample_mixture) * len(fit.sample)))
    batches = np.split(pseudo_counts, range(batch_size, len(pseudo_counts), batch_size))
    refits = []
    for number, batch in enumerate(batches, start=1):
        with stage(f"bootstrap, batch {number:,} of {len(batches):,}"):
            refits.append(_refit(fit.sample, fit.sample_mixture, batch, rng))

    deviations = np.sqrt(np.concatenate(refits)) - np.sqrt(fit.sample_mixture)
    scale = np.sqrt(len(fit.sample) / len(fit.arms))
    roots = np.sqrt(fit.mixture) + deviations * scale
    return normalize_mixtures(roots**2, fit.mixture)


def _refit(arms: ArmPairs, mode: Floats, pseudo_counts: Floats, rng: np.random.Generator) -> Floats:
    """Return the modes for a batch of draws, each with its own random weights."""
    n_draws = len(pseudo_counts)
    of_any_class = pseudo_counts[:, None]
    row_sums = mode.sum(axis=-1, keepdims=True)  # 1, but a class's share in its row of first states
    starts = normalize_mixtures(mode + SMOOTHING * normalized(of_any_class) * row_sums, mode)

    reweighted = rng.standard_gamma(np.broadcast_to(of_any_class, starts.shape))
    arm_weights = rng.standard_exponential((n_draws, len(arms)))
    return arms.find_modes(starts, reweighted, arm_weights=arm_weights)
