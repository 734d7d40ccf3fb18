"""Each arm's type and state in the model, from a roster's cells.

In the arrays here, −1 stands for what is not known.
"""

import warnings
from collections.abc import Collection, Sequence

import numpy as np

import wcmdp
from pipeline.errors import UsageError
from pipeline.planner.history import ColumnsByRole, History, Options
from pipeline.planner.sheets import Sheet
from wcmdp.arrays import Ints
from wcmdp.errors import LogWarning
from wcmdp.logs import labels as cells
from wcmdp.logs.bins import binned_states, without_missing
from wcmdp.logs.column import Column
from wcmdp.logs.forward import slices_of, true_labels
from wcmdp.logs.later import record_of
from wcmdp.logs.numbers import read_numbers
from wcmdp.logs.outliers import stray_measurements
from wcmdp.logs.table import places_of
from wcmdp.model.beliefs import UNSEEN, of_true_states
from wcmdp.support.spelling import NOT_SEEN, label_key, listing

UNKNOWN = -1
NEVER = NOT_SEEN | {UNSEEN, "never"}  # the cells of an arm that was never seen


def read_types(
    sheet: Sheet, columns: ColumnsByRole, model: wcmdp.Model, logged: Ints | None
) -> Ints | None:
    """Return each arm's type, or None if nothing tells. `logged` has those that a log gives."""
    mixture = record_of(model).mixture
    kinds = _types_in_roster(sheet, columns, model)
    if logged is not None:
        follows_log = kinds < 0
        if mixture is not None:
            follows_log |= logged >= 0
        kinds = np.where(follows_log, logged, kinds)
        if kinds.min() < 0:
            raise UsageError(
                f"{sheet.path.name}, row {sheet.rows[kinds.argmin()]}: the log lacks this arm, so "
                "its type is unknown; name the roster's column with columns.type="
            )
    elif mixture is not None and np.isin(kinds, mixture.new_arm_types).all():
        warnings.warn(
            "without log=, no arm's hidden type is known, so all are unsure", stacklevel=1
        )
    return kinds if kinds.min() >= 0 else None


def with_roster_types(
    history: History, sheet: Sheet, columns: ColumnsByRole, ids: Column, model: wcmdp.Model
) -> History:
    """Return a log that has no column of types, with the recorded types that the roster gives."""
    labels = record_of(model).log_format.types_in_log(model.types)
    if len(labels) < 2:
        return history
    kinds = cells.positions(sheet.key(columns["type"], cased=False), labels, "types")
    return history.with_types(ids, kinds, labels)


def _types_in_roster(sheet: Sheet, columns: ColumnsByRole, model: wcmdp.Model) -> Ints:
    """Return the types by the roster alone. A recorded type that hides others is `unsure`."""
    if len(model.types) < 2:
        return np.zeros(len(sheet), np.int64)
    record = record_of(model)
    recorded_labels = record.log_format.recorded_types or ()

    if "type" in columns:
        by_label = {label: kind for kind, label in enumerate(model.types)}
        if record.mixture is not None:
            by_label.update(zip(recorded_labels, record.mixture.new_arm_types, strict=False))
        positions = cells.positions(
            sheet.key(columns["type"], cased=False), list(by_label), "types"
        )
        return np.array(list(by_label.values()))[positions]
    if record.mixture is not None and len(recorded_labels) < 2:
        return np.full(len(sheet), record.mixture.new_arm_types[0])
    return np.full(len(sheet), UNKNOWN)


def read_states(
    sheet: Sheet, columns: ColumnsByRole, kinds: Ints | None, model: wcmdp.Model, options: Options
) -> Ints:
    """Return each arm's state of today, as an index into `model.states`."""
    column = state_cells(sheet, columns, model, options)
    as_typed = sheet.column(columns["state"][0])
    is_code = [
        bool(typed) and not text
        for typed, text in zip(as_typed.tidy_texts, column.tidy_texts, strict=True)
    ]
    if any(is_code):
        as_typed.refuse(
            as_typed.first_of(is_code),
            "that means not measured, so give the arm's state, or its history with log=",
        )
    return _read_state_column(column, kinds, model, (), options)


def read_sightings(
    sheet: Sheet, columns: ColumnsByRole, kinds: Ints | None, model: wcmdp.Model, options: Options
) -> tuple[Ints, Ints]:
    """Return each arm's type, and the true state within it that was last seen, if any."""
    true_model = of_true_states(model)
    column = state_cells(sheet, columns, model, options)
    states = _read_state_column(column, kinds, true_model, NEVER, options)
    was_seen = states >= 0
    slices = slices_of(true_model)
    arm_kinds = slices.owners[states]
    if not was_seen.all():
        if kinds is None:
            raise UsageError("an arm that was never seen needs its type; give columns.type=")
        arm_kinds = np.where(was_seen, arm_kinds, kinds)
    return arm_kinds, np.where(was_seen, states - slices.firsts[arm_kinds], UNKNOWN)


def has_bare_states(column: Column, model: wcmdp.Model) -> bool:
    """Whether cells name true states as a log's do, and not as `young/ill` or `good+3`."""
    true_model = of_true_states(model)
    full_labels = {*model.states, *true_model.states} - {*true_labels(model)}
    return full_labels.isdisjoint(column.tidy_texts)


def is_measured(column: Column, model: wcmdp.Model) -> bool:
    """Whether a column of states is to be cut by the fit's bins.

    Labels that are numbers are no measurements, unless they stand in the measurement's column.
    """
    log_format = record_of(model).log_format
    is_fits_column = any(places_of(name, [column.name]) for name in log_format.columns.state or ())
    are_labels = _are_labels(column, [*model.states, *true_labels(model)], NEVER)
    return bool(log_format.bins) and (is_fits_column or not are_labels)


def _are_labels(column: Column, labels: Sequence[str], blanks: Collection[str]) -> bool:
    return set(map(label_key, column.texts)).difference(blanks) <= set(map(label_key, labels))


def state_cells(
    sheet: Sheet, columns: ColumnsByRole, model: wcmdp.Model, options: Options
) -> Column:
    missing = record_of(model).log_format.missing if options.missing is None else options.missing
    return without_missing(sheet.column(columns["state"][0]), missing or ())


def _read_state_column(
    column: Column,
    kinds: Ints | None,
    model: wcmdp.Model,
    blanks: Collection[str],
    options: Options,
) -> Ints:
    """Return the model's states. A cell names one of its arm's type, or in full as TYPE/STATE."""
    bare_labels = model.slices.bare_labels(model.states)
    # The first cell that is not blank tells which of the two ways the column takes.
    first = next((text.strip() for text in column.texts if label_key(text) not in blanks), "")
    is_in_full = first in model.states and (kinds is None or first not in bare_labels)
    if is_in_full or not model.types:
        return _positions(column, model.states, model, blanks, options)
    if kinds is None:
        raise UsageError(
            f"the model has the types {listing(model.types)}; name their column in {column.file} "
            "with columns.type="
        )

    labels = list(dict.fromkeys(bare_labels))
    positions = _positions(column, labels, model, blanks, options)
    types_and_labels = list(zip(model.slices.owners.tolist(), bare_labels, strict=True))
    state_of = {key: state for state, key in enumerate(types_and_labels)}
    keys = zip(kinds.tolist(), [labels[position] for position in positions.tolist()], strict=True)
    states = np.array([state_of.get(key, UNKNOWN) for key in keys])

    is_blank = positions < 0
    is_of_another_type = (states < 0) & ~is_blank
    if is_of_another_type.any():
        row = is_of_another_type.argmax()
        of_type = [label for kind, label in state_of if kind == kinds[row]]
        raise UsageError(
            f"{column.file}, row {column.row(row)}: {column.name} is "
            f"{labels[positions[row]]!r:.60}; the states of type {model.types[kinds[row]]!r:.60} "
            f"are {listing(of_type)}"
        )
    return np.where(is_blank, UNKNOWN, states)


def _positions(
    column: Column,
    labels: Sequence[str],
    model: wcmdp.Model,
    blanks: Collection[str],
    options: Options,
) -> Ints:
    """Return each cell's position among the labels. Measurements are cut by the fit's bins."""
    if model.beliefs and not _are_labels(column, labels, blanks):
        raise UsageError(
            "arms are seen only when acted on, so give the time since: columns.since=, or log="
        )
    log_format = record_of(model).log_format
    if log_format.bins and not model.beliefs and is_measured(column, model):
        decimal = options.decimal or log_format.decimal
        numbers = read_numbers(column, decimal, log_format.bins)
        for doubt in stray_measurements([column], [numbers]):
            warnings.warn(doubt, LogWarning, stacklevel=1)
        states = binned_states(column, numbers, labels, log_format.bins, blanks)
        return np.asarray(states, np.int64)
    return np.asarray(cells.positions(column, labels, "states", blanks), np.int64)
