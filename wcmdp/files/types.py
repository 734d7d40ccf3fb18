"""Models with types in files, which have three forms.

1. `types` is a list of labels, and the arrays lead with a type axis, as for `Model.of_types`.
2. `types` maps each label to a model's keys, as for `combine`.
3. `types` is a list of labels beside `type_sizes`, and the arrays are those of `Model`.

All three are read. The first is written if it fits the model, and otherwise the third.
"""

from collections.abc import Callable

import numpy as np

from wcmdp.errors import ModelError
from wcmdp.files.keys import REQUIRED_KEYS, Fields, check_keys, without_keys
from wcmdp.files.text import parse_numbers
from wcmdp.model import Model, doubts
from wcmdp.model.states import shared_states
from wcmdp.model.transforms.combine import combine
from wcmdp.model.transforms.types import diagonal_blocks
from wcmdp.support.warning import warn, without_repeated_warnings

# With a type axis, transitions are written with their zeros. That is done if they have at most so
# many numbers, or at most so many for each that is not zero.
_MAX_DENSE_NUMBERS = 200_000
_MAX_NUMBERS_PER_NONZERO = 4
_WHOLE_MODEL_KEYS = ("types", "shares", "name", "description")  # no type inherits these


def combine_types(
    fields: Fields, build: Callable[[Fields], Model], name: str, description: str
) -> Model:
    """Return the model of a file in the second form. `build` makes one type's model.

    Keys outside `types` hold for every type that does not give them itself.
    """
    common = without_keys(fields, _WHOLE_MODEL_KEYS)
    models = {}
    for label, type_fields in fields["types"].items():
        try:
            all_fields = _with_common_fields(type_fields, common)
            with without_repeated_warnings():  # they may be idle for one type alone
                models[label] = build(check_keys(all_fields))
        except ModelError as error:
            raise ModelError(f"type {label!r:.60}: {error}", fault=error.fault) from None
    # Every type has the file's budgets. Without any type, `combine` says what is wrong.
    budgets = next((model.budgets for model in models.values()), None)
    shares = parse_numbers(fields.get("shares"))
    model = combine(models, shares, budgets, name=name, description=description)
    _warn_of_levels(list(models.values()))
    return model


def _warn_of_levels(parts: list[Model]) -> None:
    """Warn of each level that is in doubt in every type that has its target."""
    doubts_by_part = [doubts.about_levels(part) for part in parts]
    for name in dict.fromkeys(name for found in doubts_by_part for name in found):
        in_doubt = [found[name] for found in doubts_by_part if name in found]
        if len(in_doubt) == sum(name in part.targets for part in parts):
            warn(in_doubt[0])


def _with_common_fields(type_fields: object, common: Fields) -> Fields:
    """Return a type's fields with the common ones that it lacks, and with both sets of targets."""
    if not isinstance(type_fields, dict):
        raise ModelError(
            f"holds {type_fields!r:.40}; expected keys such as {', '.join(REQUIRED_KEYS)}"
        )
    if "budgets" in type_fields:
        raise ModelError("has budgets of its own, but all types share them")
    fields = common | type_fields
    if isinstance(common.get("targets"), dict) and isinstance(type_fields.get("targets"), dict):
        fields["targets"] = common["targets"] | type_fields["targets"]
    return fields


def type_fields_to_write(model: Model) -> Fields:
    """Return the fields that are written otherwise than for a model without types."""
    states = shared_states(model)
    if states is None or _has_epoch_axes(model) or _is_too_sparse(model, len(states)):
        return {"types": list(model.types), "type_sizes": model.type_sizes}

    type_and_state = (len(model.types), len(states))
    type_and_pair = (*type_and_state, model.n_actions)
    costs = model.costs.reshape(model.n_resources, *type_and_pair).swapaxes(0, 1)
    fields = {
        "types": list(model.types),
        "states": list(states),
        "initial": model.initial.reshape(type_and_state),
        "transitions": diagonal_blocks(model.at(0).transitions, len(states)),
        "costs": _once_if_shared(costs),
        "rewards": _once_if_shared(model.rewards.reshape(type_and_pair)),
    }
    if not model.allowed.all():
        fields["allowed"] = _once_if_shared(model.allowed.reshape(type_and_pair))
    if model.terminal is not None:
        fields["terminal"] = _once_if_shared(model.terminal.reshape(type_and_state))
    return fields


def _has_epoch_axes(model: Model) -> bool:
    """Whether the transitions, rewards, costs or allowed actions were given for each epoch."""
    first = model.transitions[0]  # an action's matrix, or an epoch's matrices
    if isinstance(first, tuple) or np.ndim(first) == 3:
        return True
    return model.rewards.ndim > 2 or model.costs.ndim > 3 or model.allowed.ndim > 2


def _is_too_sparse(model: Model, n_states: int) -> bool:
    """Whether the transitions of types with so many states each have too many zeros to write."""
    stacked = model.at(0).transitions
    n_numbers = stacked.shape[0] * n_states
    return n_numbers > max(_MAX_DENSE_NUMBERS, _MAX_NUMBERS_PER_NONZERO * stacked.nnz)


def _once_if_shared(by_type: np.ndarray) -> np.ndarray:
    """Drop the type axis of an array [type, ...] in which all types agree."""
    return by_type[0] if (by_type == by_type[:1]).all() else by_type
