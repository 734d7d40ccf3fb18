"""`wcmdp fit`: from a template and a log to a model file."""

import numpy as np

import wcmdp
from pipeline.command.options import columns_of, read_options, refuse_unknown
from pipeline.errors import UsageError
from pipeline.planner.fit import ROLES, fit_log
from pipeline.planner.sheets import check_output
from wcmdp.support.dates import ORDERS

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
    if (dates := options.get("dates")) not in (None, *ORDERS):
        raise UsageError(f"dates is {dates!r}; choose from {', '.join(ORDERS)}")
    fitted = fit_log(
        options["template"], options["log"], columns_of(options), prior, options.get("step"), dates
    )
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
