"""Each arm's type and state in the model, from a roster's cells and from its history in a log.

What the roster says goes first, but only a history can tell a hidden type. In the arrays here, −1
stands for what is not known.
"""

import warnings
from collections.abc import Collection, Sequence

import numpy as np

import wcmdp
from pipeline.errors import UsageError
from pipeline.planner.history import History, Timing, read_since
from pipeline.planner.sheets import Sheet
from wcmdp.arrays import Bools, Ints
from wcmdp.logs import labels as cells
from wcmdp.logs.bins import measured_states
from wcmdp.logs.column import Column
from wcmdp.logs.later import record_of
from wcmdp.logs.table import places_of
from wcmdp.model.beliefs import UNSEEN, Beliefs
from wcmdp.support.spelling import NOT_GIVEN, NOT_SEEN, label_key, listing

ColumnsByRole = dict[str, list[str]]
UNKNOWN = -1


def read_types(
    sheet: Sheet, columns: ColumnsByRole, model: wcmdp.Model, history: History | None
) -> Ints | None:
    """Return each arm's type, or None if nothing tells."""
    mixture = record_of(model).mixture
    kinds = _types_in_roster(sheet, columns, model)
    if history:
        follows_log = kinds < 0
        if mixture is not None:
            follows_log |= history.kind >= 0
        kinds = np.where(follows_log, history.kind, kinds)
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
    sheet: Sheet,
    columns: ColumnsByRole,
    kinds: Ints | None,
    model: wcmdp.Model,
    timing: Timing,
    history: History | None,
) -> Ints:
    """Return each arm's state: the roster's, or where that has none, the log's."""
    if "state" not in columns:
        states = np.full(len(sheet), UNKNOWN)
    elif model.beliefs and "since" in columns:
        states = _read_beliefs(sheet, columns, kinds, model, model.beliefs, timing, history)
    elif model.beliefs and history:
        warnings.warn(
            "without columns.since=, the states are the log's, not the roster's", stacklevel=1
        )
        states = np.full(len(sheet), UNKNOWN)
    else:
        blanks = NOT_SEEN if history else ()
        states = _read_state_column(sheet.column(columns["state"][0]), kinds, model, blanks)

    if history:
        return np.where(states < 0, history.states(kinds, model), states)
    return states


def _read_beliefs(
    sheet: Sheet,
    columns: ColumnsByRole,
    kinds: Ints | None,
    model: wcmdp.Model,
    beliefs: Beliefs,
    timing: Timing,
    history: History | None,
) -> Ints:
    """Return the states of a belief MDP, from each arm's last sighting and the time since.

    An arm without a sighting was never seen, unless there is a log, which then decides.
    """
    blanks = NOT_SEEN | {UNSEEN, "never"}
    column = sheet.column(columns["state"][0])
    true_states = _read_state_column(column, kinds, beliefs.model, blanks)
    was_seen = true_states >= 0
    since = read_since(sheet.column(columns["since"][0]), was_seen, model, timing)
    last_actions = _read_last_actions(sheet, columns, model, was_seen)

    arm_kinds, last_seen = np.divmod(true_states, len(beliefs.states))
    if not was_seen.all():
        if kinds is None:
            raise UsageError("an arm that was never seen needs its type; give columns.type=")
        arm_kinds = np.where(was_seen, arm_kinds, kinds)
        last_seen = np.where(was_seen, last_seen, UNKNOWN)
    states = beliefs.place(arm_kinds, last_seen, since, last_actions)
    if not history:
        return states

    is_stale = was_seen & (history.state >= 0) & (history.since < since)
    if is_stale.any():
        warnings.warn(
            f"the log has a later visit than the roster for {is_stale.sum():,} of {len(sheet):,} "
            f"arms, as in row {sheet.rows[is_stale.argmax()]}; the roster's is used, unless its "
            "state is left empty",
            stacklevel=1,
        )
    return np.where(was_seen, states, UNKNOWN)


def _read_last_actions(
    sheet: Sheet, columns: ColumnsByRole, model: wcmdp.Model, was_seen: Bools
) -> Ints | int:
    """Return the action that showed each arm's state."""
    if model.n_actions == 2:  # only one action shows it
        return 1
    column = sheet.column(columns.get("last_action", ["last_action"])[0])
    actions = cells.positions(column, model.actions, "actions", NOT_GIVEN)
    is_missing = was_seen & (actions < 1)
    if is_missing.any():
        row = column.row(is_missing.argmax())
        raise UsageError(
            f"{column.file}, row {row}: {column.name} must name the action that showed the state"
        )
    return np.asarray(actions, np.int64)


def _read_state_column(
    column: Column, kinds: Ints | None, model: wcmdp.Model, blanks: Collection[str]
) -> Ints:
    """Return the model's states. A cell names one of its arm's type, or in full as TYPE/STATE."""
    bare_labels = model.slices.bare_labels(model.states)
    # The first cell that is not blank tells which of the two ways the column takes.
    first = next((text.strip() for text in column.texts if label_key(text) not in blanks), "")
    is_in_full = first in model.states and (kinds is None or first not in bare_labels)
    if is_in_full or not model.types:
        return _positions(column, model.states, model, blanks)
    if kinds is None:
        raise UsageError(
            f"the model has the types {listing(model.types)}; name their column in {column.file} "
            "with columns.type="
        )

    labels = list(dict.fromkeys(bare_labels))
    positions = _positions(column, labels, model, blanks)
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
    column: Column, labels: Sequence[str], model: wcmdp.Model, blanks: Collection[str]
) -> Ints:
    """Return each cell's position among the labels. Measurements are cut by the fit's bins."""
    cell_keys = set(map(label_key, column.texts)).difference(blanks)
    are_labels = cell_keys <= set(map(label_key, labels))
    if model.beliefs and not are_labels:
        raise UsageError(
            "arms are seen only when acted on, so give the time since: columns.since=, or log="
        )

    log_format = record_of(model).log_format
    # Labels that are numbers are no measurements, unless they stand in the measurement's column.
    is_fits_column = any(places_of(name, [column.name]) for name in log_format.columns.state or ())
    if log_format.bins and not model.beliefs and (is_fits_column or not are_labels):
        return np.asarray(measured_states(column, labels, log_format.bins, blanks), np.int64)
    return np.asarray(cells.positions(column, labels, "states", blanks), np.int64)
