"""From a config to the cells to simulate. Everything that can be refused early is refused here."""

import hashlib
import json
import math
import pickle
from dataclasses import dataclass, field
from functools import cache
from importlib import metadata
from typing import Any

import wcmdp
from pipeline.errors import UsageError, describe
from pipeline.setup import plugins
from pipeline.setup.config import Config, Job
from pipeline.setup.instances import Instance, build_instances, call, find_target
from pipeline.setup.truth import with_truth
from pipeline.setup.usage import FIGURES

MAX_REPLICAS = 10**9
MAX_CELLS = 200_000
NUMERICAL_PACKAGES = ("numpy", "scipy", "numba", "highspy", "pulp")


@dataclass(frozen=True, eq=False)
class Cell:
    instance: Instance
    model: wcmdp.Model  # the instance's, unless that is drawn for each N
    policy_name: str
    policy: wcmdp.Policy
    n: int
    root_key: str  # equal for cells whose root LPs are the same
    sources: dict[str, str]  # a hash of each module that the workers run
    key: str  # a hash of all that a replica's row depends on

    @property
    def label(self) -> dict[str, Any]:
        return {"instance": self.instance.name, "policy": self.policy_name, "n": self.n}

    def __str__(self) -> str:
        return f"instance {self.instance.name!r}, policy {self.policy_name}, n={self.n}"


@dataclass
class Workload:
    job: Job
    instances: list[Instance]
    cells: list[Cell] = field(default_factory=list)
    skipped: list[dict[str, str]] = field(default_factory=list)  # instance, policy, reason

    @property
    def config(self) -> Config:
        return self.job.config

    @property
    def keys(self) -> set[str]:
        return {cell.key for cell in self.cells}

    @property
    def plugins(self) -> set[str]:
        settings = [instance.settings for instance in self.instances]
        return plugins.plugin_modules([self.config.policy, self.config.truth, *settings])


@cache
def versions() -> dict[str, str]:
    """What a row's numbers can depend on. An edited checkout counts as another version."""
    return {
        "wcmdp": wcmdp.__version__,
        "wcmdp source": plugins.source_digest("wcmdp")[:16],
        **{name: metadata.version(name) for name in NUMERICAL_PACKAGES},
    }


def make_workload(job: Job) -> Workload:
    config = job.config
    check_options(config)
    plugins.make_importable(job.config_dirs)
    policies = build_policies(config)
    workload = Workload(job, with_truth(build_instances(job), config))
    wcmdp.Problem(wcmdp.families.two_state(), 1, config.solver)  # refuses an unknown solver
    for instance in workload.instances:
        usable = {name: p for name, p in policies.items() if _applies(workload, instance, name, p)}
        sizes = _sizes(config, instance) if usable else []
        if len(workload.cells) + len(sizes) * len(usable) > MAX_CELLS:
            raise UsageError(f"the run has more than {MAX_CELLS:,} cells; split it")
        for n in sizes:
            problem = _size_problem(instance, model := instance.model_at(n), n)
            workload.cells += [
                _make_cell(config, instance, model, *item, problem) for item in usable.items()
            ]
    if policies and not workload.cells:
        raise UsageError(f"no policy applies: {workload.skipped[0]['reason']}")
    return workload


def _size_problem(instance: Instance, model: wcmdp.Model, n: int) -> wcmdp.Problem:
    try:
        return wcmdp.Problem(model, n)
    except wcmdp.NotApplicableError as error:
        raise UsageError(f"instance {instance.name!r}, n={n}: {error}") from None
    except ValueError as error:
        raise UsageError(describe(error)) from None


def check_options(config: Config) -> None:
    ranges: dict[str, tuple[Any, float, float]] = {
        "replicas": (config.replicas, 1, MAX_REPLICAS),
        "max_replicas": (config.max_replicas, 1, MAX_REPLICAS),
        "seed": (config.seed, 0, 2**63 - 1),
        "precision": (config.precision, 1e-6, 1),
        "ray.num_cpus": (config.ray.num_cpus, 1, math.inf),
        "ray.block_size": (config.ray.block_size, 1, 10**6),
        "ray.block_seconds": (config.ray.block_seconds, 0, 3600),
    }
    for name, most in config.replicas_by_policy.items():
        ranges[f"replicas_by_policy.{name}"] = (most, 1, MAX_REPLICAS)
    for name, (value, low, high) in ranges.items():
        if value is not None and not low <= value <= high:
            side = f"at most {high:,}" if value > high else f"at least {low:g}"
            raise UsageError(f"{name} is {value}; it must be {side}")
    if config.precision is not None and config.max_replicas < config.replicas:
        raise UsageError(f"max_replicas is {config.max_replicas}, below replicas={config.replicas}")
    if unknown := config.n_by_instance.keys() - config.instances.keys():
        raise UsageError(f"n_by_instance has {min(unknown)!r}, which is not in instances")
    if config.inapplicable not in ("error", "skip"):
        raise UsageError(f"inapplicable is {config.inapplicable!r}; choose from error, skip")
    if config.report.figure not in (None, *FIGURES):
        raise UsageError(
            f"report.figure is {config.report.figure!r}; choose from {', '.join(FIGURES)}"
        )


def build_policies(config: Config) -> dict[str, wcmdp.Policy]:
    if "_target_" in config.policy:
        raise UsageError(
            "a policy's YAML must put its settings under its name: `name: {_target_: …}`"
        )
    policies = {}
    for name, settings in sorted(config.policy.items()):
        where = f"policy.{name}"
        policies[name] = call(where, find_target(where, settings), settings)
        try:
            pickle.dumps(policies[name])
        except Exception as error:
            raise UsageError(f"{where} cannot be sent to a worker: {describe(error)}") from None
    return policies


def _applies(workload: Workload, instance: Instance, name: str, policy: wcmdp.Policy) -> bool:
    try:
        wcmdp.check_policy(policy, instance.model)
    except Exception as error:
        is_unfit = isinstance(error, wcmdp.NotApplicableError)
        is_alone = len(workload.config.policy) == 1
        if is_unfit and name in workload.config.where_applicable and not is_alone:
            return False
        if workload.config.inapplicable == "error" or not is_unfit:
            raise UsageError(f"policy {name} on {instance.name!r}: {describe(error)}") from None
        workload.skipped.append({"instance": instance.name, "policy": name, "reason": str(error)})
        return False
    return True


def _sizes(config: Config, instance: Instance) -> list[int]:
    sizes = config.n
    if sizes is None:
        every = [n for listed in config.n_by_instance.values() for n in _listed(listed)]
        sizes = config.n_by_instance.get(instance.naming.entry or "", every)
    for n in _listed(sizes) or [sizes]:
        if isinstance(n, bool) or not isinstance(n, int | float) or n % 1:
            raise UsageError(f"n has {n!r}; expected whole numbers, as in 'n=[20,100]'")
    return sorted({int(n) for n in _listed(sizes)})


def _listed(value: Any) -> list[Any]:
    return value if isinstance(value, list) else [value]


def _make_cell(
    config: Config,
    instance: Instance,
    model: wcmdp.Model,
    name: str,
    policy: wcmdp.Policy,
    problem: wcmdp.Problem,
) -> Cell:
    settings = config.policy[name]
    own = plugins.plugin_modules(settings)
    sources = {module: plugins.source_digest(module) for module in sorted({"wcmdp", *own})}
    facts = [
        [instance.name, model.digest, model.states, model.actions, model.resources],
        instance.world.key(model),
        {
            module: plugins.source_digest(module)
            for module in plugins.plugin_modules(instance.settings)
        },
        [name, settings, sources, problem.n, config.seed, config.solver, versions()],
        # A plug-in's constructor may have read data that its settings do not show.
        hashlib.sha256(pickle.dumps(policy)).hexdigest() if own else None,
    ]
    key = hashlib.sha256(json.dumps(facts, sort_keys=True, default=repr).encode()).hexdigest()[:24]
    return Cell(instance, model, name, policy, problem.n, problem.model.digest, sources, key)
