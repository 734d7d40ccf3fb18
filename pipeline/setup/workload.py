"""From a config to the cells to simulate. Everything that can be refused early is refused here."""

import math
import pickle
from dataclasses import dataclass, field
from typing import TypedDict

import wcmdp
from pipeline.errors import UsageError, describe
from pipeline.setup import plugins
from pipeline.setup.cell import Cell, make_cell
from pipeline.setup.config import Config, Job
from pipeline.setup.instances import Instance, build_instances, call, find_target
from pipeline.setup.measures import build_measures, check_long_run
from pipeline.setup.truth import with_truth
from pipeline.setup.usage import FIGURES
from wcmdp.lp.size import check_size
from wcmdp.recorders.standard import Measures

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
    measures: Measures = field(default_factory=Measures)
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
        model_settings = [instance.settings for instance in self.instances]
        config = self.config
        return plugins.plugin_modules(
            [config.policy, config.truth, config.metrics, *model_settings]
        )


def make_workload(job: Job) -> Workload:
    """Check a job's options, build its models and policies, and list its cells."""
    config = job.config
    check_options(config)
    plugins.make_importable(job.config_dirs)
    policies = build_policies(config)
    instances = with_truth(build_instances(job), config)
    wcmdp.Problem(wcmdp.families.two_state(), 1, config.solver)  # refuses an unknown solver

    workload = Workload(job, instances, build_measures(config))
    for instance in instances:
        if not instance.per_arm:
            _check_size(instance.model, config, f"instance {instance.name!r}")
        if applicable := _applicable_policies(workload, instance, policies):
            _add_cells(workload, instance, applicable)
    if policies and not workload.cells:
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
    if config.start not in ("rounded", "drawn"):
        raise UsageError(f"start is {config.start!r}; choose from rounded, drawn")
    if config.inapplicable not in ("error", "skip"):
        raise UsageError(f"inapplicable is {config.inapplicable!r}; choose from error, skip")
    if config.report.draw not in ("all", "top", "none"):
        raise UsageError(f"report.draw is {config.report.draw!r}; choose from all, top, none")
    if config.report.figure not in (None, *FIGURES):
        raise UsageError(
            f"report.figure is {config.report.figure!r}; choose from {', '.join(FIGURES)}"
        )


def build_policies(config: Config) -> dict[str, wcmdp.Policy]:
    """Return the config's policies, sorted by name."""
    if "_target_" in config.policy:
        raise UsageError(
            "a policy's YAML must put its settings under its name: `name: {_target_: …}`"
        )
    policies = {}
    for name, settings in sorted(config.policy.items()):
        where = f"policy.{name}"
        policy = call(where, find_target(where, settings), settings)
        try:
            pickle.dumps(policy)
        except Exception as error:
            raise UsageError(f"{where} cannot be sent to a worker: {describe(error)}") from None
        policies[name] = policy
    return policies


def _check_range(name: str, value: float | None, low: float, high: float) -> None:
    if value is None or low <= value <= high:
        return
    limit = f"at most {high:,}" if value > high else f"at least {low:g}"
    raise UsageError(f"{name} is {value}; it must be {limit}")


def _applicable_policies(
    workload: Workload, instance: Instance, policies: dict[str, wcmdp.Policy]
) -> dict[str, wcmdp.Policy]:
    """Return the policies that apply to an instance.

    The config says what becomes of any other: it is left out silently, listed in the workload's
    `skipped`, or an error.
    """
    config = workload.config
    applicable = {}
    for name, policy in policies.items():
        try:
            wcmdp.check_policy(policy, instance.model)
        except Exception as error:
            may_skip = isinstance(error, wcmdp.NotApplicableError)
            if may_skip and name in config.where_applicable and len(policies) > 1:
                continue
            if not may_skip or config.inapplicable == "error":
                raise UsageError(f"policy {name} on {instance.name!r}: {describe(error)}") from None
            skipped = SkippedPolicy(instance=instance.name, policy=name, reason=str(error))
            workload.skipped.append(skipped)
        else:
            applicable[name] = policy
    return applicable


def _add_cells(workload: Workload, instance: Instance, policies: dict[str, wcmdp.Policy]) -> None:
    """Add a cell for each of the instance's sizes and each of these policies."""
    sizes = _sizes(workload.config, instance)
    if len(workload.cells) + len(sizes) * len(policies) > MAX_CELLS:
        raise UsageError(f"the run has more than {MAX_CELLS:,} cells; split it")
    for n in sizes:
        model = instance.model_at(n)
        if instance.per_arm:
            _check_size(model, workload.config, f"instance {instance.name!r}, n={n}")
        problem = _make_problem(instance, model, n, workload.config.start)
        for name, policy in policies.items():
            cell = make_cell(
                workload.config, instance, model, problem, name, policy, workload.measures
            )
            workload.cells.append(cell)


def _check_size(model: wcmdp.Model, config: Config, where: str) -> None:
    if config.long_run:  # only some policies then solve a finite LP
        check_long_run(config, model, where)
        return
    try:
        check_size(model, config.solver)
    except wcmdp.TooLargeError as error:
        raise UsageError(f"{where}: {error}") from None


def _make_problem(instance: Instance, model: wcmdp.Model, n: int, start: str) -> wcmdp.Problem:
    try:
        return wcmdp.Problem(model, n, start=start)
    except wcmdp.NotApplicableError as error:
        raise UsageError(f"instance {instance.name!r}, n={n}: {error}") from None
    except ValueError as error:
        raise UsageError(describe(error)) from None


def _sizes(config: Config, instance: Instance) -> list[int]:
    """Return the distinct N at which an instance runs, in rising order."""
    sizes = _as_list(_sizes_setting(config, instance))
    if not sizes:
        raise _not_a_size(sizes)
    distinct = set()
    for n in sizes:
        if isinstance(n, bool) or not isinstance(n, int | float) or n % 1:
            raise _not_a_size(n)
        distinct.add(int(n))
    return sorted(distinct)


def _sizes_setting(config: Config, instance: Instance) -> object:
    """Return `n` or, if that is null, the instance's entry in `n_by_instance`.

    An instance without an entry gets the sizes of all that have one.
    """
    if config.n is not None:
        return config.n
    all_sizes = []
    for sizes in config.n_by_instance.values():
        all_sizes += _as_list(sizes)
    return config.n_by_instance.get(instance.naming.entry or "", all_sizes)


def _not_a_size(value: object) -> UsageError:
    return UsageError(f"n has {value!r}; expected whole numbers, as in 'n=[20,100]'")


def _as_list(value: object) -> list[object]:
    return value if isinstance(value, list) else [value]
