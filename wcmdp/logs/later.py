"""Read a later log, or a roster's times, as a model's fit read its own log."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from wcmdp.errors import LogWarning, ModelError
from wcmdp.logs.clock import BY_COLUMN, Clock
from wcmdp.logs.column import Column
from wcmdp.logs.headers import columns_since_the_fit
from wcmdp.logs.labels import action_positions
from wcmdp.logs.options import Labels, Names, as_names, checked_reading
from wcmdp.logs.panel import Panel
from wcmdp.logs.read import read_panel
from wcmdp.logs.spellings import DATES, NUMBERED, read_times
from wcmdp.logs.steps import Step, read_step
from wcmdp.logs.table import Table, places_of, tables_of
from wcmdp.logs.times import clock_of, spelling_of
from wcmdp.model import Model
from wcmdp.model.beliefs import of_true_states
from wcmdp.model.evidence import ROLES, FitRecord, LogFormat, ReadOptions
from wcmdp.support.warning import warn

OPTIONS = (*ReadOptions._fields, "dates", "decimal", "bins", "missing")
_ADVICE = ", as in the fit's log; if these times are spelled in another way, give dates="


def record_of(model: Model) -> FitRecord:
    """Return what a fitted model remembers of its log. For any other model it is empty."""
    evidence = model.beliefs.model.evidence if model.beliefs else model.evidence
    if evidence is None or evidence.record is None:
        return FitRecord()
    return evidence.record


def read_later(log: Any, model: Model, **options: Any) -> Panel:
    """Read a log by the format of a model's fit, with the model's labels.

    `options` are columns by their roles, and arguments of `estimate`. Each beats the fit's own.
    """
    unknown = options.keys() - {*ROLES, *OPTIONS, "row_numbers"}
    if unknown:
        raise ModelError(f"{min(unknown)} is not an option by which a log is read")
    log_format = record_of(model).log_format
    known = _labels_of(model, log_format)
    tables = tables_of(log, options.get("row_numbers"))
    named = {role: options[role] for role in ROLES if role in options}
    names = columns_for(model, {**_changed_columns(tables, model, named), **named})

    settings: dict[str, Any] = dict(log_format.options.by_name())
    settings |= {"bins": log_format.bins or None, "missing": log_format.missing}
    settings["decimal"] = log_format.decimal
    fitted = _fitted_clock(log_format)
    if fitted is not None:  # the clock has the step
        settings.pop("step", None)
    settings |= {name: options[name] for name in OPTIONS if name in options}
    reading = checked_reading(known.states, model.beliefs is not None, **settings)

    if fitted is not None and len(log_format.columns.state or ()) > 1:
        header = [name for table in tables for name in table.header]
        for role in ("state", "action"):
            in_fit = getattr(log_format.columns, role) or ()
            if as_names(names[role]) == in_fit:
                names[role] = columns_since_the_fit(in_fit, header, fitted)
    panel = read_panel(tables, names, known, reading, fitted)
    return replace(panel, fit_began=_age_of_first_time(panel, log_format))


def columns_for(model: Model, named: Mapping[str, Names]) -> dict[str, Names]:
    """Return a later log's columns by their roles: those `named`, or the fit's, or the usual."""
    log_format = record_of(model).log_format
    usual: dict[str, Names] = {role: None if role == "next_state" else role for role in ROLES}
    names = {**usual, **log_format.columns.by_role(), **named}
    if len(_labels_of(model, log_format).types) < 2:
        names["type"] = None
    return names


def _changed_columns(
    tables: Sequence[Table], model: Model, named: dict[str, Names]
) -> dict[str, Names]:
    """Return the roles that a later log has and the fit's had not, or the other way round."""
    usual = {role: as_names(names) for role, names in columns_for(model, named).items()}
    changed: dict[str, Names] = {}
    has_next_states = any(table.has(name) for table in tables for name in usual["next_state"])
    if usual["next_state"] and not has_next_states:
        changed["next_state"] = None
    if len(usual["state"]) == 1 and not has_next_states:  # the fit's rows may have stood alone
        changed |= {role: role for role in ("arm", "epoch") if not usual[role]}

    taken = [name for names in usual.values() for name in names]
    with_actions = [table for table in tables if table.has("action")]
    if with_actions and not (usual["action"] or "action" in named or places_of("action", taken)):
        faults = [_fault_in_actions(table, model, usual["state"]) for table in with_actions]
        if fault := next(filter(None, faults), None):
            warn(
                f"The column 'action' is not read, so all arms are taken to have rested: {fault}. "
                "If that is right, give columns.action=null, or action=None in Python.",
                LogWarning,
            )
        else:
            changed["action"] = "action"
    return changed


def _fault_in_actions(table: Table, model: Model, states: Sequence[str]) -> str | None:
    if len(states) > 1 and any(map(table.has, states)):
        return "a table with a column of states for each epoch needs one of actions for each"
    try:
        action_positions(table.column("action"), model.actions)
    except ModelError as error:
        return str(error)
    return None


def clock_for(
    model: Model,
    column: Column,
    dates: str | None = None,
    step: object = None,
    decimal: str | None = None,
) -> Clock:
    """Return the clock for a roster's column of times: the fit's, but for the options given."""
    log_format = record_of(model).log_format
    fitted = _fitted_clock(log_format)
    if step is None and fitted is None:
        step = log_format.options.step
    reading = checked_reading((), False, dates=dates, step=step, decimal=decimal)
    spelling = spelling_of([column], reading, fitted)
    if fitted is None and reading.step is None:
        if spelling not in NUMBERED:
            raise ModelError("dates need the length of an epoch; give one such as step=week")
        reading = replace(reading, step=Step(1))
    times = read_times(column, spelling, decimal, _ADVICE if fitted and not dates else "")
    return clock_of(spelling, times, np.zeros(len(times) - 1, bool), reading, fitted)


def _labels_of(model: Model, log_format: LogFormat) -> Labels:
    true_model = of_true_states(model)
    states = true_model.slices.shared_labels(true_model.states)
    if states is None:
        raise ModelError("a log needs a model whose types all have the same states")
    absorbing = None
    if log_format.absorbing is not None:
        absorbing = [states[state] for state in log_format.absorbing]
    return Labels(log_format.types_in_log(true_model.types), states, model.actions, absorbing)


def _fitted_clock(log_format: LogFormat) -> Clock | None:
    """Return None for a model that was not fitted, or whose fit kept its step but no clock."""
    stored = log_format.clock
    step = read_step(log_format.options.step or 1)
    if stored is not None:
        return Clock(stored.spelling, step, stored.calendar, log_format.decimal, _ADVICE)
    is_wide = len(log_format.columns.state or ()) > 1
    return Clock(BY_COLUMN, step) if is_wide else None  # as release 0.3.0 read a wide log


def _age_of_first_time(panel: Panel, log_format: LogFormat) -> float | None:
    stored = log_format.clock
    if stored is None or not panel.is_timed:
        return None
    if (stored.spelling not in (*NUMBERED, BY_COLUMN)) != panel.clock.is_dated:
        return None
    if panel.clock.is_dated:
        return panel.age_of(np.array(stored.first_time.removeprefix("FY"), DATES))
    return panel.age_of(float(stored.first_time))
