"""Fit the pairs that end by some epoch, as the whole log was fitted but without any draws."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from wcmdp.arrays import Floats, Ints
from wcmdp.estimation.checks.sample import Sample, sample_of
from wcmdp.estimation.counts.shrinkage import fit_counts
from wcmdp.estimation.pairs import Paired, count_moves
from wcmdp.estimation.transitions import with_absorbing
from wcmdp.estimation.unseen import stand_ins

# Of each recorded type. The number of classes is known, so a small sample gives a good start.
SEARCHED_ARMS = 2000


class Method(NamedTuple):
    """How a log was fitted."""

    template: Floats | None  # [type or 1, action, state, next]
    prior: float | None
    class_counts: Ints | None = None  # [recorded type], if hidden types were found
    seed: int = 0


def predicted_from(paired: Paired, cut: int, method: Method) -> Sample:
    """Fit the pairs that end by the epoch `cut`, and predict each of all the pairs by that."""
    pairs = paired.pairs.take(paired.pairs.end <= cut)
    earlier = replace(paired, pairs=pairs, counts=count_moves(pairs, paired.counts.shape))
    if (pairs.length > 1).any():
        from wcmdp.estimation.panel_em import fit_without_draws  # it loads the kernels

        transitions, stand_in = fit_without_draws(earlier, method.template, method.prior)
    else:
        transitions, _ = fit_counts(earlier.counts, method.template, method.prior)
        stand_in = stand_ins(earlier.counts.sum(axis=(0, 3)), method.template)
    transitions = with_absorbing(transitions, paired.ends.absorbing)
    if method.class_counts is None:
        return sample_of(paired, transitions)

    from wcmdp.estimation.latent_types.fit import RecordedFit, find_classes

    kinds = np.full(len(paired.ends.first_state), -1)  # an arm that comes later plays no part
    kinds[pairs.arm] = pairs.kind
    recorded_fit = RecordedFit(transitions, method.prior, stand_in)
    rng = np.random.default_rng(method.seed)
    n_classes = method.class_counts.tolist()
    found = find_classes(earlier, kinds, recorded_fit, n_classes, SEARCHED_ARMS, rng)
    if found is None:
        return sample_of(paired, transitions)
    return Sample(paired.pairs, found.classes.predict(paired.pairs, paired))
