"""The prior mean of one action's rows, if no template gives one: where an unseen move may lead.

Spread evenly over many states, such moves would let an engine's mileage jump at random. So the
prior is a mixture of three laws: any state alike; the same step up or down as from other states;
and the same next state as from other states. The mixture's weights are those that best predict each
row's moves from the other rows (leave one out), and EM finds them.
"""

import numpy as np

from wcmdp.arrays import Bools, Floats

# The moves that the uniform law is credited with beforehand, so that no chance falls to zero.
UNIFORM_PSEUDO_COUNTS = 2.0
EM_ITERATIONS = 30  # a fixed number, as the weights of a prior need not be exact


def default_prior_mean(was_seen: Bools) -> Floats:
    """Return a law [state, next] without zeros, from which moves [state, next] were ever seen."""
    n_states = len(was_seen)
    state, next_state = np.meshgrid(np.arange(n_states), np.arange(n_states), indexing="ij")
    step = next_state - state + n_states  # shifted, so that it is never negative

    uniform = np.full(was_seen.shape, 1 / n_states)
    laws = [uniform]
    for feature in (step, next_state):
        seen_anywhere = np.bincount(feature[was_seen], minlength=2 * n_states)
        seen_elsewhere = seen_anywhere[feature] - was_seen
        sums = seen_elsewhere.sum(axis=1, keepdims=True)
        laws.append(np.where(sums > 0, seen_elsewhere / np.maximum(sums, 1), uniform))

    chances = np.array(laws)[:, was_seen]  # [law, move]
    weights = np.full(len(laws), 1 / len(laws))
    for _ in range(EM_ITERATIONS):
        moves_explained = weights * (chances / (weights @ chances)).sum(axis=1)
        moves_explained[0] += UNIFORM_PSEUDO_COUNTS
        weights = moves_explained / moves_explained.sum()
    return np.tensordot(weights, laws, 1)
