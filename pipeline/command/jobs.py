"""Take each job through the driver: its task graph, then its tables, its record and its report."""

import time
from dataclasses import dataclass
from functools import partial

import pyarrow as pa

from pipeline.analysis.comparisons import compare_run
from pipeline.analysis.loading import report_inputs
from pipeline.command import console
from pipeline.command.report import ReportInputs, render_report
from pipeline.graph.driver import Driver, JobSteps
from pipeline.graph.graph import Graph
from pipeline.graph.progress import Progress, work_of
from pipeline.graph.summary import cautions, curves_table, target_rows
from pipeline.setup.workload import Workload
from pipeline.storage import tables
from pipeline.storage.folder import map_in_threads
from pipeline.storage.record import Record, write_record
from pipeline.storage.reports import store_report
from pipeline.storage.store import BlockStore

GRAPH_THREADS = 4  # that set up the jobs' graphs; few, as each has threads of its own for its cells


@dataclass(frozen=True)
class StartedJob:
    """A job whose folder is ready for its blocks."""

    workload: Workload
    store: BlockStore
    record: Record  # its run.json, which is completed when the job ends
    parameters: tables.Columns  # of its instances, in the types that all jobs share


def run_jobs(driver: Driver, jobs: list[StartedJob]) -> None:
    """Run all jobs to their ends on one driver, and show their progress as one."""
    graphs = map_in_threads(
        lambda job: Graph(job.workload, job.store, driver), jobs, threads=GRAPH_THREADS
    )
    for job in jobs:
        console.show_start(job.workload, job.store, job.record["archive"])
    schedules = [schedule for graph in graphs for schedule in graph.schedules]
    progress = Progress(sum(len(job.workload.instances) for job in jobs))

    def on_poll() -> None:
        seconds_left = work_of(schedules).to_do / driver.worker_count
        for graph in graphs:
            graph.seconds_left = seconds_left
        diagnosed = sum(len(graph.outcome.model_facts) for graph in graphs)
        workers = min(driver.worker_count, driver.cluster_cpus)
        progress.update(schedules, diagnosed, workers)

    steps = [_steps(graph, job, progress) for graph, job in zip(graphs, jobs, strict=True)]
    try:
        driver.run(steps, on_poll)
    finally:
        progress.close()


def _steps(graph: Graph, job: StartedJob, progress: Progress) -> JobSteps:
    """Run one job: simulate, write the tables, complete the record, and print or draw."""
    folder = graph.store.folder
    record = job.record
    group = graph.group
    began = time.monotonic()
    cpu_seconds_before = graph.driver.cpu_seconds()
    yield from graph.steps()
    worker_seconds = graph.driver.cpu_seconds() - cpu_seconds_before

    results: dict[str, pa.Table] = {}
    group.in_thread(partial(_write_tables, graph, job.parameters), on_result=results.update)
    yield from group.wait()

    record.update(_final_entries(graph, time.monotonic() - began, worker_seconds))
    group.in_thread(partial(write_record, folder, record))
    yield from group.wait()

    if graph.workload.job.swept:  # a sweep prints one table, at its end
        console.show_failures(record)
        if graph.config.report.draw == "all":
            group.in_thread(partial(report_inputs, folder), on_result=partial(_draw_report, graph))
            yield from group.wait()
    else:  # the command draws a lone run's report itself, while Ray stops
        progress.close()
        console.show_results(results, {"": record})
        console.show_failures(record)


def _final_entries(graph: Graph, seconds: float, worker_seconds: float) -> Record:
    """Return what run.json says of a job that has ended."""
    outcome = graph.outcome
    return {
        "status": "failed" if outcome.failures else "complete",
        "failures": outcome.failures,
        "cautions": cautions(outcome.summary, outcome.start_shifts, graph.config.long_run),
        "replicas_computed": outcome.replicas_computed,
        "replicas_reused": graph.store.reused,
        "blocks_by_node": outcome.blocks_by_node,
        "seconds": seconds,
        "worker_seconds": worker_seconds,
        "simulating_seconds": outcome.simulating_seconds,
    }


def _write_tables(graph: Graph, parameters: tables.Columns) -> dict[str, pa.Table]:
    """Write every table but the replicas, and return them by name."""
    folder = graph.store.folder
    outcome = graph.outcome
    fits = []
    for instance, facts in outcome.model_facts.items():
        fits += [row | {"instance": instance} for row in facts["fits"]]
    targets = []
    for schedule in graph.completed_schedules():
        targets += list(target_rows(schedule.cell, schedule.totals))
    results = {
        "instances": tables.instances_table(
            graph.workload.instances, outcome.model_facts, parameters
        ),
        "summary": tables.summary_table(outcome.summary),
        "rates": tables.from_rows(outcome.rates, tables.RATES),
        "plans": tables.from_rows(outcome.plans, tables.PLANS),
        "fits": tables.from_rows(fits, tables.FITS),
        "targets": tables.from_rows(targets, tables.TARGETS),
        "curves": curves_table([(done.cell, done.totals) for done in graph.completed_schedules()]),
    }
    results["comparisons"] = compare_run(folder, results["summary"], targets)
    files = {f"{name}.parquet": tables.to_parquet(table) for name, table in results.items()}
    folder.write_each(files)
    return results


def _draw_report(graph: Graph, inputs: ReportInputs) -> None:
    """Have a worker draw a job's report, and then a thread store it."""

    def store(files: dict[str, bytes]) -> None:
        graph.group.in_thread(partial(store_report, graph.store.folder, files))

    graph.group.task(partial(graph.driver.workers.submit, render_report, inputs), on_result=store)
