"""Write a model in full form: every axis present, every float with all its digits.

A file past the size limits is refused here, not on the day that someone loads it.
"""

import json
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from wcmdp.arrays import ArrayInput
from wcmdp.files import sizes
from wcmdp.files.entries import entry_table
from wcmdp.files.keys import (
    EVIDENCE_KEYS,
    FROM_LOG_OF_FORMAT_3,
    LABEL_KEYS,
    SINCE_FORMAT,
    Fields,
    without_keys,
)
from wcmdp.files.npz_reader import FROM_LOG_PREFIX
from wcmdp.files.text import count_axes
from wcmdp.files.text_writer import as_json, as_yaml
from wcmdp.files.types import type_fields_to_write
from wcmdp.model import Model
from wcmdp.model.states import shared_states
from wcmdp.model.targets import Target
from wcmdp.model.transforms.seen import true_model, true_targets
from wcmdp.support.paths import replacing


def write_model(model: Model, path: Path, file_format: str) -> None:
    """Write the model as "yaml", "json" or "npz".

    A belief MDP is saved as its true model. If a field was set on the beliefs themselves, they are
    saved as plain states instead, unless a target needs the true ones.
    """
    beliefs = model.beliefs
    if beliefs is None or (beliefs.overridden and not true_targets(model)):
        saved = model
        fields = _model_fields(model)
    else:
        saved = true_model(model, "be saved with the true states that its targets are about")
        fields = _model_fields(saved) | {"seen": "when_acted", "memory": beliefs.memory}
        if not np.array_equal(model.initial, beliefs.belief_model().initial):
            fields["initial_beliefs"] = model.initial
    version = max(SINCE_FORMAT.get(key, 1) for key in fields)
    if fields.get("from_log", {}).keys() - FROM_LOG_OF_FORMAT_3:
        version = 4

    from_log = {key: _as_rows(value) for key, value in fields.get("from_log", {}).items()}
    fields = {"format_version": version} | without_keys(fields, ["from_log"])
    if file_format == "npz":
        _write_npz(path, fields, from_log)
    else:
        _write_text(path, file_format, fields, from_log, saved)


def _model_fields(model: Model) -> Fields:
    """Return the fields to write, in the file's order. Those at their default are left out."""
    fields = _names_and_labels(model)
    fields["horizon"] = model.horizon
    if model.episodes != 1:
        fields["episodes"] = model.episodes
    if model.discount != 1:
        fields["discount"] = model.discount
    fields["initial"] = model.initial
    fields |= _constraints(model)
    fields["costs"] = model.costs
    fields["rewards"] = model.rewards
    if model.allowed.ndim == 3 or not model.allowed.all():
        fields["allowed"] = model.allowed
    if model.terminal is not None:
        fields["terminal"] = model.terminal
    if model.types:
        fields = {"types": list(model.types)} | fields | type_fields_to_write(model)
    if "transitions" not in fields:
        is_dense = isinstance(model.transitions, np.ndarray)
        fields["transitions"] = model.transitions if is_dense else entry_table(model)
    for key in EVIDENCE_KEYS:
        value = getattr(model, key)
        if value is not None:
            fields[key] = value
    return fields


def _names_and_labels(model: Model) -> Fields:
    fields: Fields = {}
    if model.name:
        fields["name"] = model.name
    if model.description:
        fields["description"] = model.description
    for key in LABEL_KEYS:
        labels = getattr(model, key)
        if not _are_default(labels):
            fields[key] = list(labels)
    return fields


def _are_default(labels: tuple[str, ...]) -> bool:
    return all(label == str(index) for index, label in enumerate(labels))


def _constraints(model: Model) -> Fields:
    fields: Fields = {"budgets": model.budgets}
    if model.exact.any():
        fields["senses"] = list(model.senses)
    if any(model.carry):
        fields["carry"] = list(model.carry)
    if model.targets:
        fields["targets"] = {
            name: _target_terms(target, model) for name, target in model.targets.items()
        }
    return fields


def _target_terms(target: Target, model: Model) -> Fields:
    """Return a target's terms as lists, with its measure in the shortest unambiguous form."""
    measure = target.measure
    if not target.by_action:
        measure = measure[:, 0]
        if states := shared_states(model):
            by_type = measure.reshape(-1, len(states))
            if (by_type == by_type[0]).all():
                measure = by_type[0]
    return _with_lists({**target, "measure": measure})


def _as_rows(value: ArrayInput) -> ArrayInput:
    """Merge an array's axes after the first, so that a file has one line for each draw."""
    return value.reshape(len(value), -1) if np.ndim(value) > 2 else value


def _with_lists(fields: Fields) -> Fields:
    """Return the fields with nested lists in place of arrays."""
    return {
        key: value.tolist() if isinstance(value, np.ndarray) else value
        for key, value in fields.items()
    }


def _arrays_in(fields: Fields) -> list[np.ndarray]:
    return [value for value in fields.values() if isinstance(value, np.ndarray)]


def _write_npz(path: Path, fields: Fields, from_log: Fields) -> None:
    members = fields | {FROM_LOG_PREFIX + key: value for key, value in from_log.items()}
    if "targets" in members:
        members["targets"] = json.dumps(members["targets"])
    n_numbers = sum(array.size for array in _arrays_in(members))
    sizes.check_array_bytes("the arrays", sizes.BYTES_PER_NUMBER * n_numbers)
    with replacing(path) as file:
        np.savez_compressed(file, **members)


def _write_text(
    path: Path, file_format: str, fields: Fields, from_log: Fields, model: Model
) -> None:
    arrays = _arrays_in(fields) + _arrays_in(from_log)
    sizes.check_values(_count_values(model, arrays, fields.get("targets", {})))
    document = _with_lists(fields)
    if from_log:
        document["from_log"] = _with_lists(from_log)
    if count_axes(document["transitions"]) == 2:
        _put_labels_in_entries(document["transitions"], model)

    text = as_json(document) if file_format == "json" else as_yaml(document)
    data = text.encode(errors="backslashreplace")
    sizes.check_text_bytes(len(data))
    with replacing(path) as file:
        file.write(data)


def _count_values(model: Model, arrays: list[np.ndarray], targets: Mapping[str, Fields]) -> int:
    """Estimate how many values a reader will count: each label, each number and each list."""
    n_values = model.n_states + model.n_actions
    n_values += 3 * model.n_resources  # a label, a sense and a carry for each
    for terms in targets.values():
        n_values += sum(2 * np.size(term) for term in terms.values())  # twice, for their lists
    for array in arrays:
        n_values += 1 + int(np.cumprod(array.shape).sum())  # the outer list, then level by level
    return n_values


def _put_labels_in_entries(entries: list[list[ArrayInput]], model: Model) -> None:
    """Replace indices by labels. A quoted label has one meaning; an index may look like a label."""
    # The columns action, state and next, counted from the end since an epoch may lead.
    for column, labels in ((-4, model.actions), (-3, model.states), (-2, model.states)):
        if not _are_default(labels):
            for entry in entries:
                entry[column] = labels[int(entry[column])]
