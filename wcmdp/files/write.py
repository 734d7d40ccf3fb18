"""Write a model in full form: every axis present, every float with all its digits."""

import json
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import yaml

from wcmdp.files import sizes
from wcmdp.files.entries import entry_table
from wcmdp.files.keys import FORMAT_VERSION, LABELS, NEW_IN_FORMAT_2, OF_A_FIT
from wcmdp.files.text import depth
from wcmdp.files.types import typed_fields
from wcmdp.model import Model
from wcmdp.support.paths import replacing

Quote = Callable[[str], str]


def write_model(model: Model, path: Path, kind: str) -> None:
    """A file past the limits is refused here, not on the day that someone loads it."""
    fields = _fields(model)
    arrays = [value for value in fields.values() if isinstance(value, np.ndarray)]
    if kind == "npz":
        sizes.check_array_bytes("the arrays", sum(8 * values.size for values in arrays))
        with replacing(path) as file:
            np.savez_compressed(file, **fields)
        return
    labels = model.n_states + model.n_actions + 2 * model.n_resources
    sizes.check_values(labels + sum(map(_values_and_lists, arrays)))
    lists = {key: v.tolist() if isinstance(v, np.ndarray) else v for key, v in fields.items()}
    if depth(lists["transitions"]) == 2:
        _label_entries(lists["transitions"], model)
    data = (_json(lists) if kind == "json" else _yaml(lists)).encode(errors="backslashreplace")
    sizes.check_text_bytes(len(data))
    with replacing(path) as file:
        file.write(data)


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
    if NEW_IN_FORMAT_2 & fields.keys():
        fields["format_version"] = FORMAT_VERSION
    return fields


def _values_and_lists(values: Any) -> int:
    return 1 + int(np.cumprod(values.shape).sum())


def _label_entries(entries: list[list[Any]], model: Model) -> None:
    """Quoted labels have one meaning, whatever the labels are; an index may look like a label."""
    for column, labels in ((-4, model.actions), (-3, model.states), (-2, model.states)):
        if any(label != str(index) for index, label in enumerate(labels)):
            for entry in entries:
                entry[column] = labels[int(entry[column])]


def _json(fields: dict[str, Any]) -> str:
    def layout(value: Any, indent: str) -> str:
        if depth(value) < 2:
            return _inline(value, lambda text: json.dumps(text, ensure_ascii=False))
        rows = ",\n".join(f"{indent}  {layout(row, indent + '  ')}" for row in value)
        return f"[\n{rows}\n{indent}]"

    pairs = ",\n".join(f'  "{key}": {layout(value, "  ")}' for key, value in fields.items())
    return f"{{\n{pairs}\n}}\n"


def _yaml(fields: dict[str, Any]) -> str:
    quoted: dict[str, str] = {}

    def quote(text: str) -> str:
        if text not in quoted:
            quoted[text] = yaml.safe_dump(text, default_style='"', allow_unicode=True, width=2**30)
        return quoted[text].rstrip("\n")

    def layout(value: Any, indent: str) -> str:
        if depth(value) < 2:
            return _inline(value, quote)
        return f"\n{indent}".join(f"- {layout(row, indent + '  ')}" for row in value)

    return "".join(
        key + (": " if depth(value) < 2 else ":\n  ") + layout(value, "  ") + "\n"
        for key, value in fields.items()
    )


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
