"""Models in which some arms have less choice in one epoch than their states allow.

Such arms start in copies of their states, which lead back to the originals. A copy stands beside
its original, since the solver finds types by their runs of states.
"""

from typing import NamedTuple

import numpy as np

from wcmdp.arrays import Bools, Floats, Ints
from wcmdp.model.budgets import with_balances
from wcmdp.model.model import Model, replace_unchecked
from wcmdp.model.targets import remeasured
from wcmdp.model.transforms.expand import expanded


class WithCopies(NamedTuple):
    model: Model
    originals: Ints  # [old state], its place in this model
    copies: Ints  # [copy], its place in this model
    origin: Ints  # [state], the old state that it is, or is a copy of


def with_copies(model: Model, copied: Ints, permitted: Bools, remarks: list[str]) -> WithCopies:
    """Add a copy of each of the states `copied`, with only its `permitted` [copy, action] actions.

    A copy's label is its original's and its remark. No arm starts in a copy yet.
    """
    old_states = np.append(np.arange(model.n_states), copied)
    order = np.argsort(old_states, kind="stable")
    origin = old_states[order]
    originals, copies = np.split(np.argsort(order), [model.n_states])

    allowed = model.allowed.take(origin, axis=-2)
    allowed[..., copies, :] &= permitted
    initial = np.zeros(len(origin))
    initial[originals] = model.initial
    labels = [model.states[state] for state in origin.tolist()]
    for state, remark in zip(copies.tolist(), remarks, strict=True):
        labels[state] += f", {remark}"

    def destination(states: Ints, old_next_states: Ints) -> Ints:
        return originals[old_next_states]

    wider = expanded(
        model, origin, destination, allowed=allowed, initial=initial, states=tuple(labels)
    )
    return WithCopies(wider, originals, copies, origin)


def with_held(model: Model, epoch: int, free: Ints, held: Ints) -> WithCopies:
    """Return the model that starts from the arms `free` [state] and `held` [state, action].

    A *held* arm's action in this epoch is fixed. Its copy allows only action 0, which stands for
    that action and is free: the costs are taken from the epoch's budgets instead.
    """
    states, actions = np.nonzero(held)
    only_rest = np.tile(np.arange(model.n_actions) == 0, (len(states), 1))
    remarks = [f"held to {model.actions[action]}" for action in actions.tolist()]
    result = with_copies(model, states, only_rest, remarks)

    counts = np.zeros(result.model.n_states)
    counts[result.originals] = free
    counts[result.copies] = held[states, actions]
    wider = replace_unchecked(result.model, initial=counts / counts.sum())
    if actions.any():
        wider = _with_actions_as_rest(wider, result.copies, actions)
        costs = (model.at(epoch).costs * held).sum(axis=(1, 2)) / counts.sum()
        wider = with_balances(wider, epoch, -np.minimum(costs, model.at(epoch).budgets))
    return result._replace(model=wider)


def _with_actions_as_rest(model: Model, states: Ints, actions: Ints) -> Model:
    """Give action 0 in each of these states the rewards, measures and moves of another action."""
    pairs = np.arange(model.n_states * model.n_actions)
    pairs[states * model.n_actions] += actions

    def moved(values: Floats) -> Floats:
        return values.reshape(*values.shape[:-2], -1).take(pairs, axis=-1).reshape(values.shape)

    return replace_unchecked(
        model,
        lambda stacked: stacked[pairs],
        rewards=moved(model.rewards),
        targets=remeasured(model.targets, moved),
    )
