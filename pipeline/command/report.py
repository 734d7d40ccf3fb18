"""`wcmdp report`: build the report of a run or a sweep from its stored tables."""

from typing import Any

from pipeline.analysis.loading import report_inputs
from pipeline.command import console
from pipeline.errors import UsageError
from pipeline.storage.folder import Folder
from pipeline.storage.reports import store_report

ReportInputs = dict[str, Any]  # the arguments of `pipeline.report.render`, by name


def report(arguments: list[str]) -> None:
    if len(arguments) != 1:
        raise UsageError("report takes the folder of a run or a sweep: wcmdp report FOLDER")
    folder = Folder.open(arguments[0])
    store_report(folder, render_report(report_inputs(folder)))
    console.show_report(folder)


def render_report(inputs: ReportInputs) -> dict[str, bytes]:
    """Return the report's files by name. Only here is matplotlib loaded, which is slow."""
    from pipeline.report import render

    return render(**inputs)
