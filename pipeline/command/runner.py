"""Carry out the jobs of one command: check them all, start Ray once, run each, write its tables."""

import hashlib
import os
import re
import time
from contextlib import ExitStack
from datetime import datetime
from functools import partial
from typing import Any

from pipeline.analysis.comparisons import compare_run
from pipeline.analysis.loading import load_from
from pipeline.command import console
from pipeline.command.record import new_record
from pipeline.errors import UsageError
from pipeline.graph import cluster
from pipeline.graph.progress import Progress
from pipeline.setup.config import Job
from pipeline.setup.usage import command_line
from pipeline.setup.workload import Workload, make_workload
from pipeline.storage import record, tables
from pipeline.storage.folder import Folder
from pipeline.storage.lock import locked
from pipeline.storage.record import RUN, SWEEP, find_runs, read_record
from pipeline.storage.reports import store_report
from pipeline.storage.store import BlockStore, inherit


class Command:
    """The checked workloads of a command line, and the folder of each."""

    def __init__(self, jobs: list[Job], arguments: list[str]) -> None:
        self.workloads = [make_workload(job) for job in jobs]
        if len({(job.config.ray.address, job.config.ray.num_cpus) for job in jobs}) > 1:
            raise UsageError("ray.address and ray.num_cpus cannot be swept: Ray starts once")
        if len({job.out for job in jobs}) > 1:
            raise UsageError("out cannot vary in a sweep; each job gets a subfolder of it")
        out = jobs[0].out or f"outputs/{datetime.now():%Y-%m-%d_%H-%M-%S}_{os.urandom(2).hex()}"
        self.out, self.swept = Folder.open(out), jobs[0].swept
        self.names = job_names(jobs) if self.swept else [""]
        self.started = False
        self.line = command_line(arguments)
        self.resume_line = command_line(_with_out(arguments, out))

    def run(self) -> bool:
        """Whether every task succeeded."""
        folders = [self.out / name for name in self.names] if self.swept else [self.out]
        with ExitStack() as stack:
            if self.swept:
                record.check_folder(self.out, SWEEP)
                stack.enter_context(locked(self.out))
            for folder in folders:
                record.check_folder(folder, RUN)
                stack.enter_context(locked(folder))
            modules = set().union(*(workload.plugins for workload in self.workloads))
            stack.enter_context(cluster.connect(self.workloads[0].config.ray, modules))

            self.started = True
            records = [new_record(workload) for workload in self.workloads]
            if self.swept:
                self._begin_sweep(records)
            # Every folder is cleared of other runs' rows before any job can be interrupted.
            stores = [_begin(*job) for job in zip(self.workloads, folders, records, strict=True)]
            for workload, store, entry in zip(self.workloads, stores, records, strict=True):
                _run_job(workload, store, entry)
        if self.swept:
            inputs = report_inputs(self.out)
            console.show_results(inputs, inputs["records"])
            write_report(self.out, inputs)
            console.show_report(self.out)
        return not any(entry["failures"] for entry in records)

    def _begin_sweep(self, records: list[dict[str, Any]]) -> None:
        sweep = {
            "format_version": tables.FORMAT_VERSION,
            "command": self.line,
            "jobs": self.names,
            "fingerprint": sorted(entry["fingerprint"] for entry in records),
        }
        if archive := record.begin(self.out, sweep, SWEEP):
            console.note(f"The earlier sweep's report and other jobs are kept in {archive}.")
        inherit(self.out, {n: w.keys for n, w in zip(self.names, self.workloads, strict=True)})


def report(arguments: list[str]) -> None:
    """`wcmdp report FOLDER`."""
    if len(arguments) != 1:
        raise UsageError("report takes the folder of a run or a sweep: wcmdp report FOLDER")
    folder = Folder.open(arguments[0])
    write_report(folder)
    console.show_report(folder)


def write_report(folder: Folder, inputs: dict[str, Any] | None = None) -> None:
    """Build the report of a run or a sweep from its stored tables."""
    from pipeline.report import render

    store_report(folder, render(**(inputs or report_inputs(folder))))


def report_inputs(folder: Folder) -> dict[str, Any]:
    runs = find_runs(folder)
    sweep = read_record(folder, SWEEP) if folder.exists(SWEEP) else None
    return {
        **{name: load_from(runs, name) for name in tables.SCHEMAS if name != "replicas"},
        "records": {name: read_record(run) for name, run in runs.items()},
        "command": sweep and sweep["command"],
    }


def job_names(jobs: list[Job]) -> list[str]:
    """Folder names made of the swept values, so that they do not depend on the sweep's order."""
    shared = set.intersection(*(set(job.overrides) for job in jobs))
    names = []
    for job in jobs:
        text = ",".join(sorted(set(job.overrides) - shared)) or "job"
        # `=` would make dataset readers take the folder for a partition.
        name = re.sub(r"[^A-Za-z0-9_.,-]+", "-", text).strip("-.")[:80]
        if name != text.replace("=", "-") or name != name.lower():
            name += "-" + hashlib.sha256(text.encode()).hexdigest()[:8]
        names.append(name)
    if len(set(names)) < len(names):
        raise UsageError("the sweep has the same job twice")
    return names


def _with_out(arguments: list[str], out: str) -> list[str]:
    """Arguments that name this very folder, which one named after the time would not do again."""
    typed = [word for word in arguments if word.lstrip("+").startswith("out=")]
    if typed and not re.search(r"\$\{|^\+*out=(null)?$", typed[-1]):
        return arguments
    return [*(word for word in arguments if word not in typed), f"out={out}"]


def _begin(workload: Workload, folder: Folder, entry: dict[str, Any]) -> BlockStore:
    entry["archive"] = record.begin(folder, entry)
    return BlockStore(folder, workload.keys)


def _run_job(workload: Workload, store: BlockStore, entry: dict[str, Any]) -> None:
    import ray

    from pipeline.graph.graph import Graph, submit

    folder, began = store.folder, time.monotonic()
    graph = Graph(workload, store)
    console.show_start(workload, store, entry["archive"])
    progress = Progress(len(workload.instances))
    try:
        outcome = graph.run(progress)
    finally:
        progress.close()

    results = {
        "instances": tables.instances_table(workload.instances, outcome.model_facts),
        "summary": tables.from_rows(outcome.summary, tables.SUMMARY),
        "rates": tables.from_rows(outcome.rates, tables.RATES),
        "plans": tables.from_rows(outcome.plans, tables.PLANS),
    }
    results["comparisons"] = compare_run(folder, results["summary"])
    for name, table in results.items():
        folder.write(f"{name}.parquet", tables.to_parquet(table))
    entry |= {
        "status": "failed" if outcome.failures else "complete",
        "failures": outcome.failures,
        "replicas_computed": outcome.computed,
        "replicas_reused": store.reused,
        "blocks_by_node": outcome.blocks_by_node,
        "seconds": time.monotonic() - began,
        "worker_seconds": outcome.worker_seconds,
        "simulating_seconds": outcome.simulating_seconds,
    }
    record.write_record(folder, entry)
    if not workload.job.swept:  # a sweep prints one table, at its end
        console.show_results(results, {"": entry})
    console.show_failures(entry)
    # In a list, so that the report does not wait for it before it starts on its other figures.
    beside = graph.workers > 1 and not workload.config.grid
    plans = [submit(_draw_plans, results, entry)] if beside else []
    store_report(folder, ray.get(submit(_render, results, entry, plans)))
    if not workload.job.swept:
        console.show_report(folder)


def _draw_plans(results: dict[str, Any], entry: dict[str, Any]) -> Any:
    from pipeline.report import plan_section

    return plan_section(results, {"": entry})


def _render(results: dict[str, Any], entry: dict[str, Any], plans: list[Any]) -> dict[str, bytes]:
    import ray

    from pipeline.report import render  # matplotlib loads on the workers only

    drawn: Any = partial(ray.get, *plans) if plans else None
    return render(**results, records={"": entry}, drawn_plans=drawn)
