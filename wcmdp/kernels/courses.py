"""The E step of a fit with gaps: the moves that arms are expected to have made between sightings.

The chance of a pair is an entry of its course's law, a product of transitions. The expected moves
are the transitions times the slope of the log-likelihood in them, which one pass back through the
products gives.
"""

from typing import NamedTuple

import numpy as np

from wcmdp.arrays import Bools, Floats, Ints
from wcmdp.kernels import kernel, step


class Sightings(NamedTuple):
    """Distinct pairs, type by type."""

    parts: Ints  # [course − actions, 2]
    firsts: Ints  # [type + 1], where each type's pairs begin
    cells: Ints  # [pair], into an array [course, state, next]
    needs: Ints  # [type + 1], where each type's entries of `needed` begin
    needed: Ints  # the courses of its pairs and all their parts, in order, less the actions


@step
def _add_product(left: Floats, right: Floats, total: Floats) -> None:
    for i in range(len(left)):
        for k in range(len(left)):
            factor = left[i, k]
            if factor != 0.0:
                for j in range(len(left)):
                    total[i, j] += factor * right[k, j]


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
def multiply(parts: Ints, courses: Ints, moves: Floats, laws: Floats) -> None:
    """Fill in these of `laws[course, state, next]`, from `moves[action, state, next]`."""
    for cell in range(moves.size):
        laws.flat[cell] = moves.flat[cell]
    for course in courses:
        first, second = parts[course - len(moves)]
        _clear(laws[course])
        _add_product(laws[first], laws[second], laws[course])


@kernel
def expect(
    seen: Sightings,
    weights: Floats,
    moves: Floats,
    wanted: Bools,
    expected: Floats,
    logs: Floats,
    scratch: Floats,
) -> None:
    """For the wanted [fit, type], with `weights[fit, pair]`: its moves and its log-likelihood.

    `scratch` is [2, course + 1, state, next].
    """
    laws, slopes, turned = scratch[0], scratch[1], scratch[1, -1]
    for fit in range(wanted.shape[0]):
        for kind in range(wanted.shape[1]):
            if not wanted[fit, kind]:
                continue
            own, total = moves[fit, kind], 0.0
            courses = seen.needed[seen.needs[kind] : seen.needs[kind + 1]]
            multiply(seen.parts, courses, own, laws)
            _clear(slopes[: len(own)])
            for course in courses:
                _clear(slopes[course])
            for pair in range(seen.firsts[kind], seen.firsts[kind + 1]):
                chance = max(laws.flat[seen.cells[pair]], 1e-200)
                slopes.flat[seen.cells[pair]] = weights[fit, pair] / chance
                total += weights[fit, pair] * np.log(chance)
            for course in courses[::-1]:
                (first, second), slope = seen.parts[course - len(own)], slopes[course]
                _transpose(laws[second], turned)
                _add_product(slope, turned, slopes[first])
                _transpose(laws[first], turned)
                _add_product(turned, slope, slopes[second])
            logs[fit, kind], result = total, expected[fit, kind]
            for cell in range(own.size):
                result.flat[cell] = own.flat[cell] * slopes.flat[cell]
