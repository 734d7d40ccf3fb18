"""Arms with weights and sizes. Each distinct type, weight and size is a type of its own."""

from typing import NamedTuple

import numpy as np

from wcmdp.arrays import Floats, Ints
from wcmdp.errors import ModelTooLargeError
from wcmdp.model.input.fields import check_size
from wcmdp.model.model import Model, replace_unchecked
from wcmdp.model.slices import Slices
from wcmdp.model.targets import remeasured
from wcmdp.model.transforms.expand import expanded


class Weighted(NamedTuple):
    model: Model
    states: Ints  # [arm], in that model
    origin: Ints  # [state], in the given one
    weights: Floats  # [state], relative to the arms' mean
    sizes: Floats  # [state]


def weighted(model: Model, states: Ints, weights: Floats, sizes: Floats) -> Weighted:
    """Weights multiply rewards and measures, and sizes multiply costs.

    The levels are multiplied by the mean weight, so that a target holds the weighted mean.
    """
    if (weights == 1).all() and (sizes == 1).all():
        return Weighted(model, states, np.arange(model.n_states), *np.ones((2, model.n_states)))
    given = model.slices if model.types else Slices(("",), np.array([model.n_states]))
    keys, kind = np.unique(np.c_[given.owners[states], weights, sizes], axis=0, return_inverse=True)
    old = keys[:, 0].astype(np.int64)
    types = tuple(f"{given.types[own]}#{i}" for i, own in enumerate(old.tolist()))
    new = Slices(types, given.sizes[old])
    _check_size(model, new)
    shifts = (new.firsts - given.firsts[old])[new.owners]
    origin = np.arange(len(shifts)) - shifts
    weight, size = keys[new.owners, 1], keys[new.owners, 2]

    owners = zip(new.owners.tolist(), origin.tolist(), strict=True)
    labels = tuple(f"{types[own]}/{model.states[state]}" for own, state in owners)
    named = {"types": types, "type_sizes": new.sizes, "states": labels}
    wide = expanded(model, origin, lambda state, following: following + shifts[state], **named)
    mean = float(np.sort(weights).mean())  # sorted, so that the arms' order plays no part
    targets = remeasured(wide.targets, lambda measure: measure * weight[:, None])
    wide = replace_unchecked(
        wide,
        rewards=wide.rewards * weight[:, None],
        costs=wide.costs * size[:, None],
        terminal=None if wide.terminal is None else wide.terminal * weight,
        targets={name: own.at_level(own.level * mean) for name, own in targets.items()},
    )
    return Weighted(wide, states + shifts[new.firsts[kind.ravel()]], origin, weight / mean, size)


def _check_size(model: Model, new: Slices) -> None:
    try:
        check_size(model.horizon, int(new.sizes.sum()), model.n_actions)
    except ModelTooLargeError as error:
        raise ModelTooLargeError(
            f"the weights and sizes make {len(new.types):,} kinds of arm, so {error}. Rounding "
            "them to two digits does that"
        ) from None
