"""From the config's `model`, `instances` and `grid` to named, checked models."""

import inspect
import itertools
import math
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from typing import Any

from hydra.errors import InstantiationException
from hydra.utils import instantiate

import wcmdp
from pipeline.errors import UsageError, describe
from pipeline.setup.config import MAX_INSTANCES, Config, Job
from pipeline.setup.points import Point, at_size
from pipeline.setup.varied import Name, Settings, entries_of, source_of
from wcmdp.environments.world import World

_Targets = dict[str, Callable[..., Any]]  # the families found so far, as Hydra is slow to find one


@dataclass(frozen=True)
class Instance:
    """A model with all its parameters set.

    One that depends on N has the model, settings and config of a single N. `at` gives the others.
    """

    name: str
    naming: Name
    family: str
    settings: dict[str, Any]  # `_target_` and the parameters
    model: wcmdp.Model
    point: Point
    config: Config  # the job's, with the truth and the policies' settings that hold here
    world: World = field(default_factory=World)

    @property
    def depends_on_n(self) -> bool:
        return self.point.depends_on_n

    @property
    def parameters(self) -> dict[str, Any]:
        return _without_target(self.settings)

    def at(self, n: int) -> "Instance":
        """Return the instance for a population of n arms, as yet without its truth."""
        sized = _instance_at(self.point, n, f"instance {self.name!r}, n={n}", targets={})
        return replace(sized, name=self.name, naming=self.naming)


def build_instances(job: Job) -> list[Instance]:
    """Return each of the job's models at each point of its grid. No name comes twice."""
    entries = entries_of(vars(job.config))
    if not entries:
        raise UsageError("there is nothing to run: give model= or experiment=")
    _check_grid(job, len(entries))
    by_name = {}
    for entry in entries:
        for instance in _instances_of(entry, job):
            by_name[instance.name] = instance
    return list(by_name.values())


def find_target(where: str, settings: object) -> Callable[..., Any]:
    """Return the function or class that `settings` name. A message calls them `where`."""
    if not isinstance(settings, dict) or not isinstance(settings.get("_target_"), str):
        raise UsageError(f"{where} has no _target_ that names a function or class")
    name = settings["_target_"]
    try:
        return instantiate({"_target_": name, "_partial_": True}).func
    except InstantiationException as error:
        raise UsageError(f"{where}: cannot load {name}: {describe(_root_cause(error))}") from None


def call(where: str, target: Callable[..., Any], settings: Settings) -> Any:
    """Call a family or a policy's class with its settings. Whatever it raises becomes one line."""
    arguments = _without_target(settings)
    try:
        for key, value in arguments.items():
            if isinstance(value, dict) and "_target_" in value:
                arguments[key] = instantiate(value, _convert_="all")
        return target(**arguments)
    except Exception as error:
        raise UsageError(f"{where}: {describe(error)}") from None


def _check_grid(job: Job, n_models: int) -> None:
    grid = job.config.grid
    for key, values in grid.items():
        if not isinstance(values, list) or not values:
            raise UsageError(f"grid.{key} is {values!r}; expected a list of values")
        sets_the_key = re.compile(rf"\+*(model|instances\.\w+)\.{re.escape(key)}=")
        for override in job.overrides:
            if sets_the_key.match(override):
                raise UsageError(
                    f"{override} would be ignored, as the grid sets {key}; set grid.{key}"
                )
    count = n_models * math.prod(len(values) for values in grid.values())
    if count > MAX_INSTANCES:
        raise UsageError(f"grid makes {count:,} instances; the limit is {MAX_INSTANCES:,}")


def _instances_of(entry: str | None, job: Job) -> Iterator[Instance]:
    """Yield one model at each point of the grid. `entry` is its key in `instances`, if any."""
    grid = job.config.grid
    where = "model" if entry is None else f"instances.{entry}"
    targets: _Targets = {}
    for values in itertools.product(*grid.values()):
        point = Point(job, entry, dict(zip(grid, values, strict=True)))
        yield _instance_at(point, point.described_n, where, targets)


def _instance_at(point: Point, n: int | None, where: str, targets: _Targets) -> Instance:
    config = point.config_at(n)
    settings = point.settings_in(config)
    name = str(settings.get("_target_")) if isinstance(settings, dict) else ""
    if name not in targets:
        targets[name] = find_target(where, settings)
    target = targets[name]
    family = name.rpartition(".")[2]
    model = call(where, target, at_size(settings, n))
    if not isinstance(model, wcmdp.Model):
        raise UsageError(f"{where}: {family} returned {type(model).__name__}, not a Model")
    defaults = _defaults_of(target)
    naming = _name(point, point.entry or model.name or family, defaults)
    return Instance(naming.text(), naming, family, defaults | settings, model, point, config)


def _name(point: Point, title: str, defaults: Settings) -> Name:
    """A parameter that follows the grid or N stands as it was written, as in `types=${n}`."""
    written = entries_of(vars(point.job.config))[point.entry]
    values = {**defaults, **written, **point.values}
    keys = _keys_in_name(point.entry, written, defaults, point.job)
    return Name(point.entry, title, {key: values.get(key) for key in keys})


def _keys_in_name(entry: str | None, settings: Settings, defaults: Settings, job: Job) -> list[str]:
    """Return the parameters that an instance's name shows.

    These are the ones that a sweep or the grid varies. A model without an entry to name it also
    shows those that differ from its family's defaults.
    """
    keys = set(job.varied.get(source_of(entry, settings), ()))
    if not entry:
        keys |= {key for key in settings if key not in defaults or defaults[key] != settings[key]}
    keys -= {"_target_", "path"}  # a file's model has its name
    return sorted(keys | set(job.config.grid))


def _defaults_of(target: Callable[..., Any]) -> dict[str, Any]:
    return {
        name: _as_in_config(parameter.default)
        for name, parameter in inspect.signature(target).parameters.items()
        if parameter.default is not parameter.empty
    }


def _as_in_config(value: object) -> object:
    """Return a default as a config would give it, with lists for tuples and arrays."""
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, tuple | list):
        return [_as_in_config(item) for item in value]
    return value


def _without_target(settings: Settings) -> dict[str, Any]:
    return {key: value for key, value in settings.items() if key != "_target_"}


def _root_cause(error: BaseException) -> BaseException:
    while error.__cause__:
        error = error.__cause__
    return error
