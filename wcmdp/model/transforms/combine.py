"""Whole models as the types of one."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from wcmdp import checks
from wcmdp.arrays import Floats
from wcmdp.errors import ModelError
from wcmdp.model.input.fields import read_shares
from wcmdp.model.input.labelled import aligned
from wcmdp.model.model import Model
from wcmdp.model.slices import pair_labels
from wcmdp.model.targets import Target
from wcmdp.support.warning import without_level_warnings

# The fields on which all the types must agree.
SHARED = ("actions", "resources", "senses", "carry", "horizon", "discount")


def combine(
    models: Mapping[Any, Model],
    shares: ArrayLike | None = None,
    budgets: ArrayLike | None = None,
    *,
    name: str = "",
    description: str = "",
) -> Model:
    """Make whole models the types of one. Each keeps its own states and its own start.

    Args:
        models: by the type's label. They must agree on actions, resources, senses, carry and time.
            Targets of one name become one, over the arms of the types that have it. Unless all have
            it at one level, each level is taken off its measure, and the level is 0.
        shares: [type], of the arms; equal by default.
        budgets: [resource], per arm of all types; by default the models' own, pooled.
        name: of the new model.
        description: of the new model.

    Returns:
        A model whose states are labelled TYPE/STATE.

    Raises:
        ModelError: the models do not agree, or `seen_when_acted` made one of them.

    Examples:
        >>> van, truck = wcmdp.families.random(states=2), wcmdp.families.random(states=3)
        >>> wcmdp.combine({"van": van, "truck": truck}, shares=[0.7, 0.3]).states
        ('van/0', 'van/1', 'truck/0', 'truck/1', 'truck/2')
    """
    if not isinstance(models, Mapping) or not models:
        raise ModelError(f"models is {models!r:.60}; expected a dict of one model for each type")
    types = checks.labels("types", list(models), None)
    parts = list(models.values())
    _check_parts(types, parts)
    type_shares = _read_type_shares(shares, types)
    if budgets is None:
        budgets = sum(share * part.budgets for share, part in zip(type_shares, parts, strict=True))
    starts = [share * part.initial for share, part in zip(type_shares, parts, strict=True)]
    terminals = [
        np.zeros(part.n_states) if part.terminal is None else part.terminal for part in parts
    ]
    target_names = dict.fromkeys(target_name for part in parts for target_name in part.targets)

    state_labels: list[str] = []
    type_labels: list[str] = []
    type_sizes: list[int] = []
    for label, part in zip(types, parts, strict=True):
        state_labels += pair_labels([label], part.states)
        if part.types:  # its types stay apart, as OUTER/INNER
            type_labels += pair_labels([label], part.types)
            type_sizes += part.type_sizes.tolist()
        else:
            type_labels.append(label)
            type_sizes.append(part.n_states)

    with without_level_warnings():  # the parts have warned, of the levels as they were written
        return Model(
            transitions=_joined_transitions(parts),
            rewards=_joined_along_states([part.rewards for part in parts]),
            costs=_joined_along_states([part.costs for part in parts]),
            budgets=budgets,
            initial=np.concatenate(starts),
            allowed=_joined_along_states([part.allowed for part in parts]),
            terminal=np.concatenate(terminals),
            targets={
                target_name: _pooled_target(target_name, parts) for target_name in target_names
            },
            name=name,
            description=description,
            states=state_labels,
            types=type_labels,
            type_sizes=type_sizes,
            **{field: getattr(parts[0], field) for field in SHARED},
        )


def _check_parts(types: tuple[str, ...], parts: list[Model]) -> None:
    """Check that each part is a model of true states, and agrees with the first."""
    for label, part in zip(types, parts, strict=True):
        if not isinstance(part, Model):
            raise ModelError(f"type {label!r} is {part!r:.60}, not a Model")
        if part.beliefs:
            raise ModelError(
                f"type {label!r} is a model of beliefs, whose true states would be lost; combine "
                "the true models and then call seen_when_acted, or give "
                "replace(model, underlying=None) to take its beliefs as plain states"
            )
        for field in SHARED:
            value = getattr(part, field)
            first_value = getattr(parts[0], field)
            if value != first_value:
                raise ModelError(
                    f"type {label!r} has {field} {value}, but {types[0]!r} has {first_value}"
                )


def _read_type_shares(shares: object, types: tuple[str, ...]) -> Floats:
    """Return each type's share of the arms. They are equal by default."""
    if shares is None:
        return np.full(len(types), 1 / len(types))
    values, _ = aligned({"shares": (shares, ("type",))}, {"types": types})
    return read_shares("shares", values["shares"], len(types), axis="type")


def _pooled_target(name: str, parts: list[Model]) -> Target:
    """Return one target for all the arms, from the parts' targets of this name.

    Unless all parts have it at one level, each level is subtracted from its measure, and the level
    is 0. The target then keeps its meaning for any mix of the types, such as a roster's.
    """
    targets = [part.targets[name] for part in parts if name in part.targets]
    terms = {"side": "at_most or at_least", "start": "start", "penalty": "penalty"}
    for attribute, wording in terms.items():
        if len({getattr(target, attribute) for target in targets}) > 1:
            raise ModelError(
                f"the types' targets {name!r} differ in {wording}; give each its own name"
            )

    first = targets[0]
    levels_agree = all(np.all(target.level == first.level) for target in targets)
    if len(targets) == len(parts) and levels_agree:
        return replace(first, measure=np.vstack([target.measure for target in targets]))
    if any(np.ptp(target.level) > 0 for target in targets):
        raise ModelError(
            f"the level of the target {name!r} varies in time, so every type must have that "
            "target, with those levels; or write it for the whole model, as a mean over all arms"
        )
    measures = []
    for part in parts:
        if name in part.targets:
            target = part.targets[name]
            level = np.max(target.level)  # it may be given for each epoch, but is constant
            measures.append(target.measure - level)
        else:
            measures.append(np.zeros((part.n_states, part.n_actions)))
    return replace(first.at_level(0.0), measure=np.vstack(measures))


def _joined_along_states(arrays: list[np.ndarray]) -> np.ndarray:
    """Join arrays [..., state, action]. If one varies in time, the others get its epoch axis."""
    leading_shape = max((array.shape[:-2] for array in arrays), key=len)
    full_arrays = [np.broadcast_to(array, leading_shape + array.shape[-2:]) for array in arrays]
    return np.concatenate(full_arrays, axis=-2)


def _joined_transitions(
    parts: list[Model],
) -> list[sparse.csr_array] | list[list[sparse.csr_array]]:
    """Return a block-diagonal matrix for each action; if they vary in time, for each epoch."""
    n_actions = parts[0].n_actions
    n_epochs = 1 if all(part.stationary for part in parts) else parts[0].horizon
    # By the ids of the parts' matrices, as the equal epochs of a model share one.
    joined: dict[tuple[int, ...], list[sparse.csr_array]] = {}
    epochs = []
    for epoch in range(n_epochs):
        matrices = [part.at(epoch).transitions for part in parts]
        ids = tuple(id(matrix) for matrix in matrices)
        if ids not in joined:
            stacked = sparse.block_diag(matrices, "csr")
            joined[ids] = [stacked[action::n_actions] for action in range(n_actions)]
        epochs.append(joined[ids])
    return epochs if len(joined) > 1 else epochs[0]
