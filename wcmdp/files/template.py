"""A template is a model file that may lack `transitions` and `initial`, which a log then gives."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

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

_OPTIONAL_KEYS = ("transitions", "initial")
_TEMPLATE_KEYS = ("absorbing",)  # a model file has none of these
_PLACEHOLDER_KEYS = (*_OPTIONAL_KEYS, "rewards", "axes")  # those that `_with_placeholders` needs


@dataclass(frozen=True)
class Template:
    """What is known of a model before its log is read.

    Attributes:
        model: that of the true states. Where the file is silent, its arms start evenly and stay
            where they are.
        has_transitions: whether the file gave `transitions`.
        has_initial: whether it gave `initial`.
        absorbing: the labels of the states that no arm leaves, if it listed them.
        seen_when_acted: whether an arm's state shows only when it is acted on.
        memory: as in `seen_when_acted`.
    """

    model: Model
    has_transitions: bool = True
    has_initial: bool = True
    absorbing: tuple[str, ...] | None = None
    seen_when_acted: bool = False
    memory: int | None = None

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
        """[type, action, state, next], with one type if all agree."""
        if not self.has_transitions:
            return None
        if self.model.transitions_vary:
            raise ModelError("the template's transitions vary in time, but fitted ones do not")
        by_type = diagonal_blocks(self.model.at(0).transitions, len(self.states))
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
    return Template(model, has_transitions, has_initial, absorbing, seen_when_acted, memory)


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
    return fields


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
