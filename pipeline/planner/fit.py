"""From a template and a log, as a spreadsheet has it, to an estimate."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import wcmdp
from pipeline.planner.log import Labels, naming, read_log
from wcmdp.model.evidence import record_to_mapping
from wcmdp.support.bins import check_bins
from wcmdp.support.paths import File


def fit_log(
    template_file: File,
    log_file: File,
    columns: dict[str, list[str]],
    dates: str | None = None,
    hidden_rows: str | None = None,
    bins: Sequence[float] | None = None,
    **options: Any,
) -> wcmdp.Estimate:
    """`columns` names each role's, by default as the role. `options` are those of `estimate`."""
    template = wcmdp.load_template(template_file)
    if bins is not None:
        check_bins(bins, len(template.states))
    labels = Labels(template.model.types, template.states, template.model.actions, bins)
    log = read_log(log_file, columns, labels, dates, hidden_rows)
    with naming(log.sheet):
        fit = wcmdp.estimate(
            log.table, template, row_numbers=log.sheet.rows, **log.roles, **options
        )
    return _with_format_of_file(fit, log.names, bins)


def _with_format_of_file(
    fit: wcmdp.Estimate, columns: dict[str, list[str]], bins: Sequence[float] | None
) -> wcmdp.Estimate:
    """Make the fit remember the file's own columns and bins.

    `estimate` saw a table whose keys were joined, and whose measurements were cut already.
    """
    record = fit.record
    names = record.log_format.columns._replace(
        arm=tuple(columns.get("arm", ())), type=tuple(columns.get("type", ()))
    )
    log_format = replace(record.log_format, columns=names, bins=tuple(bins or ()))
    return replace(fit, from_log=record_to_mapping(replace(record, log_format=log_format)))
