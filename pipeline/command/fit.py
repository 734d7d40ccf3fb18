"""`wcmdp fit`: from a template and a log to a model file."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pyarrow as pa

import wcmdp
from pipeline.command.options import columns_of, read_options, refuse_unknown
from pipeline.errors import UsageError
from pipeline.sheets import Column, Sheet, check_output, read_sheet
from pipeline.sheets.dates import ORDERS
from pipeline.sheets.spelling import FLAGS, label_key

ROLES = ("arm", "epoch", "state", "action")
REQUIRED = ("template", "log", "out")
OPTIONAL = (*(f"columns.{role}" for role in (*ROLES, "type")), "prior", "step", "dates")
USAGE = "wcmdp fit template=template.yaml log=visits.csv columns.arm=id out=fitted.yaml"
MODEL_SUFFIXES = (".yaml", ".yml", ".json", ".npz")
SHOWN = 4  # thin rows of each source


def fit(arguments: list[str]) -> None:
    options, others = read_options(arguments, REQUIRED, OPTIONAL, USAGE)
    refuse_unknown(others, (*REQUIRED, *OPTIONAL))
    out = check_output(options["out"], [options["template"], options["log"]], MODEL_SUFFIXES)
    prior = _weight(options["prior"]) if "prior" in options else None
    if options.get("dates", ORDERS[0]) not in ORDERS:
        raise UsageError(f"dates is {options['dates']!r}; choose from {', '.join(ORDERS)}")
    template = wcmdp.load_template(options["template"])
    roles = (*ROLES, "type") if len(template.model.types) > 1 else ROLES
    names: dict[str, Any] = {role: role for role in roles} | columns_of(options)
    if len({names[role] for role in ROLES}) < len(ROLES):
        raise UsageError(f"{', '.join(ROLES)} each need a column of their own")
    sheet = read_sheet(options["log"], list(dict.fromkeys(names.values())), others=False)
    log = _log(sheet, names, template, options.get("dates"))
    try:
        fitted = wcmdp.estimate(
            log, template, prior=prior, step=options.get("step"), row_numbers=sheet.rows, **names
        )
    except wcmdp.ModelError as error:
        raise UsageError(f"{sheet.path.name}: {error}") from None
    wcmdp.save_model(fitted.model(), out)
    *findings, caution = fitted.explain()
    print(*findings, *_thin_rows(fitted), caution, f"Wrote {out}", sep="\n")


def _weight(text: str) -> float:
    try:
        if 0 <= float(text) < np.inf:
            return float(text)
    except ValueError:
        pass
    raise UsageError(f"prior is {text!r}; expected a number of observations, 0 or more")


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


def _thin_rows(fitted: wcmdp.Estimate) -> list[str]:
    thin, lines = fitted.thin_rows(), []
    for source in dict.fromkeys(thin["source"].tolist()):
        rows = np.flatnonzero(thin["source"] == source)
        lines.append(f"  {len(rows):,} with {source}:")
        for row in rows[:SHOWN]:
            keys = ("type", "state", "action") if fitted.types else ("state", "action")
            where = ", ".join(f"{key} {str(thin[key][row])!r}" for key in keys)
            lines.append(f"    {where}: {thin['observations'][row]} seen")
        lines += [f"    and {len(rows) - SHOWN:,} more"] * (len(rows) > SHOWN)
    return lines
