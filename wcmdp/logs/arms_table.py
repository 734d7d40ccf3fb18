"""The table of `read_arms`, which tells where each arm is today."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from wcmdp.arrays import Bools, Ints
from wcmdp.logs.forward import Dynamics, laws_today, slices_of, summed_by_label
from wcmdp.logs.today import Whereabouts
from wcmdp.model import Model
from wcmdp.model.beliefs import NEVER_SEEN, of_true_states


def arms_table(
    ids: Sequence[str],
    arms: Whereabouts,
    dynamics: Dynamics,
    types: Sequence[str],
    states: Sequence[str],
    actions: Sequence[str],
) -> dict[str, Any]:
    """Return the table, whose columns are lists. `states` are those of one type."""
    was_seen = arms.state != NEVER_SEEN
    laws = laws_today(arms, dynamics)
    chances = summed_by_label(tuple(states) * len(dynamics.slices.sizes), laws.rows)
    return {
        "arm": list(ids),
        "type": _named(types, arms.kind),
        "state": _named(states, arms.state),
        "since": arms.since.tolist(),
        "last_action": _named(actions, np.where(was_seen, arms.action, -1)),
        "left": arms.has_left.tolist(),
    } | {f"chance_{state}": column[laws.of_arm].tolist() for state, column in chances.items()}


def absorbing_states(model: Model) -> Bools:
    """Return the true states of one type that no arm leaves: the fit's, or else by the moves."""
    model = of_true_states(model)
    if model.evidence is not None:  # a row that the log never showed may stay too, as a guess
        return model.evidence.absorbing
    stays = np.ones(model.n_states, bool)
    for epoch in range(1 if model.stationary else model.horizon):
        data = model.at(epoch)
        pairs = np.arange(model.n_states * model.n_actions)
        staying = data.transitions[pairs, pairs // model.n_actions].reshape(data.allowed.shape)
        stays &= ((staying == 1) | ~data.allowed).all(axis=1)
    return np.asarray(stays.reshape(len(model.types) or 1, -1).all(axis=0))


def with_those_worth_serving(arms: Whereabouts, model: Model) -> Whereabouts:
    """Count an arm as still there if some action earns more than rest in its absorbing state."""
    model = of_true_states(model)
    earns_more = (model.rewards > model.rewards[..., :1]) & model.allowed
    is_worth_serving = np.asarray(earns_more.any(axis=-1)).reshape(-1, model.n_states).any(axis=0)
    states = slices_of(model).firsts[arms.kind] + np.maximum(arms.state, 0)
    return replace(arms, has_left=arms.has_left & ~np.take(is_worth_serving, states))


def _named(labels: Sequence[str], places: Ints) -> list[str | None]:
    """Return the labels at these places, and None for −1 or where there are no labels."""
    return list(np.array([*labels, None], dtype=object)[places])
