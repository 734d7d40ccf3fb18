"""Simulated logs, from types that are alike but not the same."""

import numpy as np

STICKY = np.array(
    [
        [[0.8, 0.15, 0.05], [0.1, 0.7, 0.2], [0.05, 0.1, 0.85]],
        [[0.9, 0.05, 0.05], [0.6, 0.3, 0.1], [0.3, 0.3, 0.4]],
    ]
)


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


def panel(rng, moves, arms, epochs, acting=0.2, start=None):
    """States and actions, as [arm, epoch]."""
    states, actions = (
        [rng.choice(moves.shape[-1], arms, p=start)],
        rng.random((epochs, arms)) < acting,
    )
    for action in actions[:-1].astype(int):
        states.append(
            (moves[action, states[-1]].cumsum(axis=1) > rng.random((arms, 1))).argmax(axis=1)
        )
    return np.array(states).T, actions.T.astype(int)


def treated(rng, moves_by_epoch, arms, chances):
    """As `panel`, but the chance of the action goes by the state, and moves by the epoch."""
    state = rng.integers(len(chances), size=arms)
    states, actions = [], []
    for moves in moves_by_epoch:
        states.append(state)
        actions.append((rng.random(arms) < np.array(chances)[state]).astype(int))
        state = (moves[actions[-1], state].cumsum(axis=1) > rng.random((arms, 1))).argmax(axis=1)
    return np.array(states).T, np.array(actions).T


def as_log(states, actions, kept=True, **more):
    arm, epoch = np.indices(states.shape)
    columns = {"arm": arm, "epoch": epoch, "state": states, "action": actions} | more
    return {name: own[np.broadcast_to(kept, states.shape)] for name, own in columns.items()}
