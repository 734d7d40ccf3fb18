"""Whole models as the types of one."""

from collections.abc import Mapping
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

SHARED = ("actions", "resources", "senses", "horizon", "discount")


def combine(
    models: Mapping[Any, Model],
    shares: ArrayLike | None = None,
    budgets: ArrayLike | None = None,
    *,
    name: str = "",
    description: str = "",
) -> Model:
    """Each model is one type of arm, with its own states and its own start.

    Args:
        models: by the type's label. They must agree on actions, resources, senses and time.
        shares: [type], of the arms; equal by default.
        budgets: [resource], per arm of all types; by default the models' own, pooled.
    """
    if not isinstance(models, Mapping) or not models:
        raise ModelError(f"models is {models!r:.60}; expected a dict of one model for each type")
    types, parts = checks.labels("types", list(models), None), list(models.values())
    for kind, part in zip(types, parts, strict=True):
        if not isinstance(part, Model):
            raise ModelError(f"type {kind!r} is {part!r:.60}, not a Model")
        for key in SHARED:
            if (own := getattr(part, key)) != (other := getattr(parts[0], key)):
                raise ModelError(f"type {kind!r} has {key} {own}, but {types[0]!r} has {other}")
    given, _ = aligned({"shares": (shares, ("type",))}, {"types": types})
    weights = np.full(len(parts), 1 / len(parts))
    if shares is not None:
        weights = read_shares("shares", given["shares"], len(parts), axis="type")
    if budgets is None:
        budgets = sum(w * part.budgets for w, part in zip(weights, parts, strict=True))
    terminals = [np.zeros(p.n_states) if p.terminal is None else p.terminal for p in parts]
    return Model(
        _transitions(parts),
        _joined([part.rewards for part in parts]),
        _joined([part.costs for part in parts]),
        budgets,
        np.concatenate([w * part.initial for w, part in zip(weights, parts, strict=True)]),
        allowed=_joined([part.allowed for part in parts]),
        terminal=np.concatenate(terminals),
        name=name,
        description=description,
        states=[
            f"{kind}/{s}" for kind, part in zip(types, parts, strict=True) for s in part.states
        ],
        types=[
            f"{kind}/{own}" if part.types else kind
            for kind, part in zip(types, parts, strict=True)
            for own in part.types or [""]
        ],
        type_sizes=np.concatenate([p.type_sizes if p.types else [p.n_states] for p in parts]),
        **{key: getattr(parts[0], key) for key in SHARED},
    )


def _joined(arrays: list[Any]) -> Floats:
    """Along the states. If one varies in time, the others get its epoch axis."""
    leading = max((array.shape[:-2] for array in arrays), key=len)
    return np.concatenate([np.broadcast_to(a, leading + a.shape[-2:]) for a in arrays], axis=-2)


def _transitions(parts: list[Model]) -> list[Any]:
    actions, epochs = parts[0].n_actions, []
    known: dict[tuple[int, ...], Any] = {}
    for epoch in range(1 if all(part.stationary for part in parts) else parts[0].horizon):
        matrices = [part.at(epoch).transitions for part in parts]
        if (key := tuple(map(id, matrices))) not in known:
            stacked = sparse.block_diag(matrices, "csr")
            known[key] = [stacked[action::actions] for action in range(actions)]
        epochs.append(known[key])
    return epochs if len(known) > 1 else epochs[0]
