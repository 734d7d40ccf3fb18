"""Serve arms in a uniformly random order, without visiting each of them.

The first half of a random order is a hypergeometric draw, and each half is again in random order.
So halve the queue until a part fits whole, and drop the wishes that can no longer fit at all. That
takes about log N draws for each kind of wish, and has exactly the law of the plain loop.
"""

from typing import NamedTuple

import numpy as np

from wcmdp.arm import Rules
from wcmdp.arrays import Floats, Ints, Streams
from wcmdp.kernels import kernel, step
from wcmdp.kernels.passes import ceiling, rules_of
from wcmdp.kernels.simulation.sampling import multinomial, take_at_random

DEPTH = 34  # halvings of the largest population, and some spare


class Queue(NamedTuple):
    kinds: Ints  # [kind, 2]: the state and action of each kind of wish
    parts: Ints  # [depth, kind]: a stack of the parts that wait, the next one on top
    left: Floats  # [resource]


def new_queue(rules: Rules, policy: Floats) -> Queue:
    """Scratch space for the wishes that `policy[state, action]` can make."""
    kinds = np.ascontiguousarray(np.argwhere(policy[:, 1:] > 0)) + np.array([0, 1])
    return Queue(kinds, np.zeros((DEPTH, len(kinds)), dtype=np.int64), np.zeros(len(rules.limits)))


@step
def _drop_hopeless(rules: Rules, queue: Queue, part: Ints) -> int:
    """Remove the wishes of which not even one fits, and count the others."""
    size = 0
    for k in range(len(part)):
        for j in range(len(queue.left)):
            if rules.costs[j, queue.kinds[k, 0], queue.kinds[k, 1]] > queue.left[j]:
                part[k] = 0
        size += part[k]
    return size


@step
def _cost(rules: Rules, queue: Queue, part: Ints, j: int) -> float:
    cost = 0.0
    for k in range(len(part)):
        cost += part[k] * rules.costs[j, queue.kinds[k, 0], queue.kinds[k, 1]]
    return cost


@step
def _serve(rules: Rules, queue: Queue, stream: Streams, taken: Ints) -> None:
    """Grant the wishes in `queue.parts[0]` while they fit, moving arms from action 0."""
    for j in range(len(queue.left)):
        queue.left[j] = ceiling(rules.limits[j])
    top = 0
    while top >= 0:
        part, fits = queue.parts[top], True
        size = _drop_hopeless(rules, queue, part)
        for j in range(len(queue.left)):
            fits &= _cost(rules, queue, part, j) <= queue.left[j]
        if fits or size <= 1:
            for j in range(len(queue.left)):
                queue.left[j] = max(queue.left[j] - _cost(rules, queue, part, j), 0.0)
            for k in range(len(part)):
                taken[queue.kinds[k, 0], queue.kinds[k, 1]] += part[k]
                taken[queue.kinds[k, 0], 0] -= part[k]
            top -= 1
        else:
            top += 1
            take_at_random(stream, part, size // 2, queue.parts[top])
            for k in range(len(part)):
                part[k] -= queue.parts[top, k]


@kernel
def serve_wishes(
    rules: Rules, policy: Floats, counts: Ints, streams: Streams, queue: Queue, actions: Ints
) -> None:
    """Each arm draws a wish from `policy[state, action]`, and gets it if it fits in its turn."""
    for r in range(len(counts)):
        taken = actions[r]
        for s in range(len(taken)):
            if counts[r, s]:
                multinomial(streams[r], counts[r, s], policy[s], taken[s])
        for k in range(len(queue.kinds)):
            queue.parts[0, k] = taken[queue.kinds[k, 0], queue.kinds[k, 1]]
            taken[queue.kinds[k, 0], queue.kinds[k, 1]] = 0
        for s in range(len(taken)):
            taken[s, 0] = counts[r, s]
        _serve(rules_of(rules, r), queue, streams[r], taken)


@kernel
def draw_arms(streams: Streams, groups: Ints, draws: Ints, taken: Ints) -> None:
    """For each replica, take `draws[r]` of the arms in `groups[r]` at random."""
    for r in range(len(groups)):
        take_at_random(streams[r], groups[r], draws[r], taken[r])
