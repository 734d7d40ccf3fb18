"""Carry out the jobs of one command: check them all, start Ray once, and run them as one graph."""

import time
from contextlib import ExitStack
from importlib import import_module

import pyarrow as pa

import wcmdp
from pipeline.analysis.loading import report_inputs
from pipeline.command import console
from pipeline.command.folder_names import default_folder, job_names, resume_arguments
from pipeline.command.jobs import StartedJob, run_jobs
from pipeline.command.record import new_record, new_sweep_record
from pipeline.command.report import render_report, undrawn_jobs
from pipeline.errors import UsageError
from pipeline.graph import cluster
from pipeline.graph.driver import Driver
from pipeline.graph.rehearsal import rehearsing
from pipeline.setup.config import Job
from pipeline.setup.usage import command_line
from pipeline.setup.workload import Workload, make_workload
from pipeline.storage.folder import Folder, map_in_threads
from pipeline.storage.lock import locked_all
from pipeline.storage.record import RUN, SWEEP, Record, begin, check_folder, repeats_complete_run
from pipeline.storage.reports import remove_report, store_report
from pipeline.storage.store import BlockStore, inherit_blocks
from pipeline.storage.tables import Columns, parameter_columns
from wcmdp.lp.out_of_reach import out_of_reach


class Command:
    """The checked workloads of a command line, and the folder of each."""

    def __init__(self, jobs: list[Job], arguments: list[str]) -> None:
        self.workloads = [make_workload(job) for job in jobs]
        self.parameters = parameter_columns([workload.instances for workload in self.workloads])
        self._ray_config = jobs[0].config.ray
        cluster.check(self._ray_config)
        _check_shared_options(jobs)
        out = jobs[0].out or default_folder(jobs[0], arguments)
        self.out = Folder.open(out)
        self.swept = jobs[0].swept
        self.names = job_names(jobs) if self.swept else [""]  # of the jobs' subfolders
        self._folders = [self.out / name for name in self.names] if self.swept else [self.out]
        self._arguments = arguments
        self._draws = jobs[0].config.report.draw != "none"
        self.resume_line = command_line(resume_arguments(arguments, out))
        self.started = False  # whether the folders are locked and the workers are there

    def run(self) -> bool:
        """Run all jobs and write the report. Say whether every task succeeded."""
        with ExitStack() as locks, ExitStack() as connection:
            self._lock_folders(locks)
            if cluster.uses_ray(self._ray_config) and not cluster.address_of(self._ray_config):
                connection.enter_context(rehearsing(self.workloads))
            _warn_of_unreachable_targets(self.workloads)
            plugins = set().union(*(workload.plugins for workload in self.workloads))
            workers = connection.enter_context(
                cluster.connect(self._ray_config, plugins, self._preload)
            )
            self.started = True

            jobs = self._start_jobs()
            # An embedded Ray has just `num_cpus` workers. On a cluster, that caps the tasks.
            max_tasks = self._ray_config.num_cpus if cluster.address_of(self._ray_config) else None
            began = time.monotonic()
            run_jobs(Driver(workers, max_tasks), jobs)

            with cluster.closing_meanwhile(connection):
                self._sum_up(seconds=time.monotonic() - began)
        console.show_report(self.out, self.swept and bool(undrawn_jobs(self.out)))
        return not any(job.record["failures"] for job in jobs)

    def _preload(self) -> None:
        """Do the slow imports that the end of the run will need."""
        if self._draws:
            import_module("pipeline.report")
            import_module("matplotlib.backends.backend_pdf")
        pa.array([])  # the first array looks for pandas, and loads it

    def _sum_up(self, seconds: float) -> None:
        """Print a sweep's one table, and draw the command's own report."""
        if not (self.swept or self._draws):
            return
        inputs = report_inputs(self.out)
        if self.swept:
            console.show_results(inputs, inputs["records"], seconds)
        if self._draws:
            store_report(self.out, render_report(inputs))

    def _lock_folders(self, locks: ExitStack) -> None:
        if self.swept:
            check_folder(self.out, SWEEP)
        map_in_threads(lambda folder: check_folder(folder, RUN), self._folders)
        folders = [self.out, *self._folders] if self.swept else self._folders
        locks.enter_context(locked_all(folders))

    def _start_jobs(self) -> list[StartedJob]:
        """Clear every folder of other runs' rows, before any job can be interrupted."""
        records = [new_record(workload) for workload in self.workloads]
        repeats = map_in_threads(
            lambda job: repeats_complete_run(*job), zip(self._folders, records, strict=True)
        )
        if self.swept:
            self._start_sweep(records)
            if not all(repeats):
                remove_report(self.out)
        jobs = zip(self.workloads, self._folders, records, repeats, self.parameters, strict=True)
        return map_in_threads(lambda job: _start_job(*job), jobs)

    def _start_sweep(self, job_records: list[Record]) -> None:
        record = new_sweep_record(self._arguments, self.names, job_records)
        archive = begin(self.out, record, SWEEP)
        if archive:
            console.note(f"The earlier sweep's report and other jobs are kept in {archive}.")
        keys = [workload.keys for workload in self.workloads]
        inherit_blocks(self.out, dict(zip(self.names, keys, strict=True)))


def _start_job(
    workload: Workload, folder: Folder, record: Record, is_repeat: bool, parameters: Columns
) -> StartedJob:
    record["archive"] = begin(folder, record)
    if not is_repeat:  # this run may draw none, and an old report must not stand beside new tables
        remove_report(folder)
    return StartedJob(workload, BlockStore(folder, workload.keys), record, parameters)


def _check_shared_options(jobs: list[Job]) -> None:
    """Refuse a sweep over what all its jobs must share."""
    ray_configs = [job.config.ray for job in jobs]
    if len({(ray.enabled, ray.address, ray.num_cpus) for ray in ray_configs}) > 1:
        raise UsageError(
            "ray.enabled, ray.address and ray.num_cpus cannot be swept: Ray starts once"
        )
    if len({job.config.report.draw for job in jobs}) > 1:
        raise UsageError("report.draw cannot be swept")
    if len({job.out for job in jobs}) > 1:
        raise UsageError("out cannot vary in a sweep; each job gets a subfolder of it")


def _warn_of_unreachable_targets(workloads: list[Workload]) -> None:
    """Warn before anything is simulated, and once for each model that several jobs share."""
    with_targets = {}
    for workload in workloads:
        for instance in workload.instances:
            if instance.model.targets:
                key = (instance.name, instance.model.digest)
                with_targets[key] = (instance, workload.config.solver)
    for instance, solver in with_targets.values():
        root = wcmdp.relax(instance.model, solver=solver)
        if why := out_of_reach(instance.model, root, solver):
            console.note(f"wcmdp: warning: on {instance.name}, {why}")
