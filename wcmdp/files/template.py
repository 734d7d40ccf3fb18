"""A template is a model file that may lack `transitions` and `initial`, which a log then gives."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from wcmdp.arrays import Floats
from wcmdp.errors import ModelError
from wcmdp.files.fields import build_chain, is_seen_when_acted, texts
from wcmdp.files.keys import OF_A_FIT, OF_BELIEFS, check_keys
from wcmdp.files.text import is_null, numbers, scalar
from wcmdp.model import Model
from wcmdp.model.beliefs import beliefs_of
from wcmdp.model.input import layouts
from wcmdp.model.states import own_states
from wcmdp.model.transforms.seen import checked_beliefs, true_model
from wcmdp.model.transforms.types import own_moves

OPTIONAL = ("transitions", "initial")
OWN = ("absorbing",)  # keys that only a template has


@dataclass(frozen=True)
class Template:
    model: Model  # where the file is silent, its arms start evenly and stay where they are
    has_transitions: bool = True
    has_initial: bool = True
    absorbing: tuple[str, ...] | None = None
    seen_when_acted: bool = False
    memory: int | None = None

    @classmethod
    def of(cls, model: Model) -> "Template":
        if not (beliefs := beliefs_of(model)):
            return cls(model)
        chain = true_model(model, "serve as a template")
        return cls(chain, seen_when_acted=True, memory=beliefs.memory)

    @property
    def states(self) -> tuple[str, ...]:
        """The labels of one type's states."""
        if (states := own_states(self.model)) is None:
            raise ModelError("the template's types differ in their states; fit each on its own")
        return states

    @cached_property
    def transitions(self) -> Floats | None:
        """[type, action, state, next], with one type if all agree."""
        if not self.has_transitions:
            return None
        if self.model.transitions_vary:
            raise ModelError("the template's transitions vary in time, but fitted ones do not")
        rows = own_moves(self.model.at(0).transitions, len(self.states))
        return rows[:1] if (rows == rows[:1]).all() else rows


def build_template(document: dict[str, Any], default_name: str) -> Template:
    fields = {
        key: value for key, value in document.items() if key not in (*OF_A_FIT, *OF_BELIEFS, *OWN)
    }
    types = fields.get("types")
    if isinstance(types, dict) and all(isinstance(own, dict) for own in types.values()):
        common = {k: fields[k] for k in (*OPTIONAL, "rewards", "axes") if k in fields}
        parts = [common | own for own in types.values()]
        fields = {key: value for key, value in fields.items() if key not in common}
        fields["types"] = dict(zip(types, map(_completed, parts), strict=True))
    else:
        parts, fields = [fields], _completed(fields)
    given = {key: {_has(part, key) for part in parts} for key in OPTIONAL}
    for key in OPTIONAL:
        if len(given[key]) > 1:
            raise ModelError(f"some types give {key} and others do not; give it for all, or none")
    model = build_chain(check_keys(fields), default_name)
    absorbing = (
        tuple(texts("absorbing", document["absorbing"])) if "absorbing" in document else None
    )
    memory = scalar(document.get("memory"))
    if seen := is_seen_when_acted(document):
        checked_beliefs(model, 1 if memory is None else memory)  # refused before the log is read
    has = True in given["transitions"], True in given["initial"]
    return Template(model, *has, absorbing, seen, memory)


def _has(fields: dict[str, Any], key: str) -> bool:
    return key in fields and not is_null(fields[key])


def _completed(fields: dict[str, Any]) -> dict[str, Any]:
    shape = layouts.shape_of(numbers(fields["rewards"])) if _has(fields, "rewards") else ()
    states, actions = (  # wrong rewards are refused when the model is built
        len(fields[key]) if isinstance(fields.get(key), list) else size
        for key, size in zip(("states", "actions"), (1, 1, *shape)[-2:], strict=True)
    )
    fields = dict(fields)
    if not _has(fields, "initial"):
        fields["initial"] = np.ones(states) / max(states, 1)
    if not _has(fields, "transitions"):
        fields["transitions"] = np.broadcast_to(np.eye(states), (actions, states, states))
        fields.pop("axes", None)
    return fields
