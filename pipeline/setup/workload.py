"""From a config to the cells to simulate. Everything that can be refused early is refused here."""

import math
from dataclasses import dataclass, field
from typing import TypedDict

import wcmdp
from pipeline.errors import UsageError, describe
from pipeline.rows import grouped
from pipeline.setup import plugins
from pipeline.setup.cell import Cell, make_cell
from pipeline.setup.config import Config, Job
from pipeline.setup.instances import Instance, build_instances
from pipeline.setup.measures import build_measures, check_long_run
from pipeline.setup.named_files import named_files
from pipeline.setup.policies import BuiltPolicy, PolicyBuilder
from pipeline.setup.truth import with_truth
from pipeline.setup.usage import FIGURES
from pipeline.setup.varied import identity
from wcmdp.lp.size import check_size

MAX_REPLICAS = 10**9  # of one cell; the ten digits in a block's file name must hold it
MAX_CELLS = 200_000  # of one run, as the driver keeps a schedule for each


class SkippedPolicy(TypedDict):
    """A policy that does not apply to an instance, as run.json lists it."""

    instance: str
    policy: str
    reason: str


@dataclass
class Workload:
    """All that one job is to simulate."""

    job: Job
    instances: list[Instance]
    cells: list[Cell] = field(default_factory=list)
    skipped: list[SkippedPolicy] = field(default_factory=list)

    @property
    def config(self) -> Config:
        return self.job.config

    @property
    def keys(self) -> set[str]:
        return {cell.key for cell in self.cells}

    @property
    def plugins(self) -> set[str]:
        """The modules that the workers need, besides this project."""
        settings = {}
        for instance in [*self.instances, *(cell.instance for cell in self.cells)]:
            config = instance.config
            settings[id(instance)] = [
                config.policy,
                config.truth,
                config.metrics,
                instance.settings,
            ]
        return plugins.plugin_modules(list(settings.values()))


def make_workload(job: Job) -> Workload:
    """Check a job's options, build its models and policies, and list its cells."""
    config = job.config
    check_options(config)
    plugins.make_importable(job.config_dirs)
    instances = _with_truths(build_instances(job))
    # This refuses an unknown solver or start.
    wcmdp.Problem(wcmdp.families.two_state(), 1, config.solver, start=config.start)

    workload = Workload(job, instances)
    builder = PolicyBuilder(job.out)
    for instance in instances:
        if instance.depends_on_n and config.policy:
            for n in instance.point.sizes:
                (sized,) = _with_truths([instance.at(n)])
                _add_cells(workload, sized, builder, only_n=n)
        else:
            _add_cells(workload, instance, builder)
    if config.policy and not workload.cells:
        raise UsageError(f"no policy applies: {workload.skipped[0]['reason']}")
    return workload


def check_options(config: Config) -> None:
    """Refuse the values that have the right type but cannot be used."""
    _check_range("replicas", config.replicas, 1, MAX_REPLICAS)
    _check_range("max_replicas", config.max_replicas, 1, MAX_REPLICAS)
    _check_range("seed", config.seed, 0, 2**63 - 1)
    _check_range("precision", config.precision, 1e-6, 1)
    _check_range("ray.num_cpus", config.ray.num_cpus, 1, math.inf)
    _check_range("ray.block_size", config.ray.block_size, 1, 10**6)
    _check_range("ray.block_seconds", config.ray.block_seconds, 0, 3600)
    for name, cap in config.replicas_by_policy.items():
        _check_range(f"replicas_by_policy.{name}", cap, 1, MAX_REPLICAS)
    if config.precision is not None and config.max_replicas < config.replicas:
        raise UsageError(f"max_replicas is {config.max_replicas}, below replicas={config.replicas}")
    if unknown := config.n_by_instance.keys() - config.instances.keys():
        raise UsageError(f"n_by_instance has {min(unknown)!r}, which is not in instances")
    if config.inapplicable not in ("error", "skip"):
        raise UsageError(f"inapplicable is {config.inapplicable!r}; choose from error, skip")
    if config.report.draw not in ("all", "top", "none"):
        raise UsageError(f"report.draw is {config.report.draw!r}; choose from all, top, none")
    if config.report.figure not in (None, *FIGURES):
        raise UsageError(
            f"report.figure is {config.report.figure!r}; choose from {', '.join(FIGURES)}"
        )


def _check_range(name: str, value: float | None, low: float, high: float) -> None:
    if value is None or low <= value <= high:
        return
    limit = f"at most {high:,}" if value > high else f"at least {low:g}"
    raise UsageError(f"{name} is {value}; it must be {limit}")


def _applicable_policies(
    workload: Workload, instance: Instance, policies: list[BuiltPolicy]
) -> list[BuiltPolicy]:
    """Return the policies that apply to an instance.

    The config says what becomes of any other: it is left out silently, listed in the workload's
    `skipped`, or an error.
    """
    config = workload.config
    applicable = []
    for built in policies:
        name = built.name
        try:
            wcmdp.check_policy(built.policy, instance.model)
        except Exception as error:
            may_skip = isinstance(error, wcmdp.NotApplicableError)
            if may_skip and name in config.where_applicable and len(policies) > 1:
                continue
            if not may_skip or config.inapplicable == "error":
                raise UsageError(f"policy {name} on {instance.name!r}: {describe(error)}") from None
            skipped = SkippedPolicy(instance=instance.name, policy=name, reason=str(error))
            if not (instance.depends_on_n and skipped in workload.skipped):
                workload.skipped.append(skipped)
        else:
            applicable.append(built)
    return applicable


def _with_truths(instances: list[Instance]) -> list[Instance]:
    """Give each instance the truth of its own config. Those that have the same one share it."""
    by_name: dict[str, Instance] = {}
    for alike in grouped(instances, lambda instance: identity(instance.config.truth)).values():
        by_name |= {instance.name: instance for instance in with_truth(alike, alike[0].config)}
    return [by_name[instance.name] for instance in instances]


def _add_cells(
    workload: Workload, instance: Instance, builder: PolicyBuilder, only_n: int | None = None
) -> None:
    """Add a cell for each policy that applies, at each of the instance's sizes or at `only_n`."""
    where = f"instance {instance.name!r}" + ("" if only_n is None else f", n={only_n}")
    _check_size(instance.model, workload.config, where)
    policies = _applicable_policies(workload, instance, builder.policies_of(instance.config))
    if not policies:
        return
    sizes = instance.point.sizes if only_n is None else [only_n]
    if len(workload.cells) + len(sizes) * len(policies) > MAX_CELLS:
        raise UsageError(f"the run has more than {MAX_CELLS:,} cells; split it")
    # A family that runs on the driver leaves all that it has read in its model's digest.
    drawn_truth = None if instance.world.has_one_truth else instance.config.truth
    files = named_files([drawn_truth, instance.config.metrics], workload.job.out)
    measures = build_measures(workload.config, instance.config.metrics)
    for n in sizes:
        problem = _make_problem(instance, n, workload.config.start)
        for policy in policies:
            cell = make_cell(workload.config, instance, problem, policy, measures, files)
            workload.cells.append(cell)


def _check_size(model: wcmdp.Model, config: Config, where: str) -> None:
    if config.long_run:  # only some policies then solve a finite LP
        check_long_run(config, model, where)
        return
    try:
        check_size(model, config.solver)
    except wcmdp.TooLargeError as error:
        raise UsageError(f"{where}: {error}") from None


def _make_problem(instance: Instance, n: int, start: str) -> wcmdp.Problem:
    try:
        return wcmdp.Problem(instance.model, n, start=start)
    except wcmdp.NotApplicableError as error:
        raise UsageError(f"instance {instance.name!r}, n={n}: {error}") from None
    except ValueError as error:
        raise UsageError(describe(error)) from None
