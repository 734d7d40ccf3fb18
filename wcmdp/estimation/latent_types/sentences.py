"""A sentence on each hidden type: its share, how it fares at rest, and what acting does for it."""

from typing import NamedTuple

import numpy as np

from wcmdp.arrays import Floats
from wcmdp.estimation.latent_types.fit import LatentTypes
from wcmdp.estimation.result import Estimate

# The epochs over which a class's score at rest is averaged, if no template gives a horizon.
DEFAULT_EPOCHS = 20
MOST_EPOCHS = 1000  # of a template's horizon, to limit the time


class _Score(NamedTuple):
    """What the classes are compared by."""

    name: str
    values: Floats  # [recorded type, state]
    epochs: int


def describe_types(fit: Estimate, latent: LatentTypes, labels: tuple[str, ...]) -> tuple[str, ...]:
    """Describe the assigned types, with these `labels`, of each type of `fit` that was split."""
    classes = latent.classes
    score = _score(fit)
    sentences = []
    for kind in np.flatnonzero(classes.counts > 1).tolist():
        first_type = classes.recorded.searchsorted(kind)
        n_arms = np.count_nonzero(fit._arms.kind == kind)
        for place in range(classes.counts[kind]):
            assigned_type = first_type + place
            share = classes.first_chances[kind, place].sum()
            certainties = latent.memberships[latent.assigned == assigned_type, place]
            sentences.append(
                f"Type {labels[assigned_type]!r} has {share:.0%} of {n_arms:,} arms. "
                f"{_how_it_fares(latent, kind, place, score, fit.actions)} "
                f"{_how_sure(certainties)}"
            )
        unsure = first_type + classes.counts[kind]
        n_unsure = np.count_nonzero(latent.assigned == unsure)
        sentences.append(
            f"Type {labels[unsure]!r} blends those, for {n_unsure:,} arms "
            "whose history tells little."
        )
    return tuple(sentences)


def _score(fit: Estimate) -> _Score:
    """Return the template's reward at rest, or without a template the chance of the last state."""
    n_recorded, _, n_states, _ = fit.counts.shape
    values = np.zeros((n_recorded, n_states))
    if not fit.template:
        values[:, -1] = 1
        return _Score(f"its chance of {fit.states[-1]!r}", values, DEFAULT_EPOCHS)
    model = fit.template.model
    values[:] = model.at(0).rewards[:, 0].reshape(-1, n_states)
    return _Score("its reward", values, min(model.horizon, MOST_EPOCHS))


def _how_it_fares(
    latent: LatentTypes, kind: int, place: int, score: _Score, actions: tuple[str, ...]
) -> str:
    """Say what a class scores at rest and gains by each action, from its states in the log."""
    transitions = latent.classes.transitions[kind, place]
    at_rest = transitions[0]
    values = score.values[kind]
    shares = latent.occupancy[kind, place]
    effects = shares @ (transitions[1:] - at_rest) @ values

    total = 0.0
    for _ in range(score.epochs):
        shares = shares @ at_rest
        total += shares @ values

    clauses = [f"Left alone, {score.name} averages {total / score.epochs:.2g}"]
    for action, rows, effect in zip(actions[1:], transitions[1:], effects, strict=True):
        if np.array_equal(rows, at_rest):
            clauses.append(f"the log shows no effect of {action!r}")
        else:
            clauses.append(f"{action!r} adds {effect:.2g} in the next epoch")
    return "; ".join(clauses) + "."


def _how_sure(certainties: Floats) -> str:
    """`certainties` has the chance of a type's class for each arm that was assigned that type."""
    count = f"{len(certainties):,} arms are given this type"
    if not len(certainties):
        return f"{count}."
    return f"{count}, with a mean certainty of {certainties.mean():.0%}."
