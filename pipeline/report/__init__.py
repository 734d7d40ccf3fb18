"""The report of a run or a sweep: one self-contained page, and its figures as PNG and PDF.

analysis/results.py gathers the tables' rows into instances and curves. The modules of sections/
turn those into a `Section` each, of text, charts and tables, and page.py lays them out.
"""

from collections.abc import Mapping

import pyarrow as pa

from pipeline.analysis.by_epoch import ByEpoch, with_curves
from pipeline.analysis.metrics import with_metrics
from pipeline.analysis.on_target import CellKey, with_targets
from pipeline.analysis.pooling import with_replica_rewards
from pipeline.analysis.rankings import Series, rankings_of
from pipeline.analysis.results import Instance, gather
from pipeline.report import page
from pipeline.report.canvas import paper_style
from pipeline.report.parts import Lines, Section, file_paths
from pipeline.report.sections import (
    answer,
    by_epoch,
    experiments,
    findings,
    fit,
    gaps,
    listings,
    metrics,
    on_target,
    plan,
    posterior,
    ranking,
    runs,
    seeing,
    sweeps,
)
from pipeline.report.sections.fit_warnings import FitWarnings
from pipeline.rows import Row


def render(
    instances: pa.Table,
    summary: pa.Table,
    rates: pa.Table,
    records: Mapping[str, Row],
    command: str | None = None,
    comparisons: pa.Table | None = None,
    plans: pa.Table | None = None,
    fits: pa.Table | None = None,
    replicas: pa.Table | None = None,
    targets: pa.Table | None = None,
    curves: Mapping[CellKey, ByEpoch] | None = None,
) -> dict[str, bytes]:
    """Return the report's files by name. The same arguments give the same bytes.

    `records` maps each run's name to its run.json. A lone run has the name ""; otherwise the tables
    have a column `run`. `command` is a sweep's command line, shown in place of each run's own.
    `replicas` are those of the runs that draw a truth for each replica.
    """
    fit_rows = _rows(fits)
    target_rows = _rows(targets)
    cells = with_metrics(with_targets(_rows(summary), target_rows), records)
    if curves:
        cells = with_curves(cells, curves)
    if replicas:
        cells = with_replica_rewards(cells, replicas)
    results = gather(_rows(instances), cells, _rows(rates), records)
    all_series = rankings_of(results, _rows(comparisons))
    fit_warnings = FitWarnings.of(fit_rows, records)
    # Where the gain itself is in doubt, only its own section, which says so, may give one.
    trusted_series = [series for series in all_series if not _is_in_doubt(series, fit_warnings)]
    runs_with_regret = {run for run in records if runs.figure_of(records[run]) == "regret"}

    with paper_style():
        seeing_section = seeing.section(results, fit_rows)
        sweep_section, chance_charts, remaining = sweeps.section(results, records, fit_warnings)
        is_swept = bool(sweep_section.parts)
        sections = [
            answer.section(results, target_rows, chance_charts),
            on_target.section(results, target_rows, is_swept),
            posterior.section(all_series, fit_warnings, records),
            seeing_section,
            findings.section(results, trusted_series),
            *experiments.sections(results, records),
            sweep_section,
            *_gaps_and_rankings(remaining, trusted_series, records),
            metrics.section(results, is_swept),
            by_epoch.section(results, runs_with_regret),
            plan.section(results, _rows(plans), is_swept),
            fit.section(fit_rows),
            listings.rates(results),
            listings.cells(results),
            listings.optima(results),
            listings.incidents(results),
            listings.diagnoses(results),
            runs.reproduction(records, command),
        ]
    alerts = fit_warnings.alerts() + runs.alerts(records) + listings.alerts(results)
    return _files(runs.heading(records), alerts, sections)


def _rows(table: pa.Table | None) -> list[Row]:
    return [] if table is None else table.to_pylist()


def _is_in_doubt(series: Series, fit_warnings: FitWarnings) -> bool:
    """Tell whether a series ran under truth=posterior, on a fit that has warnings."""
    ranking_at_largest = series[-1]
    has_warnings = bool(fit_warnings.on_instance(ranking_at_largest.instance).rows)
    return has_warnings and posterior.has_spread(ranking_at_largest)


def _gaps_and_rankings(
    instances: list[Instance], all_series: list[Series], records: Mapping[str, Row]
) -> list[Section]:
    """Return the sections on gaps, ranks and gains. Ranks lead if a run asked for their figure."""
    asked_for_ranks = any(runs.figure_of(record) == "ranking" for record in records.values())
    gap_section = gaps.section(instances)
    rank_section = ranking.section(all_series, with_charts=asked_for_ranks)
    gain_section = ranking.gains(all_series)
    if asked_for_ranks:
        return [rank_section, gain_section, gap_section]
    return [gap_section, rank_section, gain_section]


def _files(heading: Lines, alerts: list[Lines], sections: list[Section]) -> dict[str, bytes]:
    """Write the page of the sections that are not empty, and two files for each of its charts."""
    sections = [section for section in sections if section.parts]
    paths = file_paths([chart for section in sections for chart in section.charts])
    files = {"report.html": page.write(heading, alerts, sections, paths)}
    for chart, path in paths.items():
        files[f"{path}.png"] = chart.png
        files[f"{path}.pdf"] = chart.pdf
    return files
