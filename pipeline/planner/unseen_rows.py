"""The arms whose orders rest on a row of the transitions that the fit's log never showed."""

import numpy as np

import wcmdp
from wcmdp.logs.forward import slices_of, true_labels
from wcmdp.model.beliefs import of_true_states

LIKELY = 0.25  # an arm's gain rests on each state that it is in with at least this chance


def unseen_rows(model: wcmdp.Model, orders: wcmdp.Orders, epoch: int) -> list[str]:
    """Return words for each arm on such a row, or "" if it has none.

    An arm's gain compares its actions, so it rests on all rows of its state. An arm that must rest
    has no gain to doubt.
    """
    true_model = of_true_states(model)
    evidence = true_model.evidence
    n_arms = len(orders.actions)
    if evidence is None:
        return [""] * n_arms
    is_unseen = (evidence.observations == 0).swapaxes(1, 2) & ~evidence.absorbing[:, None]
    is_unseen &= true_model.at(epoch).allowed.reshape(is_unseen.shape)  # [type, state, action]
    mixture = evidence.mixture
    if mixture is not None:  # `unsure` blends the other types' rows, though it may have no arms
        is_seen = np.zeros((len(mixture.class_counts), *is_unseen.shape[1:]), bool)
        np.logical_or.at(is_seen, mixture.recorded, ~is_unseen)
        is_unseen = ~is_seen[mixture.recorded]

    n_states = is_unseen.shape[1]
    labels = true_labels(model)[:n_states]
    kinds = slices_of(model).owners[orders.states]
    words = np.full(n_arms, "", object)
    largest_chance = np.where(np.isnan(orders.rank), np.inf, 0.0)
    for state in np.flatnonzero(is_unseen.any(axis=(0, 2))).tolist():
        if orders.chances:
            chances = orders.chances[labels[state]]
        else:
            chances = 1.0 * (orders.states % n_states == state)
        unseen_actions = is_unseen[kinds, state]  # [arm, action]
        rests_on_it = unseen_actions.any(axis=1) & (chances >= LIKELY) & (chances > largest_chance)
        by_action = np.array([f"{action} in {labels[state]}" for action in model.actions], object)
        words[rests_on_it] = by_action[unseen_actions.argmax(axis=1)[rests_on_it]]
        largest_chance[rests_on_it] = chances[rests_on_it]
    return list(words)
