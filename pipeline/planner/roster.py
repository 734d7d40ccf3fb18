"""A roster: a row for each arm, and from its cells or a log, where each arm is today.

What the roster says goes first, but only a log can tell a hidden type.
"""

import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import NamedTuple

import numpy as np

import wcmdp
from pipeline.errors import UsageError
from pipeline.planner.history import ColumnsByRole, History, Options, read_history
from pipeline.planner.roster_columns import FACTORS, SETTLED, open_roster
from pipeline.planner.roster_states import (
    read_sightings,
    read_states,
    read_types,
    with_roster_types,
)
from pipeline.planner.roster_times import history_in, read_ages, with_one_row_an_arm
from pipeline.planner.settled import read_barred, read_committed
from pipeline.planner.sheets import Sheet
from wcmdp.arrays import Bools, Floats, Ints
from wcmdp.logs.column import Column
from wcmdp.logs.labels import flags, identifiers
from wcmdp.logs.numbers import read_amounts
from wcmdp.logs.today import Whereabouts
from wcmdp.model.beliefs import NEVER_SEEN
from wcmdp.support.paths import File


class Sources(NamedTuple):
    """What told where the arms are, besides states of today."""

    log: History | None = None
    own: History | None = None  # the roster, if it is a log itself
    since_column: str | None = None
    n_fresh: int = 0  # beside a log, the arms whose states in the roster are taken to be today's


@dataclass(frozen=True)
class Roster:
    sheet: Sheet
    ids: Column
    states: Ints | Whereabouts  # [row]: indices into the model's states, if all are today's
    eligible: Bools  # [row]
    by_id: Ints  # the rows, in the order of their arms' identifiers
    factors: dict[str, Floats] = field(default_factory=dict)  # [row], by role
    sources: Sources = Sources()  # noqa: RUF009 (a tuple, so it can be shared)
    arm_columns: Sequence[str] = ()  # those that `ids` was read from
    committed: Ints | None = None  # [row]
    barred: Bools | None = None  # [row, action]
    earlier: Ints | None = None  # [row], the action that it was given before

    @property
    def n_present(self) -> int:
        """The number of arms that have not left."""
        if isinstance(self.states, Whereabouts):
            return int(np.count_nonzero(~self.states.has_left))
        return len(self.states)


def read_roster(
    path: str | None,
    columns: Mapping[str, str | list[str]],
    model: wcmdp.Model,
    options: Options = Options(),  # noqa: B008
    log: Sequence[File] = (),
    epoch: int = 0,
) -> Roster:
    """`columns` names each role's. By default they are named as the role, or as in the fit's log.

    Without a `path`, the arms are those of the `log`. `epoch` is today's, in the programme.
    """
    named = {role: [names] if isinstance(names, str) else names for role, names in columns.items()}
    if not path:
        return _of_a_log(read_history(log, named, model, options), named, options)

    sheet, found = open_roster(path, named, model, options.hidden_rows, has_log=bool(log))
    history = read_history(log, named, model, options, in_roster=found) if log else None
    own = history_in(sheet, found, model, options, has_log=bool(log))
    sheet = with_one_row_an_arm(sheet, found, own, model, options)
    ids = sheet.key(found["arm"], cased=True)
    by_id = _rows_by_id(ids)
    if history and own and _are_dated_works_for(history, own):
        own = own.with_works(history, options)
        history = None
    if history and "type" in found and not history.panel.types:
        history = with_roster_types(history, sheet, found, ids, model)
    states, sources = _locate(sheet, found, ids, model, options, Sources(history, own), epoch)

    eligible = np.ones(len(sheet), bool)
    if "eligible" in found and own:
        eligible = _latest_values(own, found["eligible"][0], ids, flags) > 0
    elif "eligible" in found:
        eligible = flags(sheet.column(found["eligible"][0]))
    factors = {}
    amounts = partial(read_amounts, decimal=options.decimal)
    for role in FACTORS:
        if role in found and own:
            factors[role] = _latest_values(own, found[role][0], ids, amounts)
        elif role in found:
            factors[role] = amounts(sheet.column(found[role][0]))
    committed = barred = None
    if "committed" in found:
        committed = read_committed(sheet.column(found["committed"][0]), model.actions)
    if "barred" in found:
        barred = read_barred(sheet.column(found["barred"][0]), model.actions)
    return Roster(
        sheet, ids, states, eligible, by_id, factors, sources, found["arm"], committed, barred
    )


def _are_dated_works_for(log: History, own: History) -> bool:
    """Whether only the roster's sightings can tell the epochs of the log's rows."""
    has_dates = log.panel.clock.is_dated and own.panel.clock.is_dated and own.panel.columns["epoch"]
    has_same_key = len(log.panel.columns["arm"]) == len(own.panel.columns["arm"])
    return bool(has_dates and has_same_key and not log.has_states)


def _of_a_log(history: History, named: ColumnsByRole, options: Options) -> Roster:
    """Return the roster of a log's own arms."""
    for role in ("since", "last_action"):
        if named.get(role):
            raise UsageError(f"columns.{role} is a column of a roster; a log's rows tell it")
    for role in SETTLED:
        if named.get(role):
            raise UsageError(f"columns.{role} is a column of a roster, so give arms= too")
    sheet = history.as_roster()
    ids = sheet.key(sheet.names, cased=True)
    eligible = np.ones(len(sheet), bool)
    if names := named.get("eligible", ["eligible"] if history.has("eligible") else []):
        eligible = _latest_values(history, names[0], ids, flags) > 0
    amounts = partial(read_amounts, decimal=options.decimal)
    factors = {
        role: _latest_values(history, named[role][0], ids, amounts)
        for role in FACTORS
        if named.get(role)
    }
    arms = history.arms_of(ids)
    by_id = _rows_by_id(ids)
    return Roster(sheet, ids, arms, eligible, by_id, factors, Sources(history), sheet.names)


def _latest_values(
    history: History, name: str, ids: Column, read: Callable[[Column], np.ndarray]
) -> Floats:
    """Return the latest value that a log's column has for each arm. One that left needs none."""
    values = np.where(history.arms.has_left, 0.0, np.nan)
    for arms, cells in history.latest_cells(name):
        values[arms] = read(cells)
    by_row = values[history.places_of(ids)]
    if np.isnan(by_row).any():
        arm = ids.tidy_texts[ids.codes[np.isnan(by_row).argmax()]]
        raise UsageError(f"no row of the log gives the {name} of arm {arm!r:.60}")
    return by_row


def _locate(
    sheet: Sheet,
    found: ColumnsByRole,
    ids: Column,
    model: wcmdp.Model,
    options: Options,
    sources: Sources,
    epoch: int,
) -> tuple[Ints | Whereabouts, Sources]:
    """Return where the roster's arms are, by its cells and by the logs among `sources`."""
    sources = _with_one_today(sources)
    logged = sources.log.arms_of(ids) if sources.log else None
    own = sources.own.arms_of(ids) if sources.own else None
    has_long_history = sources.own and sources.own.panel.rows.same_arm.any()
    typed_by = logged or (own if has_long_history else None)
    kinds = read_types(sheet, found, model, typed_by.kind if typed_by else None)

    if own:
        listed = replace(own, kind=own.kind if kinds is None else kinds)
    elif "since" in found and "state" in found:
        kinds, states = read_sightings(sheet, found, kinds, model, options)
        ages = read_ages(sheet, found, states != NEVER_SEEN, model, options, epoch)
        listed = Whereabouts.of_sightings(kinds, states, ages.since, ages.actions)
        sources = sources._replace(since_column=ages.name)
        if sources.log and ages.counted_to:
            history = sources.log.not_before(*ages.counted_to)
            sources = sources._replace(log=history)
            logged = history.arms.take(history.places_of(ids))
    elif logged:
        listed = _states_of_today(sheet, found, kinds, model, options, epoch)
        sources = sources._replace(n_fresh=int(np.count_nonzero(listed.state != NEVER_SEEN)))
    else:
        return read_states(sheet, found, kinds, model, options), sources
    if not logged:
        return listed, sources

    # The roster goes first. But if it is a log itself, the later sighting does.
    is_listed = listed.state != NEVER_SEEN
    is_stale = is_listed & (logged.state != NEVER_SEEN) & (logged.since < listed.since)
    if own:
        is_listed &= ~is_stale
    elif is_stale.any():
        warnings.warn(
            f"the log has a later visit than the roster for {is_stale.sum():,} of {len(sheet):,} "
            f"arms, as in row {sheet.rows[is_stale.argmax()]}; the roster's is used, unless its "
            "state is left empty",
            stacklevel=1,
        )
    is_new = logged.kind < 0
    arms = replace(logged, kind=listed.kind).updated(listed, is_listed | is_new)
    is_unknown = (arms.state == NEVER_SEEN) & ~arms.acted_unseen
    if is_unknown.any() and not (model.beliefs or sources.since_column or own):
        ids.refuse(ids.codes[is_unknown.argmax()], "neither the log nor the roster has its state")
    return arms, sources


def _with_one_today(sources: Sources) -> Sources:
    """If the roster is a log too, today is the later of the two."""
    log, own = sources.log, sources.own
    if not (log and own and log.panel.is_timed and own.panel.is_timed):
        return sources
    return sources._replace(
        log=log.not_before(own.panel.time_at(own.today), own.panel.clock),
        own=own.not_before(log.panel.time_at(log.today), log.panel.clock),
    )


def _states_of_today(
    sheet: Sheet,
    found: ColumnsByRole,
    kinds: Ints | None,
    model: wcmdp.Model,
    options: Options,
    epoch: int,
) -> Whereabouts:
    """Return what a roster without times says beside a log. An empty state says nothing."""
    assert kinds is not None  # the log has told them
    states = np.full(len(sheet), NEVER_SEEN)
    if "state" in found and model.beliefs:
        warnings.warn(
            "without columns.since=, the states are the log's, not the roster's", stacklevel=1
        )
    elif "state" in found:
        kinds, states = read_sightings(sheet, found, kinds, model, options)
    since = np.where(states == NEVER_SEEN, epoch, 0)
    return Whereabouts.of_sightings(kinds, states, since, np.zeros_like(since))


def _rows_by_id(column: Column) -> Ints:
    """Return the rows in the order of their identifiers, and refuse an arm that has two."""
    ids, arm_of_row = identifiers(column)
    _, first_rows = np.unique(arm_of_row, return_index=True)
    if len(ids) < len(arm_of_row):
        repeat = np.argmax(first_rows[arm_of_row] != np.arange(len(arm_of_row)))
        arm = arm_of_row[repeat]
        raise UsageError(
            f"{column.file}, rows {column.row(first_rows[arm])} and {column.row(repeat)}: "
            f"{column.name} is {ids[arm]!r:.60} in both; an arm has one row"
        )
    return first_rows[sorted(range(len(ids)), key=ids.__getitem__)]
