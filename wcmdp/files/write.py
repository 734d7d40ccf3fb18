"""Write a model in full form: every axis present, every float with all its digits."""

import json
import re
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import yaml

from wcmdp.files import sizes
from wcmdp.files.entries import entry_table
from wcmdp.files.keys import LABELS, OF_A_FIT, SINCE_FORMAT
from wcmdp.files.text import depth
from wcmdp.files.types import typed_fields
from wcmdp.model import Model
from wcmdp.model.beliefs import beliefs_of
from wcmdp.model.states import own_states
from wcmdp.model.targets import Target
from wcmdp.model.transforms.seen import true_model, true_targets
from wcmdp.support.paths import replacing

Quote = Callable[[str], str]


def write_model(model: Model, path: Path, kind: str) -> None:
    """A file past the limits is refused here, not on the day that someone loads it."""
    fields = _fields(underlying := _to_save(model))
    if underlying is not model and (beliefs := beliefs_of(model)):
        fields |= {
            "format_version": SINCE_FORMAT["seen"],
            "seen": "when_acted",
            "memory": beliefs.memory,
        }
        if not np.array_equal(model.initial, beliefs.belief_model().initial):
            fields["initial_beliefs"] = model.initial
    model = underlying
    notes = {  # one line for each draw
        key: own.reshape(len(own), -1) if np.ndim(own) > 2 else own
        for key, own in fields.pop("from_log", {}).items()
    }
    arrays = [value for value in (fields | notes).values() if isinstance(value, np.ndarray)]
    if kind == "npz":
        if model.targets:
            fields["targets"] = json.dumps(fields["targets"])
        sizes.check_array_bytes("the arrays", sum(8 * values.size for values in arrays))
        with replacing(path) as file:
            np.savez_compressed(file, **fields, **{f"from_log.{k}": v for k, v in notes.items()})
        return
    labels = model.n_states + model.n_actions + 3 * model.n_resources
    labels += sum(
        np.size(term) * 2 for own in fields.get("targets", {}).values() for term in own.values()
    )
    sizes.check_values(labels + sum(map(_values_and_lists, arrays)))
    lists: dict[str, Any] = _listed(fields) | ({"from_log": _listed(notes)} if notes else {})
    if depth(lists["transitions"]) == 2:
        _label_entries(lists["transitions"], model)
    data = (_json(lists) if kind == "json" else _yaml(lists)).encode(errors="backslashreplace")
    sizes.check_text_bytes(len(data))
    with replacing(path) as file:
        file.write(data)


def _to_save(model: Model) -> Model:
    """A file holds the true states. Without those it holds the beliefs, if no target needs more."""
    if model.beliefs and model.beliefs.overridden and not true_targets(model):
        return model
    return true_model(model, "be saved with the true states that its targets are about")


def _fields(model: Model) -> dict[str, Any]:
    """The keys to write. Those that hold their default are left out."""
    fields: dict[str, Any] = {"format_version": 1}
    fields |= {key: text for key in ("name", "description") if (text := getattr(model, key))}
    for key in LABELS:
        labels = list(getattr(model, key))
        if labels != [str(index) for index in range(len(labels))]:
            fields[key] = labels
    fields["horizon"] = model.horizon
    if model.discount != 1:
        fields["discount"] = model.discount
    fields |= {"initial": model.initial, "budgets": model.budgets}
    if model.exact.any():
        fields["senses"] = list(model.senses)
    if any(model.carry):
        fields["carry"] = list(model.carry)
    if model.targets:
        fields["targets"] = {name: _target(own, model) for name, own in model.targets.items()}
    fields |= {"costs": model.costs, "rewards": model.rewards}
    if model.allowed.ndim == 3 or not model.allowed.all():
        fields["allowed"] = model.allowed
    if model.terminal is not None:
        fields["terminal"] = model.terminal
    if model.types:
        typed = typed_fields(model)
        fields = {"format_version": 1, "types": typed["types"]} | fields | typed
    if "transitions" not in fields:
        is_dense = isinstance(model.transitions, np.ndarray)
        fields["transitions"] = model.transitions if is_dense else entry_table(model)
    fields |= {key: value for key in OF_A_FIT if (value := getattr(model, key)) is not None}
    fields["format_version"] = max(SINCE_FORMAT.get(key, 1) for key in fields)
    return fields


def _target(target: Target, model: Model) -> dict[str, Any]:
    """The measure in the shortest form that has one meaning."""
    measure = target.measure
    if not target.by_action:
        measure = measure[:, 0]
        if own := own_states(model):
            by_type = measure.reshape(-1, len(own))
            measure = by_type[0] if (by_type == by_type[0]).all() else measure
    return _listed({**target, "measure": measure})


def _listed(fields: dict[str, Any]) -> dict[str, Any]:
    return {key: v.tolist() if isinstance(v, np.ndarray) else v for key, v in fields.items()}


def _values_and_lists(values: Any) -> int:
    return 1 + int(np.cumprod(values.shape).sum())


def _label_entries(entries: list[list[Any]], model: Model) -> None:
    """Quoted labels have one meaning, whatever the labels are; an index may look like a label."""
    for column, labels in ((-4, model.actions), (-3, model.states), (-2, model.states)):
        if any(label != str(index) for index, label in enumerate(labels)):
            for entry in entries:
                entry[column] = labels[int(entry[column])]


def _json(fields: dict[str, Any]) -> str:
    quote = partial(json.dumps, ensure_ascii=False)

    def layout(value: Any, indent: str) -> str:
        if isinstance(value, dict):
            pairs = (
                f"{indent}  {quote(k)}: {layout(own, indent + '  ')}" for k, own in value.items()
            )
            return "{\n" + ",\n".join(pairs) + f"\n{indent}}}"
        if depth(value) < 2:
            return _inline(value, quote)
        rows = ",\n".join(f"{indent}  {layout(row, indent + '  ')}" for row in value)
        return f"[\n{rows}\n{indent}]"

    return layout(fields, "") + "\n"


def _yaml(fields: dict[str, Any]) -> str:
    quoted: dict[str, str] = {}

    def quote(text: str) -> str:
        if text not in quoted:
            quoted[text] = yaml.safe_dump(text, default_style='"', allow_unicode=True, width=2**30)
        return quoted[text].rstrip("\n")

    def entry(key: str, value: Any, indent: str) -> str:
        is_flat = not isinstance(value, dict) and depth(value) < 2
        key = key if re.fullmatch(r"[a-z_]+", key) else quote(key)  # a target's name is any text
        return key + (": " if is_flat else f":\n{indent}") + layout(value, indent)

    def layout(value: Any, indent: str) -> str:
        if isinstance(value, dict):
            return f"\n{indent}".join(entry(k, own, indent + "  ") for k, own in value.items())
        if depth(value) < 2:
            return _inline(value, quote)
        return f"\n{indent}".join(f"- {layout(row, indent + '  ')}" for row in value)

    return layout(fields, "") + "\n"


def _inline(value: Any, quote: Quote) -> str:
    """A scalar or a flat list, in the syntax that YAML and JSON share."""
    if isinstance(value, list):
        return f"[{', '.join(_inline(item, quote) for item in value)}]"
    if isinstance(value, str):
        return quote(value)
    if isinstance(value, bool):
        return "true" if value else "false"
    digits = repr(value)
    # Other YAML readers take 1e-05 for text, and 1.0e-05 for a number.
    return digits.removesuffix(".0") if "." in digits else digits.replace("e", ".0e")
