"""Search for one recorded type's classes, and choose their number by BIC.

The search is greedy. It starts from one class. In each round it splits a class in two, in several
random ways, runs EM from each, and keeps the best. Unless the number of classes is given, it stops
when one more class adds less to the log-likelihood than Schwarz's criterion (BIC) asks:
½ · (a class's parameters) · log (the number of arms).
"""

from typing import NamedTuple

import numpy as np

from wcmdp.arrays import Floats, Ints
from wcmdp.estimation.latent_types.mixture_em import (
    TOLERANCE,
    ArmPairs,
    first_chances_of,
    normalize_mixtures,
)
from wcmdp.support.stages import stage

MOST_CLASSES = 6  # unless their number is given; each round costs more than the one before
STARTS = 6  # in each round, since EM finds only a local mode
# Of the log-posterior. Starts only need to be ranked, and set against a penalty of several units.
SEARCH_TOLERANCE = 0.02
# The draws are measured from the sample's mode, so an error in it would shift them all alike.
SAMPLE_TOLERANCE = TOLERANCE / 100
# The standard deviation of the logarithm of the factors that set a split's two halves apart.
SPLIT_SPREAD = 0.5


class ClassFit(NamedTuple):
    """A recorded type with several classes. Its mixtures are packed."""

    arms: ArmPairs
    mixture: Floats  # the mode for all its arms
    sample: ArmPairs  # those on which the classes were sought, and on which they are drawn
    sample_mixture: Floats  # the mode for the sample


def fit_classes(
    arms: ArmPairs,
    pseudo_counts: Floats,
    n_classes: int | None,
    sample_size: int,
    rng: np.random.Generator,
) -> ClassFit | None:
    """Seek classes on a sample of the arms, and fit them to all. Return None if there is only one.

    `pseudo_counts` is [row, state], packed, and is the prior of each class.
    """
    sample = arms.take(arms.by_history()[np.sort(rng.permutation(len(arms))[:sample_size])])
    rough = _grow_mixture(sample, pseudo_counts, n_classes, rng)
    if len(rough) == 1:
        return None
    (sample_mixture,) = sample.find_modes(rough[None], pseudo_counts, SAMPLE_TOLERANCE)
    (mixture,) = arms.find_modes(sample_mixture[None], pseudo_counts)
    return ClassFit(arms, mixture, sample, sample_mixture)


def _grow_mixture(
    arms: ArmPairs, pseudo_counts: Floats, n_classes: int | None, rng: np.random.Generator
) -> Floats:
    """Return the best mixture of `n_classes`, or of as many as BIC allows, the largest first."""
    one_class = normalize_mixtures(pseudo_counts[None], pseudo_counts[None])
    (mixture,) = arms.find_modes(one_class[None], pseudo_counts)
    (log_likelihood,) = arms.log_likelihoods(mixture[None])
    penalty = _parameters_of_a_class(arms, mixture) / 2 * np.log(len(arms))

    while len(mixture) < (n_classes or MOST_CLASSES):
        by_size = np.argsort(-_class_shares(mixture))
        starts = [_split(mixture, by_size[i % len(mixture)], rng) for i in range(STARTS)]
        with stage(f"trying {len(mixture) + 1} hidden types"):
            modes = arms.find_modes(np.array(starts), pseudo_counts, SEARCH_TOLERANCE)
        log_likelihoods = arms.log_likelihoods(modes)
        best = log_likelihoods.argmax()
        if n_classes is None and log_likelihoods[best] - log_likelihood < penalty:
            break
        mixture = modes[best]
        log_likelihood = log_likelihoods[best]

    largest_first: Ints = np.argsort(-_class_shares(mixture), kind="stable")
    return np.asarray(mixture[largest_first])


def _parameters_of_a_class(arms: ArmPairs, one_class: Floats) -> int:
    """Count a class's share, and in each row the entries that the log shows, less one."""
    every_arm = np.ones((1, 1, len(arms)))
    counts = arms.expected_counts(one_class[None], every_arm)[0, 0]
    entries_by_row = (counts >= 1).sum(axis=-1)
    return int(1 + np.maximum(entries_by_row - 1, 0).sum())


def _class_shares(mixture: Floats) -> Floats:
    return np.asarray(first_chances_of(mixture).sum(axis=1))


def _split(mixture: Floats, split_class: int, rng: np.random.Generator) -> Floats:
    """Return the mixture with one class as two halves, perturbed in opposite directions."""
    factors = np.exp(SPLIT_SPREAD * rng.standard_normal(mixture.shape[1:]))
    halves = mixture[split_class] * [factors, 1 / factors] / 2
    weights = np.concatenate([np.delete(mixture, split_class, axis=0), halves])
    return normalize_mixtures(weights, weights)
