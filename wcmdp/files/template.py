"""A template is a model file that may lack `transitions` and `initial`, which a log then gives.

Its `transitions` may also map some actions' labels to their matrices. The others are *open*.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from wcmdp import checks
from wcmdp.arrays import Floats
from wcmdp.errors import ModelError
from wcmdp.files.fields import build_true_model, is_seen_when_acted
from wcmdp.files.keys import BELIEF_KEYS, EVIDENCE_KEYS, Fields, check_keys, without_keys
from wcmdp.files.short_forms import read_words
from wcmdp.files.text import is_null, parse_numbers, parse_scalar
from wcmdp.model import Model
from wcmdp.model.input import layouts
from wcmdp.model.states import shared_states
from wcmdp.model.transforms.seen import checked_beliefs, true_model
from wcmdp.model.transforms.types import diagonal_blocks
from wcmdp.support.spelling import listing

_OPTIONAL_KEYS = ("transitions", "initial")
_TEMPLATE_KEYS = ("absorbing",)  # a model file has none of these
# Those that `_with_placeholders` needs.
_PLACEHOLDER_KEYS = (*_OPTIONAL_KEYS, "rewards", "axes", "actions")


@dataclass(frozen=True)
class Template:
    """What is known of a model before its log is read.

    Attributes:
        model: that of the true states. Where the file is silent, its arms start evenly and stay
            where they are.
        has_transitions: whether the file gave `transitions`, for any action.
        has_initial: whether it gave `initial`.
        absorbing: the labels of the states that no arm leaves, if it listed them.
        seen_when_acted: whether an arm's state shows only when it is acted on.
        memory: as in `seen_when_acted`.
        open_actions: the indices of the actions that `transitions` left out, if it gave others.
    """

    model: Model
    has_transitions: bool = True
    has_initial: bool = True
    absorbing: tuple[str, ...] | None = None
    seen_when_acted: bool = False
    memory: int | None = None
    open_actions: tuple[int, ...] = ()

    @classmethod
    def of(cls, model: Model) -> "Template":
        """Return a whole model as a template."""
        if model.beliefs is None:
            return cls(model)
        true_states = true_model(model, "serve as a template")
        return cls(true_states, seen_when_acted=True, memory=model.beliefs.memory)

    @property
    def states(self) -> tuple[str, ...]:
        """The labels of one type's states."""
        states = shared_states(self.model)
        if states is None:
            raise ModelError("the template's types differ in their states; fit each on its own")
        return states

    @cached_property
    def transitions(self) -> Floats | None:
        """[type, action, state, next], with one type if all agree. An open action has zeros."""
        if not self.has_transitions:
            return None
        if self.model.transitions_vary:
            raise ModelError("the template's transitions vary in time, but fitted ones do not")
        by_type = diagonal_blocks(self.model.at(0).transitions, len(self.states))
        is_open = np.isin(np.arange(self.model.n_actions), self.open_actions)
        by_type = np.where(is_open[:, None, None], 0.0, by_type)
        return by_type[:1] if (by_type == by_type[:1]).all() else by_type


def check_template_keys(document: object) -> Fields:
    """As `check_keys`, for a template."""
    return check_keys(document, optional=_OPTIONAL_KEYS, extra=_TEMPLATE_KEYS)


def build_template(fields: Fields, default_name: str) -> Template:
    """Return the template of a file. The evidence of an earlier fit is left out."""
    model_fields = without_keys(fields, (*EVIDENCE_KEYS, *BELIEF_KEYS, *_TEMPLATE_KEYS))
    types = model_fields.get("types")
    if isinstance(types, dict) and all(isinstance(part, dict) for part in types.values()):
        # Each type needs placeholders of its size, so the keys that bear on those move into it.
        common = {key: model_fields[key] for key in _PLACEHOLDER_KEYS if key in model_fields}
        parts = [common | part for part in types.values()]
        complete_fields = without_keys(model_fields, common)
        complete_fields["types"] = dict(zip(types, map(_with_placeholders, parts), strict=True))
    else:
        parts = [model_fields]
        complete_fields = _with_placeholders(model_fields)
    has_transitions = _all_or_none_have(parts, "transitions")
    open_actions = {_open_actions(part) for part in parts}
    if len(open_actions) > 1:
        raise ModelError("the types give transitions for different actions; give the same for all")
    has_initial = _all_or_none_have(parts, "initial")
    model = build_true_model(check_keys(complete_fields), default_name)

    absorbing = None
    if "absorbing" in fields:
        absorbing = tuple(read_words("absorbing", fields["absorbing"]))
    memory = parse_scalar(fields.get("memory"))
    seen_when_acted = is_seen_when_acted(fields)
    if seen_when_acted:
        # To refuse an unsuitable model before the log is read. The default memory needs the fit.
        checked_beliefs(model, 1 if memory is None else memory)
    return Template(
        model, has_transitions, has_initial, absorbing, seen_when_acted, memory, open_actions.pop()
    )


def _has(fields: Fields, key: str) -> bool:
    return key in fields and not is_null(fields[key])


def _all_or_none_have(parts: list[Fields], key: str) -> bool:
    """Whether the types' fields have this key. It is an error if only some do."""
    have_it = [_has(part, key) for part in parts]
    if any(have_it) and not all(have_it):
        raise ModelError(f"some types give {key} and others do not; give it for all, or none")
    return any(have_it)


def _with_placeholders(fields: Fields) -> Fields:
    """Return the fields with an even start, and arms that stay, where those are missing."""
    n_states, n_actions = _guess_sizes(fields)
    fields = dict(fields)
    if not _has(fields, "initial"):
        fields["initial"] = np.ones(n_states) / max(n_states, 1)
    if not _has(fields, "transitions"):
        fields["transitions"] = np.broadcast_to(np.eye(n_states), (n_actions, n_states, n_states))
        fields.pop("axes", None)
    elif isinstance(fields["transitions"], dict):
        fields["transitions"] = _joined_matrices(fields, n_states)
    elif isinstance(fields["transitions"], list) and any(map(is_null, fields["transitions"])):
        raise ModelError(
            "transitions has an empty item; to give some actions only, put their matrices under "
            "their labels, as in `transitions: {replace: [[1, 0], [1, 0]]}`"
        )
    return fields


def _action_labels(fields: Fields) -> tuple[str, ...]:
    labels = read_words("actions", fields["actions"]) if _has(fields, "actions") else None
    _, n_actions = _guess_sizes(fields)
    return checks.labels("actions", labels, n_actions)


def _open_actions(fields: Fields) -> tuple[int, ...]:
    matrices = fields.get("transitions")
    if not isinstance(matrices, dict):
        return ()
    labels = _action_labels(fields)
    return tuple(action for action, label in enumerate(labels) if not _has(matrices, label))


def _joined_matrices(fields: Fields, n_states: int) -> Floats:
    """Return the transitions that are given by action as one array. Open actions move no arm."""
    matrices = fields["transitions"]
    labels = _action_labels(fields)
    if _has(fields, "axes"):
        raise ModelError("transitions that are given by action are [state, next]; leave out axes")
    for label in matrices:
        if label not in labels:
            raise ModelError(f"transitions has {label!r:.60}; the actions are {listing(labels)}")
    if len(_open_actions(fields)) == len(labels):
        raise ModelError("transitions gives no action's matrix; give one, or leave the key out")

    by_action = [
        _read_matrix(f"transitions.{label}", matrices[label], fields, n_states)
        if _has(matrices, label)
        else np.eye(n_states)
        for label in labels
    ]
    return np.stack(np.broadcast_arrays(*by_action), axis=-3)


def _read_matrix(key: str, value: object, fields: Fields, n_states: int) -> Floats:
    """Read one action's matrix. If the file lists types, it may have one for each."""
    numbers = parse_numbers(value)
    sizes = {"state": n_states, "next": n_states}
    if isinstance(fields.get("types"), list) and len(layouts.shape_of(numbers)) > len(sizes):
        sizes = {"type": len(fields["types"])} | sizes
    matrix = checks.array(key, numbers, tuple(sizes))
    checks.expect_shape(key, matrix, tuple(sizes), tuple(sizes.values()))
    return matrix


def _guess_sizes(fields: Fields) -> tuple[int, int]:
    """Return the numbers of states and of actions, from the labels or else from the rewards.

    Any guess will do for wrong rewards, which are refused when the model is built.
    """
    shape = layouts.shape_of(parse_numbers(fields["rewards"])) if _has(fields, "rewards") else ()
    n_states, n_actions = (1, 1, *shape)[-2:]
    if isinstance(fields.get("states"), list):
        n_states = len(fields["states"])
    if isinstance(fields.get("actions"), list):
        n_actions = len(fields["actions"])
    return n_states, n_actions
