"""The E step of a fit with gaps: the moves that arms are expected to have made between sightings.

The chance of a pair of sightings is an entry of the law of the action sequence between them, which
is a product of transition matrices. The expected number of a move is its chance times the gradient
of the log-likelihood in that chance. One pass back through the products gives that gradient, as in
reverse-mode differentiation.

`wcmdp/estimation/action_sequences.py` numbers the sequences: first the single actions, and then
the *composite* ones, each of which joins two earlier sequences.
"""

from typing import NamedTuple

import numpy as np

from wcmdp.arrays import Bools, Floats, Ints
from wcmdp.kernels import kernel, step

# A smaller chance counts as this one, so that its logarithm and its inverse stay finite.
SMALLEST_CHANCE = 1e-200


class DistinctPairs(NamedTuple):
    """A log's distinct pairs of sightings, type by type, and the products that they need."""

    parts: Ints  # [composite sequence, 2], the two sequences that it joins
    cells: Ints  # [pair], its place in a flat array [sequence, state, next]
    cell_starts: Ints  # [type + 1], where each type's entries of `cells` begin
    composites: Ints  # those in a type's pairs and all those within them, in rising order
    composite_starts: Ints  # [type + 1], where each type's entries of `composites` begin


@step
def _add_product(first: Floats, second: Floats, total: Floats) -> None:
    """Add the product of two square matrices to `total`."""
    for i in range(len(first)):
        for k in range(len(first)):
            factor = first[i, k]
            if factor != 0.0:
                for j in range(len(first)):
                    total[i, j] += factor * second[k, j]


@step
def _transpose(matrix: Floats, into: Floats) -> None:
    for i in range(len(matrix)):
        for j in range(len(matrix)):
            into[j, i] = matrix[i, j]


@step
def _clear(values: Floats) -> None:
    for cell in range(values.size):
        values.flat[cell] = 0.0


@kernel
def fill_laws(parts: Ints, composites: Ints, transitions: Floats, laws: Floats) -> None:
    """Fill in `laws[sequence, state, next]` for the single actions and for these composites.

    `transitions` is [action, state, next]. A composite must come after its parts.
    """
    for cell in range(transitions.size):
        laws.flat[cell] = transitions.flat[cell]
    for sequence in composites:
        first, second = parts[sequence - len(transitions)]
        _clear(laws[sequence])
        _add_product(laws[first], laws[second], laws[sequence])


@kernel
def fill_expected_moves(
    pairs: DistinctPairs,
    weights: Floats,
    transitions: Floats,
    active: Bools,
    expected: Floats,
    log_likelihoods: Floats,
    scratch: Floats,
) -> None:
    """Fill in the expected moves and the log-likelihood of each active fit and type.

    `weights` is [fit, pair]. `transitions` and `expected` are [fit, type, action, state, next].
    `active` and `log_likelihoods` are [fit, type]. `scratch` is [2, sequence + 1, state, next].
    """
    laws = scratch[0]
    gradients = scratch[1]  # of the log-likelihood, in each sequence's law
    transposed = scratch[1, -1]
    n_actions = transitions.shape[2]
    for fit in range(active.shape[0]):
        for kind in range(active.shape[1]):
            if not active[fit, kind]:
                continue
            chances = transitions[fit, kind]
            starts = pairs.composite_starts
            composites = pairs.composites[starts[kind] : starts[kind + 1]]

            # Forward: each sequence's law, and from those the log-likelihood.
            fill_laws(pairs.parts, composites, chances, laws)
            _clear(gradients[:n_actions])
            for sequence in composites:
                _clear(gradients[sequence])
            log_likelihood = 0.0
            for pair in range(pairs.cell_starts[kind], pairs.cell_starts[kind + 1]):
                chance = max(laws.flat[pairs.cells[pair]], SMALLEST_CHANCE)
                gradients.flat[pairs.cells[pair]] = weights[fit, pair] / chance
                log_likelihood += weights[fit, pair] * np.log(chance)
            log_likelihoods[fit, kind] = log_likelihood

            # Backward: a product A · B with the gradient G hands G · Bᵀ to A, and Aᵀ · G to B.
            for sequence in composites[::-1]:
                first, second = pairs.parts[sequence - n_actions]
                gradient = gradients[sequence]
                _transpose(laws[second], transposed)
                _add_product(gradient, transposed, gradients[first])
                _transpose(laws[first], transposed)
                _add_product(transposed, gradient, gradients[second])

            moves = expected[fit, kind]
            for cell in range(chances.size):
                moves.flat[cell] = chances.flat[cell] * gradients.flat[cell]
