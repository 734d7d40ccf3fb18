"""Arms with weights and sizes. Each distinct type, weight and size becomes a type of its own."""

from typing import NamedTuple

import numpy as np

from wcmdp.arrays import Floats, Ints
from wcmdp.errors import ModelTooLargeError
from wcmdp.model.input.fields import check_size
from wcmdp.model.model import Model, replace_unchecked
from wcmdp.model.slices import Slices
from wcmdp.model.targets import remeasured
from wcmdp.model.transforms.expand import expanded
from wcmdp.model.transforms.uncertain import OWN


class Weighted(NamedTuple):
    """A model with the arms' weights and sizes built in, and how it relates to the original."""

    model: Model
    states: Ints  # [arm], its state in this model
    origin: Ints  # [state], the original state that it is a copy of
    weights: Floats  # [state], relative to the arms' mean
    sizes: Floats  # [state]


def weighted(
    model: Model, states: Ints, weights: Floats, sizes: Floats, onward: Ints | None = None
) -> Weighted:
    """Return the model for arms with these states, weights and sizes [arm].

    Weights multiply rewards and measures, and sizes multiply costs. The targets' levels are
    multiplied by the mean weight, so that a target holds the weighted mean.

    `onward` is that of a model with uncertain arms. A new type then has only those added states
    that its own arms can reach.
    """
    if (weights == 1).all() and (sizes == 1).all():
        origin = np.arange(model.n_states)
        return Weighted(model, states, origin, np.ones(model.n_states), np.ones(model.n_states))

    old = model.slices if model.types else Slices(("",), np.array([model.n_states]))
    arms = np.column_stack([old.owners[states], weights, sizes])
    distinct_arms, new_type_of_arm = np.unique(arms, axis=0, return_inverse=True)
    old_types = distinct_arms[:, 0].astype(np.int64)  # [new type]
    type_labels = tuple(f"{old.types[index]}#{i}" for i, index in enumerate(old_types.tolist()))
    is_own = np.ones(model.n_states, bool) if onward is None else onward == OWN
    own = Slices(old.types, np.bincount(old.owners[is_own]))
    copied = Slices(type_labels, own.sizes[old_types])
    _check_size(model, copied)

    # A new state's key is its new type and its origin, as one number. The keys rise.
    within_type = np.arange(len(copied.owners)) - copied.firsts[copied.owners]
    keys = copied.owners * model.n_states + old.firsts[old_types][copied.owners] + within_type
    arm_keys = new_type_of_arm.ravel() * model.n_states + states
    if onward is not None:
        keys = np.union1d(keys, _reached(arm_keys[~is_own[states]], onward))
    new_types, origin = np.divmod(keys, model.n_states)
    new = Slices(type_labels, np.bincount(new_types))
    _check_size(model, new)
    state_labels = tuple(
        f"{type_labels[new_type]}/{model.states[old_state]}"
        for new_type, old_state in zip(new.owners.tolist(), origin.tolist(), strict=True)
    )

    def destination(new_states: Ints, old_next_states: Ints) -> Ints:
        return np.searchsorted(keys, new_types[new_states] * model.n_states + old_next_states)

    arm_states = np.searchsorted(keys, arm_keys)
    initial = np.bincount(arm_states, minlength=len(keys)) / len(states)
    types = {"types": type_labels, "type_sizes": new.sizes}
    copies = expanded(model, origin, destination, states=state_labels, initial=initial, **types)
    state_weights = distinct_arms[new.owners, 1]
    state_sizes = distinct_arms[new.owners, 2]
    mean_weight = float(np.sort(weights).mean())  # sorted, so that the arms' order plays no part
    return Weighted(
        model=_scaled(copies, state_weights, state_sizes, mean_weight),
        states=arm_states,
        origin=origin,
        weights=state_weights / mean_weight,
        sizes=state_sizes,
    )


def _reached(keys: Ints, onward: Ints) -> Ints:
    """Return these keys of added states, and those that rest leads to from them."""
    reached = newest = np.unique(keys)
    while len(newest):
        states = newest % len(onward)
        newest = np.setdiff1d(newest - states + onward[states], reached)
        reached = np.union1d(reached, newest)
    return reached


def _scaled(model: Model, weights: Floats, sizes: Floats, mean_weight: float) -> Model:
    """Multiply rewards and measures by the weights [state], and costs by the sizes [state]."""
    targets = remeasured(model.targets, lambda measure: measure * weights[:, None])
    return replace_unchecked(
        model,
        rewards=model.rewards * weights[:, None],
        costs=model.costs * sizes[:, None],
        terminal=None if model.terminal is None else model.terminal * weights,
        targets={
            name: target.at_level(target.level * mean_weight) for name, target in targets.items()
        },
    )


def _check_size(model: Model, new: Slices) -> None:
    """Check that the model is not too large with the `new` types."""
    try:
        check_size(model.horizon, int(new.sizes.sum()), model.n_actions)
    except ModelTooLargeError as error:
        raise ModelTooLargeError(
            f"the weights and sizes make {len(new.types):,} kinds of arm, so {error}. Rounding "
            "them to two digits does that"
        ) from None
