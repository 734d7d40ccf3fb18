"""The report of a run or a sweep: one self-contained page, and its figures as PNG and PDF.

results.py gathers the tables' rows into instances and curves. The modules that `render` calls
turn those into a `Section` each, of text, charts and tables, and page.py lays them out.
"""

from collections.abc import Mapping

import pyarrow as pa

from pipeline.analysis.contests import contests_of
from pipeline.analysis.results import gather
from pipeline.report import page
from pipeline.report.drawing import paper_style
from pipeline.report.parts import Chart, name_files
from pipeline.report.sections import (
    experiments,
    findings,
    gaps,
    listings,
    plan,
    posterior,
    ranking,
    runs,
    sweeps,
)
from pipeline.rows import Row


def render(
    instances: pa.Table,
    summary: pa.Table,
    rates: pa.Table,
    records: Mapping[str, Row],
    command: str | None = None,
    comparisons: pa.Table | None = None,
    plans: pa.Table | None = None,
) -> dict[str, bytes]:
    """The report's files by name. The same arguments give the same bytes.

    `records` maps each run's name to its run.json. A lone run has the name ""; otherwise the tables
    have a column `run`. `command` is a sweep's command line, shown in place of each run's own.
    """
    results = gather(instances.to_pylist(), summary.to_pylist(), rates.to_pylist(), records)
    contests = contests_of(results, comparisons.to_pylist() if comparisons else [])
    ranked = any(runs.report_config(r).get("figure") == "ranking" for r in records.values())
    with paper_style():
        across, alone = sweeps.section(results, records)
        charts = [gaps.section(alone)]
        ranks = [ranking.section(contests, charts=ranked), ranking.gains(contests)]
        sections = [
            posterior.section(contests),
            findings.section(results, contests),
            *experiments.sections(results, records),
            across,
            *(ranks + charts if ranked else charts + ranks),  # what was asked for leads
            plan.section(results, plans.to_pylist() if plans else [], swept=bool(across.parts)),
        ]
    sections += [
        listings.rates(results),
        listings.cells(results),
        listings.optima(results),
        listings.incidents(results),
        listings.diagnoses(results),
        runs.reproduction(records, command),
    ]
    sections = [section for section in sections if section.parts]
    paths = name_files([p for s in sections for p in s.parts if isinstance(p, Chart)])
    alerts = runs.alerts(records) + listings.alerts(results)
    files = {"report.html": page.write(runs.heading(records), alerts, sections, paths)}
    for chart, path in paths.items():
        files |= {f"{path}.png": chart.png, f"{path}.pdf": chart.pdf}
    return files
