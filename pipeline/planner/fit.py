"""From a template and a log, as a spreadsheet has it, to an estimate."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import wcmdp
from pipeline.planner.log import Labels, naming, read_log
from wcmdp.support.bins import check_bins
from wcmdp.support.paths import File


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
    labels = Labels(known.model.types, known.states, known.model.actions, bins)
    table, roles, names, sheet = read_log(log, columns, labels, dates, hidden_rows)
    with naming(sheet):
        fit = wcmdp.estimate(table, known, row_numbers=sheet.rows, **roles, **options)
    remembered = {f"{role}_columns": names.get(role, []) for role in ("arm", "type")}
    return replace(fit, from_log=fit.from_log | remembered | {"bins": bins or ()})
