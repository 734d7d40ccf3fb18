"""Simulated logs, from types that are alike but not the same."""

import numpy as np


def related_types(rng, types, states=3, weight=10):
    centre = rng.dirichlet(np.ones(states), (2, states))
    gammas = rng.standard_gamma(weight * centre, (types, 2, states, states))
    return gammas / gammas.sum(axis=-1, keepdims=True)


def simulated_log(rng, moves, arms, epochs, acting=0.2):
    kind, state = np.arange(arms) % len(moves), rng.integers(moves.shape[-1], size=arms)
    parts = []
    for epoch in range(epochs):
        action = (rng.random(arms) < acting).astype(int)
        parts.append([np.arange(arms), np.full(arms, epoch), state, action, kind])
        state = (moves[kind, action, state].cumsum(axis=1) > rng.random((arms, 1))).argmax(axis=1)
    return dict(zip(("arm", "epoch", "state", "action", "type"), np.hstack(parts), strict=True))
