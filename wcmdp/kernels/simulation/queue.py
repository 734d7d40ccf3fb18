"""Serve arms in a uniformly random order, without visiting each of them.

A *kind* of wish is a state and an action other than 0, and a *segment* of the queue is known only
by its number of wishes of each kind. The first half of a random order is a multivariate
hypergeometric draw, and each half is again in random order. So halve the queue until a segment fits
whole, and drop the wishes that can no longer fit at all. That takes about log N draws for each kind
of wish, and has exactly the law of the plain loop.
"""

from typing import NamedTuple

import numpy as np

from wcmdp.arm import Rules
from wcmdp.arrays import Floats, Ints, Streams
from wcmdp.kernels import kernel, step
from wcmdp.kernels.passes import ceiling, rules_of
from wcmdp.kernels.simulation.binomial import multinomial
from wcmdp.kernels.simulation.hypergeometric import multivariate_hypergeometric

MAX_DEPTH = 34  # the largest population can be halved 30 times; the rest is spare


class Queue(NamedTuple):
    """The kinds of wish, and scratch space for serving them."""

    states: Ints  # [kind]
    actions: Ints  # [kind]
    segments: Ints  # [depth, kind]: a stack of the segments that wait, the next one on top
    unspent: Floats  # [resource]


def new_queue(rules: Rules, chances: Floats) -> Queue:
    """Return a queue for the wishes that `chances[state, action]` can give."""
    states, columns = np.nonzero(chances[:, 1:] > 0)
    return Queue(
        states=np.ascontiguousarray(states),
        actions=columns + 1,
        segments=np.zeros((MAX_DEPTH, len(states)), dtype=np.int64),
        unspent=np.zeros(len(rules.limits)),
    )


@step
def _drop_unaffordable(rules: Rules, queue: Queue, segment: Ints) -> int:
    """Remove the kinds of which not even one wish fits, and return how many wishes remain."""
    size = 0
    for k in range(len(segment)):
        for j in range(len(queue.unspent)):
            if rules.costs[j, queue.states[k], queue.actions[k]] > queue.unspent[j]:
                segment[k] = 0
        size += segment[k]
    return size


@step
def _cost(rules: Rules, queue: Queue, segment: Ints, resource: int) -> float:
    """Return what all the wishes of a segment would use of one resource."""
    cost = 0.0
    for k in range(len(segment)):
        cost += segment[k] * rules.costs[resource, queue.states[k], queue.actions[k]]
    return cost


@step
def _serve(rules: Rules, queue: Queue, stream: Streams, taken: Ints) -> None:
    """Grant the wishes in `queue.segments[0]` that fit in their turn.

    `taken[state, action]` starts with all arms at rest, and each wish granted moves one.
    """
    for j in range(len(queue.unspent)):
        queue.unspent[j] = ceiling(rules.limits[j])
    top = 0
    while top >= 0:
        segment = queue.segments[top]
        size = _drop_unaffordable(rules, queue, segment)
        fits_whole = True
        for j in range(len(queue.unspent)):
            fits_whole &= _cost(rules, queue, segment, j) <= queue.unspent[j]

        if fits_whole or size <= 1:  # grant it, and go on to the segment behind it
            for j in range(len(queue.unspent)):
                queue.unspent[j] = max(queue.unspent[j] - _cost(rules, queue, segment, j), 0.0)
            for k in range(len(segment)):
                taken[queue.states[k], queue.actions[k]] += segment[k]
                taken[queue.states[k], 0] -= segment[k]
            top -= 1
        else:  # split off its first half, which is served next
            top += 1
            first_half = queue.segments[top]
            multivariate_hypergeometric(stream, segment, size // 2, first_half)
            for k in range(len(segment)):
                segment[k] -= first_half[k]


@kernel
def serve_wishes(
    rules: Rules, chances: Floats, counts: Ints, streams: Streams, queue: Queue, actions: Ints
) -> None:
    """Let each arm draw a wish from `chances[state, action]`, and grant it if it fits in its turn.

    The arms are `counts[replica, state]`. `actions[replica, state, action]` starts at zero.
    """
    for r in range(len(counts)):
        taken = actions[r]
        for s in range(len(taken)):
            if counts[r, s]:
                multinomial(streams[r], counts[r, s], chances[s], taken[s])
        # The wishes move into the queue, and every arm rests until it is served.
        for k in range(len(queue.states)):
            queue.segments[0, k] = taken[queue.states[k], queue.actions[k]]
            taken[queue.states[k], queue.actions[k]] = 0
        for s in range(len(taken)):
            taken[s, 0] = counts[r, s]
        _serve(rules_of(rules, r), queue, streams[r], taken)


@kernel
def draw_arms(streams: Streams, groups: Ints, draws: Ints, taken: Ints) -> None:
    """Take `draws[replica]` of the arms in `groups[replica, group]` at random, into `taken`."""
    for r in range(len(groups)):
        multivariate_hypergeometric(streams[r], groups[r], draws[r], taken[r])
