"""A job's course through the driver: its graph, then its tables, its record and its report."""

import time
from functools import partial
from typing import Any

from pipeline.analysis.comparisons import compare_run
from pipeline.analysis.loading import report_inputs
from pipeline.command import console
from pipeline.graph.driver import Driver, Job
from pipeline.graph.graph import Graph
from pipeline.graph.progress import Progress, work_of
from pipeline.graph.summary import target_rows
from pipeline.rows import Row
from pipeline.setup.workload import Workload
from pipeline.storage import record, tables
from pipeline.storage.folder import side_by_side
from pipeline.storage.reports import store_report
from pipeline.storage.store import BlockStore


def run_jobs(
    driver: Driver, workloads: list[Workload], stores: list[BlockStore], records: list[Row]
) -> None:
    jobs = zip(workloads, stores, strict=True)
    graphs = side_by_side(lambda job: Graph(job[0], job[1], driver), jobs, threads=4)
    for graph, entry in zip(graphs, records, strict=True):
        console.show_start(graph.workload, graph.store, entry["archive"])
    schedules = [schedule for graph in graphs for schedule in graph.schedules]
    progress = Progress(sum(len(workload.instances) for workload in workloads))

    def on_poll() -> None:
        seconds_left = work_of(schedules)[1] / driver.size
        for graph in graphs:
            graph.seconds_left = seconds_left
        diagnosed = sum(len(graph.outcome.model_facts) for graph in graphs)
        progress.update(schedules, diagnosed, min(driver.size, driver.cpus))

    try:
        driver.run(map(partial(_course, progress), graphs, records), on_poll)
    finally:
        progress.close()


def _course(progress: Progress, graph: Graph, entry: Row) -> Job:
    folder, outcome, alone = graph.store.folder, graph.outcome, not graph.workload.job.swept
    began, available, results = time.monotonic(), graph.driver.cpu_seconds(), dict[str, Any]()
    yield from graph.steps()
    available = graph.driver.cpu_seconds() - available
    graph.chore(partial(_write_tables, graph), results.update)
    yield from graph.wait()
    entry |= {
        "status": "failed" if outcome.failures else "complete",
        "failures": outcome.failures,
        "replicas_computed": outcome.computed,
        "replicas_reused": graph.store.reused,
        "blocks_by_node": outcome.blocks_by_node,
        "seconds": time.monotonic() - began,
        "worker_seconds": available,
        "simulating_seconds": outcome.simulating_seconds,
    }
    graph.chore(partial(record.write_record, folder, entry), lambda _: None)
    yield from graph.wait()
    if alone:  # a sweep prints one table, at its end
        progress.close()
        console.show_results(results, {"": entry})
    console.show_failures(entry)
    if not alone:  # the command's own report is drawn by the driver, while Ray stops
        graph.chore(partial(report_inputs, folder), partial(_draw, graph))
    yield from graph.wait()


def _write_tables(graph: Graph) -> dict[str, Any]:
    folder, outcome = graph.store.folder, graph.outcome
    facts = outcome.model_facts.items()
    fits = [row | {"instance": name} for name, own in facts for row in own["fits"]]
    done = [schedule for schedule in graph.schedules if not schedule.failed]
    targets = [row for own in done for row in target_rows(own.cell, own.totals)]
    results = {
        "instances": tables.instances_table(graph.workload.instances, outcome.model_facts),
        "summary": tables.summary_table(outcome.summary),
        "rates": tables.from_rows(outcome.rates, tables.RATES),
        "plans": tables.from_rows(outcome.plans, tables.PLANS),
        "fits": tables.from_rows(fits, tables.FITS),
        "targets": tables.from_rows(targets, tables.TARGETS),
    }
    results["comparisons"] = compare_run(folder, results["summary"])
    files = [(f"{name}.parquet", tables.to_parquet(table)) for name, table in results.items()]
    side_by_side(lambda file: folder.write(*file), files)
    return results


def _draw(graph: Graph, inputs: dict[str, Any]) -> None:
    store = partial(store_report, graph.store.folder)
    graph.task(
        partial(graph.submit, _render, inputs),
        lambda files: graph.chore(partial(store, files), lambda _: None),
    )


def _render(inputs: dict[str, Any]) -> dict[str, bytes]:
    from pipeline.report import render

    return render(**inputs)
