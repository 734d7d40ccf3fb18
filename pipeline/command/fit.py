"""`wcmdp fit`: from a template and a log to a model file."""

from collections.abc import Callable
from typing import Any

import numpy as np

import wcmdp
from pipeline.command.options import columns_of, items_of, paths_of, read_options, refuse_unknown
from pipeline.command.status_line import showing_stages
from pipeline.command.stopping import stopping_at_once, stopping_cleanly
from pipeline.errors import UsageError
from pipeline.planner.fit import fit_log
from pipeline.planner.log import log_files
from pipeline.planner.sheets import check_output
from wcmdp.model.evidence import ROLES
from wcmdp.support.stages import stage
from wcmdp.support.warning import without_log_warnings

REQUIRED = ("template", "log", "out")
# The options that are passed on as text.
WORDS = (
    "step",
    "dates",
    "decimal",
    "recorded",
    "gaps",
    "repeats",
    "leavers",
    "unlogged",
    "hidden_rows",
)
OPTIONAL = (
    *(f"columns.{role}" for role in ROLES),
    *WORDS,
    "prior",
    "bins",
    "absorbing",
    "missing",
    "window",
    "hidden_types",
    "seed",
)
USAGE = "wcmdp fit template=template.yaml log=visits.csv columns.arm=id out=fitted.yaml"
MODEL_SUFFIXES = (".yaml", ".yml", ".json", ".npz")
SHOWN_ROWS = 4  # thin rows of each source, so that the output stays on one screen


@stopping_at_once()
@showing_stages()
def fit(arguments: list[str]) -> None:
    options, others = read_options(arguments, REQUIRED, OPTIONAL, USAGE)
    refuse_unknown(others, (*REQUIRED, *OPTIONAL))
    template = options["template"]
    log = log_files(paths_of("log", options["log"]))
    out = check_output(options["out"], [template, *log], MODEL_SUFFIXES)
    fit_options = _fit_options(options)
    with without_log_warnings():  # they are printed below
        estimate = fit_log(template, log, columns_of(options), **fit_options)
    with stage("backtesting"):
        estimate = estimate.with_backtest()
    with stage("building the model"):
        model = estimate.model()
    with stage("writing the model"), stopping_cleanly():
        wcmdp.save_model(model, out)

    # The thin rows go before the explanation's closing lines: its warnings, and the caution.
    lines = estimate.explain()
    n_closing = len(estimate.record.findings.doubts or ()) + 1
    lines[-n_closing:-n_closing] = _thin_rows(estimate)
    print(*lines, f"Wrote {out}", sep="\n")


def _fit_options(options: dict[str, str]) -> dict[str, Any]:
    """Return the arguments of `fit_log` that the command line gives, each with its own type."""
    values: dict[str, Any] = {
        key: options[key] for key in WORDS if options.get(key, "null") != "null"
    }
    if values.get("leavers") in ("false", "False"):
        values["leavers"] = False
    parsers: dict[str, Callable[[str], object]] = {
        "prior": _weight,
        "bins": _edges,
        "absorbing": items_of,
        "missing": items_of,
        "window": _window,
        "hidden_types": _whole_or_word,
        "seed": _whole_or_word,
    }
    return values | {key: parse(options[key]) for key, parse in parsers.items() if key in options}


def _whole_or_word(text: str) -> int | str:
    """`estimate` refuses what is neither a number nor its word."""
    return int(text) if text.isdecimal() else text


def _edges(text: str) -> list[float]:
    edges = [_number_or_nan(item) for item in items_of(text)]
    if not np.isfinite(edges).all():
        raise UsageError(
            f"bins is {text!r}; expected the edges between the states, as in [1.5,2.7]"
        )
    return edges


def _window(text: str) -> list[str | None]:
    return [None if item in ("", "null", "None") else item for item in items_of(text)]


def _weight(text: str) -> float:
    weight = _number_or_nan(text)
    if not 0 <= weight < np.inf:
        raise UsageError(f"prior is {text!r}; expected a number of observations, 0 or more")
    return weight


def _number_or_nan(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        return np.nan


def _thin_rows(estimate: wcmdp.Estimate) -> list[str]:
    """Return lines on the rows with few observations, grouped by what was put there."""
    table = estimate.thin_rows()
    # The table has the log's own types, and no hidden ones.
    keys = ("type", "state", "action") if any(table["type"]) else ("state", "action")
    lines = []
    for source in dict.fromkeys(table["source"].tolist()):
        rows = np.flatnonzero(table["source"] == source)
        lines.append(f"  {len(rows):,} with {source}:")
        for row in rows[:SHOWN_ROWS]:
            where = ", ".join(f"{key} {str(table[key][row])!r}" for key in keys)
            lines.append(f"    {where}: {table['observations'][row]} seen")
        if len(rows) > SHOWN_ROWS:
            lines.append(f"    and {len(rows) - SHOWN_ROWS:,} more")
    return lines
