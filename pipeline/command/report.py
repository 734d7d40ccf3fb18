"""`wcmdp report`: draw the report of a run or a sweep from its stored tables."""

from typing import Any

from tqdm import tqdm

from pipeline.analysis.loading import report_inputs
from pipeline.command import console
from pipeline.errors import UsageError
from pipeline.storage.folder import Folder, map_in_threads
from pipeline.storage.record import SWEEP, find_runs, read_record
from pipeline.storage.reports import PAGE, store_report

ReportInputs = dict[str, Any]  # the arguments of `pipeline.report.render`, by name


def report(arguments: list[str]) -> None:
    if len(arguments) != 1:
        raise UsageError("report takes the folder of a run or a sweep: wcmdp report FOLDER")
    folder = Folder.open(arguments[0])
    _draw(folder)
    if folder.exists(SWEEP):
        # A job that has not ended may still change its tables.
        jobs = [job for job in undrawn_jobs(folder) if read_record(job)["status"] != "running"]
        for job in tqdm(jobs, desc="drawing the jobs", unit="job", leave=False, disable=None):
            _draw(job)
    console.show_report(folder)


def undrawn_jobs(sweep: Folder) -> list[Folder]:
    """Return the folders of a sweep's jobs that have no report."""
    jobs = list(find_runs(sweep).values())
    are_drawn = map_in_threads(lambda job: job.exists(PAGE), jobs)
    return [job for job, is_drawn in zip(jobs, are_drawn, strict=True) if not is_drawn]


def render_report(inputs: ReportInputs) -> dict[str, bytes]:
    """Return the report's files by name. Only here is matplotlib loaded, which is slow."""
    from pipeline.report import render

    return render(**inputs)


def _draw(folder: Folder) -> None:
    store_report(folder, render_report(report_inputs(folder)))
