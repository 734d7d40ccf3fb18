"""A roster's times: how long ago each state was seen, or the times that make it a log."""

import datetime
import warnings
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

import wcmdp
from pipeline.errors import UsageError
from pipeline.planner.history import ColumnsByRole, History, Options
from pipeline.planner.roster_states import NEVER, has_bare_states, is_measured, state_cells
from pipeline.planner.sheets import Sheet
from wcmdp.arrays import Bools, Ints
from wcmdp.logs.clock import Clock, Time, rounded
from wcmdp.logs.column import Column
from wcmdp.logs.forward import LONGEST_WAIT
from wcmdp.logs.labels import identifiers, positions
from wcmdp.logs.later import clock_for, record_of
from wcmdp.logs.numbers import read_numbers
from wcmdp.logs.rows import latest_rows
from wcmdp.logs.table import places_of
from wcmdp.support.spelling import NOT_GIVEN

ORDERS_COLUMNS = ("action", "rank", "gain")
PREVIOUS_ACTION = "previous action"
LEAST_DATE = 19_000_000  # a number from here up is a date such as 20240131, and no count


@dataclass(frozen=True)
class Ages:
    """A roster's column `since`, and the actions at its sightings. The arrays are [row]."""

    name: str
    since: Ints
    actions: Ints
    counted_to: tuple[Time, Clock] | None  # today, if the column has times


def is_earlier_orders(sheet: Sheet) -> bool:
    return all(map(sheet.has, ORDERS_COLUMNS))


def history_in(
    sheet: Sheet, found: ColumnsByRole, model: wcmdp.Model, options: Options, has_log: bool
) -> History | None:
    """Return the roster as a log, if it is one: if it tells when its states were seen."""
    log_format = record_of(model).log_format
    wide_states = log_format.columns.state or ()
    is_wide = len(wide_states) > 1 and all(map(sheet.has, wide_states))
    if is_wide and found.get("state") == list(wide_states[-1:]) and "since" not in found:
        actions = log_format.columns.action or ()
        has_actions = all(map(sheet.has, actions)) and not is_earlier_orders(sheet)
        columns = {"arm": found["arm"], "action": actions if has_actions else None}
        return History.read([sheet], model, options, **columns)
    if "epoch" not in found or "state" not in found:
        return None

    has_repeats = _has_repeats(sheet, found)
    if "since" in found and not (has_repeats and found["since"] == found["epoch"]):
        return None
    states = state_cells(sheet, found, model, options)
    action = found.get("action")
    # One epoch's orders were given after their rows' times. Those of many epochs make a log.
    if is_earlier_orders(sheet) and not has_repeats and places_of("action", action or ()):
        action = _logged_before_orders(sheet, log_format.columns.action or ())
    if not has_bare_states(states, model) or (model.beliefs and not action):
        return None
    is_of_one_time = len(sheet.column(found["epoch"][0]).values) == 1
    if is_of_one_time and not (has_repeats or action or options.today or has_log):
        return None

    next_state = [name for name in log_format.columns.next_state or () if sheet.has(name)]
    roles = {role: found[role] for role in ("arm", "epoch", "state", "type") if role in found}
    bins = {} if is_measured(states, model) else {"bins": None}
    try:
        return History.read(
            [sheet], model, options, action=action, next_state=next_state, **roles, **bins
        )
    except wcmdp.ModelError as error:
        if has_repeats or options.today:
            raise
        warnings.warn(
            f"the roster's states are taken to be today's, as it cannot be read as a log: {error}. "
            "If they are, give columns.epoch=null",
            stacklevel=1,
        )
        return None


def with_one_row_an_arm(
    sheet: Sheet, found: ColumnsByRole, own: History | None, model: wcmdp.Model, options: Options
) -> Sheet:
    """Of a log, or of several epochs' rosters in one file, keep each arm's last row."""
    if own is not None:
        return sheet.take(np.sort(own.log.last_rows() % len(sheet)))  # a wide row counts many times
    if "epoch" not in found or not _has_repeats(sheet, found):
        return sheet
    ids, arm_of_row = identifiers(sheet.key(found["arm"], cased=True))
    times = sheet.column(found["epoch"][0])
    warnings.warn(
        f"{sheet.title} has {len(sheet):,} rows for {len(ids):,} arms, so each arm's latest by "
        f"{times.name} is used",
        stacklevel=1,
    )
    clock = clock_for(model, times, options.dates, options.step, options.decimal)
    return sheet.take(np.sort(latest_rows(arm_of_row, clock.read(times))))


def read_ages(
    sheet: Sheet,
    found: ColumnsByRole,
    was_seen: Bools,
    model: wcmdp.Model,
    options: Options,
    epoch: int,
) -> Ages:
    """Read the columns `since` and `last_action`. An arm never seen has waited from epoch 0."""
    column = sheet.column(found["since"][0])
    actions = _last_actions(sheet, found, model, was_seen)
    is_given = (
        was_seen
        | np.array([text.casefold() not in NEVER for text in column.tidy_texts])[column.codes]
    )
    since = np.full(len(sheet), epoch)
    if not is_given.any():
        return Ages(column.name, since, actions, None)

    column = column.among(is_given)
    # Where only an action shows a state, that was in an earlier epoch.
    least = 1 * (was_seen & (actions > 0) & bool(model.beliefs))[is_given]
    counted_to = None
    epochs = read_numbers(column, options.decimal)[column.codes]
    if _holds_times(column, epochs, model):
        clock = clock_for(model, column, options.dates, options.step, options.decimal)
        times = clock.read(column)
        today = _today(column, clock, times, options)
        counted_to = (today, clock)
        # An action that is listed has been taken, even if that was today.
        epochs = np.maximum(rounded(clock.steps_between(times, today)), actions[is_given] > 0) * 1.0
    if (options.recorded or record_of(model).log_format.options.recorded) == "after":
        if counted_to:  # as in a log, the state shows its row's action, and is of the next epoch
            epochs = np.maximum(epochs - 1, 0)
            actions = np.zeros_like(actions)
        elif actions.any():
            warnings.warn(
                f"with whole epochs in {column.name}, each state is taken to be from before its "
                "last action, in spite of recorded=after; if it is from after, give "
                "columns.last_action=null",
                stacklevel=1,
            )
    is_wrong = ~(epochs >= least) | (epochs % 1 > 0)
    if is_wrong.any():
        row = is_wrong.argmax()
        column.refuse(column.codes[row], f"expected whole epochs from {least[row]}, or dates")
    since[is_given] = np.minimum(epochs, LONGEST_WAIT)
    return Ages(column.name, since, actions, counted_to)


def _logged_before_orders(sheet: Sheet, in_fits_log: Sequence[str]) -> list[str] | None:
    """Return the column in which earlier orders keep the actions that their roster had."""
    names = [*in_fits_log[-1:], PREVIOUS_ACTION]
    kept = [name for name in names if sheet.has(name) and not places_of("action", [name])]
    return kept[:1] or None


def _has_repeats(sheet: Sheet, found: ColumnsByRole) -> bool:
    ids, _ = identifiers(sheet.key(found["arm"], cased=True))
    return len(ids) < len(sheet)


def _holds_times(column: Column, numbers: np.ndarray, model: wcmdp.Model) -> bool:
    """Whether a column `since` has the times of the sightings, and not the epochs from them."""
    if places_of(column.name, record_of(model).log_format.columns.epoch or ()):
        return True
    is_word = np.isnan(numbers) & np.array(list(map(bool, column.tidy_texts)))[column.codes]
    return bool(is_word.any() or (numbers > LEAST_DATE).any())


def _today(column: Column, clock: Clock, times: np.ndarray, options: Options) -> Time:
    if options.today:
        today = clock.read_one(options.today, "today")
    elif clock.is_dated:
        date = datetime.date.today()
        today = np.datetime64(date, "s")
        warnings.warn(f"times are counted up to {date}; today= gives another day", stacklevel=1)
    else:
        raise UsageError(
            f"in the fit's log, {column.name} is the time of a visit; give today= to count up "
            "to, or rename the column if it has the epochs since"
        )
    if clock.steps_between(today, times.max()) >= 0.5:
        latest = clock.show(times.max())
        raise UsageError(f"today is {clock.show(today)}, but the latest time seen is {latest}")
    return today


def _last_actions(sheet: Sheet, found: ColumnsByRole, model: wcmdp.Model, was_seen: Bools) -> Ints:
    """Return the action at each sighting. Where none is given, it is the usual one."""
    usual_action = 1 if model.beliefs else 0
    must_be_given = bool(model.beliefs) and model.n_actions > 2
    if "last_action" not in found and not must_be_given:
        return np.full(len(sheet), usual_action)
    column = sheet.column(found.get("last_action", ["last_action"])[0])
    actions = positions(column, model.actions, "actions", NOT_GIVEN).astype(np.int64)
    is_missing = was_seen & (actions < 0)
    if must_be_given and is_missing.any():
        raise UsageError(
            f"{column.file}, row {column.row(is_missing.argmax())}: {column.name} must name the "
            "action that showed the state"
        )
    return np.where(actions < 0, usual_action, actions)
