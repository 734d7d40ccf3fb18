"""Carry out the jobs of one command: check them all, start Ray once, and run them as one graph."""

import hashlib
import os
import re
import time
from contextlib import ExitStack
from datetime import datetime
from importlib import import_module
from typing import Any

import pyarrow as pa

import wcmdp
from pipeline.analysis.loading import report_inputs
from pipeline.command import console
from pipeline.command.jobs import run_jobs
from pipeline.command.record import new_record
from pipeline.errors import UsageError
from pipeline.graph import cluster
from pipeline.graph.driver import Driver
from pipeline.setup.config import Job
from pipeline.setup.usage import command_line
from pipeline.setup.workload import Workload, make_workload
from pipeline.storage import record, tables
from pipeline.storage.folder import Folder, side_by_side
from pipeline.storage.lock import locked
from pipeline.storage.record import RUN, SWEEP
from pipeline.storage.reports import store_report
from pipeline.storage.store import BlockStore, inherit
from wcmdp.lp.out_of_reach import out_of_reach


class Command:
    """The checked workloads of a command line, and the folder of each."""

    def __init__(self, jobs: list[Job], arguments: list[str]) -> None:
        self.workloads = [make_workload(job) for job in jobs]
        cluster.check(jobs[0].config.ray)
        if len({(r.address, r.num_cpus, r.enabled) for r in (job.config.ray for job in jobs)}) > 1:
            raise UsageError(
                "ray.enabled, ray.address and ray.num_cpus cannot be swept: Ray starts once"
            )
        if len({job.out for job in jobs}) > 1:
            raise UsageError("out cannot vary in a sweep; each job gets a subfolder of it")
        out = jobs[0].out or _new_folder(jobs[0], arguments)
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
            _warn_of_targets(self.workloads)
            modules = set().union(*(workload.plugins for workload in self.workloads))
            settings = self.workloads[0].config.ray
            running = stack.enter_context(ExitStack())
            workers = running.enter_context(cluster.connect(settings, modules, _load_for_the_end))

            self.started = True
            records = [new_record(workload) for workload in self.workloads]
            if self.swept:
                self._begin_sweep(records)
            # Every folder is cleared of other runs' rows before any job can be interrupted.
            jobs = zip(self.workloads, folders, records, strict=True)
            stores = side_by_side(lambda job: _begin(*job), jobs)
            most = settings.num_cpus if cluster.address_of(settings) else None
            began = time.monotonic()
            run_jobs(Driver(workers, most), self.workloads, stores, records)
            with cluster.closing_meanwhile(running):
                inputs = report_inputs(self.out)
                if self.swept:
                    console.show_results(inputs, inputs["records"], time.monotonic() - began)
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


def _warn_of_targets(workloads: list[Workload]) -> None:
    """Before anything is simulated, and once for each model."""
    aimed = {
        (i.name, i.model.digest): (i, w) for w in workloads for i in w.instances if i.model.targets
    }
    for instance, workload in aimed.values():
        model, solver = instance.model, workload.config.solver
        if why := out_of_reach(model, wcmdp.relax(model, solver=solver), solver):
            console.note(f"wcmdp: warning: on {instance.name}, {why}")


def _load_for_the_end() -> None:
    import_module("pipeline.report")
    import_module("matplotlib.backends.backend_pdf")
    pa.array([])  # the first array looks for pandas, and loads it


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


def _new_folder(job: Job, arguments: list[str]) -> str:
    """Named after the time; in a Slurm job, so that it resumes if it is requeued."""
    if job.config.ray.address == "slurm":
        command = hashlib.sha256(repr(arguments).encode()).hexdigest()[:6]
        return f"outputs/slurm-{os.environ.get('SLURM_JOB_ID')}_{command}"
    return f"outputs/{datetime.now():%Y-%m-%d_%H-%M-%S}_{os.urandom(2).hex()}"


def _with_out(arguments: list[str], out: str) -> list[str]:
    """Arguments that name this very folder, which one named after the time would not do again."""
    typed = [word for word in arguments if word.lstrip("+").startswith("out=")]
    if typed and not re.search(r"\$\{|^\+*out=(null)?$", typed[-1]):
        return arguments
    return [*(word for word in arguments if word not in typed), f"out={out}"]


def _begin(workload: Workload, folder: Folder, entry: dict[str, Any]) -> BlockStore:
    entry["archive"] = record.begin(folder, entry)
    return BlockStore(folder, workload.keys)
