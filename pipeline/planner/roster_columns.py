"""Open a roster, and find which of its columns has which role."""

import warnings

import pyarrow as pa

import wcmdp
from pipeline.errors import UsageError
from pipeline.planner.history import ColumnsByRole
from pipeline.planner.sheets import Sheet, read_sheet
from wcmdp.logs.later import record_of

ROLES = ("arm", "state", "type", "eligible", "epoch", "action", "since", "last_action")
# These are never found by their names, as a patient's weight means another thing.
FACTORS = ("weight", "size")
SETTLED = ("committed", "barred")
KEYS = ("arm", "type")  # the roles that may take several columns


def open_roster(
    path: str, named: ColumnsByRole, model: wcmdp.Model, hidden_rows: str | None, has_log: bool
) -> tuple[Sheet, ColumnsByRole]:
    """Read the file, and find the columns of each role that it has."""
    needed, candidates = _wanted_columns(named, model, has_log)
    needed_names = [name for names in needed.values() for name in names]
    optional_names = []
    for choices in candidates.values():
        optional_names += [name for names in choices for name in names]
    sheet = read_sheet(path, list(dict.fromkeys(needed_names)), True, optional_names, hidden_rows)
    pa.default_memory_pool().release_unused()  # NumPy, which works next, cannot reuse it

    found = dict(needed)
    for role, choices in candidates.items():
        present = [names for names in choices if names and all(map(sheet.has, names))]
        if present:
            found[role] = present[0]

    for role in ("arm",) if has_log else ("arm", "state"):
        if role not in found:
            read_sheet(path, [role], False)  # raises the error that lists the file's columns
    if named.get("action") and "epoch" in found and "action" not in found and not has_log:
        sheet.refuse_column(named["action"][0])  # only a roster with times has its actions read
    for role, names in found.items():
        if role not in (*KEYS, "action") and len(names) > 1:
            raise UsageError(f"columns.{role} takes one column")
    return sheet, found


def _wanted_columns(
    named: ColumnsByRole, model: wcmdp.Model, has_log: bool
) -> tuple[ColumnsByRole, dict[str, list[list[str]]]]:
    """Return the columns that a roster must have, and for other roles those to try, in order."""
    roles = ROLES + FACTORS + SETTLED
    needed = {role: names for role, names in named.items() if names and role in roles}
    if len(model.types) < 2 and "type" in needed:
        del needed["type"]
        warnings.warn("the model's arms are all alike, so columns.type is not read", stacklevel=1)

    in_fits_log = record_of(model).log_format.columns.by_role()
    candidates = {
        role: _usual_columns(role, in_fits_log.get(role, [])) for role in ROLES if role not in named
    }
    if not model.beliefs:  # its states are today's, and `since` may well be when an arm joined
        candidates.pop("since", None)
    # Beside a log, a column that was named may be the log's alone.
    for role in ("state", "type", "epoch", "action") if has_log else ("action",):
        if role in needed:
            candidates[role] = [needed.pop(role)]
    return needed, candidates


def _usual_columns(role: str, in_fits_log: list[str]) -> list[list[str]]:
    """Return the choices for a role that was not named: its own name, and the fit's columns."""
    if role in ("state", "action"):  # of a column for each epoch, the last is the present one
        in_fits_log = in_fits_log[-1:]
    if len(in_fits_log) > 1:  # such a key goes first, as one of its parts may be named as the role
        return [in_fits_log, [role]]
    return [[role], in_fits_log]
