"""From a template and a log, as a spreadsheet has it, to an estimate."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pyarrow as pa

import wcmdp
from pipeline.errors import UsageError
from pipeline.planner.sheets import Column, Sheet, read_sheet
from wcmdp.support.paths import File
from wcmdp.support.spelling import FLAGS, label_key

ROLES = ("arm", "epoch", "state", "action")


def fit_log(
    template: File,
    log: File,
    columns: dict[str, str],
    prior: float | None = None,
    step: str | None = None,
    dates: str | None = None,
) -> wcmdp.Estimate:
    """`columns` names the column of each role. By default, a column is named as its role."""
    known = wcmdp.load_template(template)
    roles = (*ROLES, "type") if len(known.model.types) > 1 else ROLES
    names: dict[str, Any] = {role: role for role in roles} | columns
    if len({names[role] for role in ROLES}) < len(ROLES):
        raise UsageError(f"{', '.join(ROLES)} each need a column of their own")
    sheet = read_sheet(log, list(dict.fromkeys(names.values())), others=False)
    table = _log(sheet, names, known, dates)
    try:
        return wcmdp.estimate(table, known, prior=prior, step=step, row_numbers=sheet.rows, **names)
    except wcmdp.ModelError as error:
        raise UsageError(f"{sheet.path.name}: {error}") from None


def _log(sheet: Sheet, names: dict[str, str], template: Any, dates: str | None) -> dict[str, Any]:
    """The columns, with the template's spelling of each label."""
    column = {role: sheet.column(name) for role, name in names.items()}
    states, actions, types = template.states, template.model.actions, template.model.types
    log = {
        names["arm"]: _coded(*column["arm"].identifiers()),
        names["epoch"]: column["epoch"].epochs(dates),
        names["state"]: _coded(states, column["state"].positions(states, "states")),
        names["action"]: _coded(actions, _actions(column["action"], actions)),
    }
    if "type" in names and types:
        log[names["type"]] = _coded(types, column["type"].positions(types, "types"))
    elif "type" in names and names["type"] not in log:
        log[names["type"]] = _coded(*column["type"].labels())
    return log


def _actions(column: Column, actions: Sequence[str]) -> Any:
    """Of two actions, a column such as `called` may say yes for the second. Empty is -1."""
    meanings = [
        FLAGS.get(key) if len(key) > 1 or key.isdigit() else key for key in map(label_key, actions)
    ]
    if column.is_flags() and meanings in ([None, None], [False, True]):
        return np.where(column.blanks(), -1, column.flags(blank=False))
    return column.positions(actions, "actions", blank=True)


def _coded(labels: Sequence[str], positions: Any) -> Any:
    return pa.DictionaryArray.from_arrays(pa.array(positions, mask=positions < 0), list(labels))
