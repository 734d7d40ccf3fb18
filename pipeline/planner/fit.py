"""From a template and a log, as a spreadsheet has it, to an estimate."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import pyarrow as pa

import wcmdp
from pipeline.errors import UsageError
from pipeline.planner.sheets import Sheet, read_sheet
from wcmdp.support.bins import check_bins
from wcmdp.support.paths import File
from wcmdp.support.spelling import NOT_SEEN

ROLES = ("arm", "epoch", "state", "action", "type", "next_state")


def fit_log(
    template: File,
    log: File,
    columns: dict[str, list[str]],
    dates: str | None = None,
    hidden_rows: str | None = None,
    bins: Sequence[float] | None = None,
    **options: Any,
) -> wcmdp.Estimate:
    """`columns` names each role's, by default as the role. `options` are those of `estimate`."""
    known = wcmdp.load_template(template)
    if bins is not None:
        check_bins(bins, len(known.states))
    names = {"state": ["state"], "action": ["action"]}
    names |= ({"type": ["type"]} if len(known.model.types) > 1 else {}) | columns
    # A row with its own next state, or with a column for each epoch, may do without these.
    optional = [role for role in ("arm", "epoch", "next_state") if role not in names]
    needed = list(dict.fromkeys(name for own in names.values() for name in own))
    sheet = read_sheet(log, needed, False, optional, hidden_rows)
    names |= {role: [role] for role in optional if sheet.has(role) and role not in needed}
    if len(names["state"]) > 1:
        names |= {"epoch": [], "next_state": []}
    elif not names.get("next_state") and not all(role in names for role in ("arm", "epoch")):
        read_sheet(log, [*needed, *({"arm", "epoch"} - names.keys())], False)  # says what is there
    apart = [name for role in ROLES if role != "type" for name in names.get(role, [])]
    if len(set(apart)) < len(apart):
        raise UsageError("arm, epoch, state, action each need a column of their own")

    table, roles = _log(sheet, names, known, dates, bins)
    try:
        fit = wcmdp.estimate(table, known, row_numbers=sheet.rows, **roles, **options)
    except wcmdp.ModelError as error:
        raise UsageError(f"{sheet.path.name}: {error}") from None
    remembered = {f"{role}_columns": names.get(role, []) for role in ("arm", "type")}
    return replace(fit, from_log=fit.from_log | remembered | {"bins": bins or ()})


def _log(
    sheet: Sheet, names: dict[str, list[str]], template: Any, dates: str | None, bins: Any
) -> tuple[dict[str, Any], dict[str, Any]]:
    """The columns, with the template's spelling of each label, and the names of each role's."""
    states, actions, types = template.states, template.model.actions, template.model.types
    roles, log = {role: names.get(role, []) for role in ROLES}, {}
    for name in roles["epoch"]:
        log[name] = sheet.column(name).epochs(dates)
    for name in (*roles["state"], *roles["next_state"]):
        column = sheet.column(name)
        found = (
            column.measured(states, bins, NOT_SEEN)
            if bins
            else column.positions(states, "states", NOT_SEEN)
        )
        log[name] = _coded(states, found)
    for name in roles["action"]:
        log[name] = _coded(actions, sheet.column(name).actions(actions))
    for role in ("arm", "type"):
        if roles[role]:
            column, name = sheet.key(roles[role], cased=role == "arm"), ", ".join(roles[role])
            if role == "type" and types:
                log[name] = _coded(types, column.positions(types, "types"))
            elif name not in log:
                log[name] = _coded(*column.identifiers() if role == "arm" else column.labels())
            roles[role] = [name]
    return log, {role: own or None for role, own in roles.items()}


def _coded(labels: Sequence[str], positions: Any) -> Any:
    return pa.DictionaryArray.from_arrays(pa.array(positions, mask=positions < 0), list(labels))
