"""From the config's `model`, `instances` and `grid` to named, checked models."""

import inspect
import itertools
import math
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any

from hydra.errors import InstantiationException
from hydra.utils import instantiate

import wcmdp
from pipeline.errors import UsageError, describe
from pipeline.setup.config import MAX_INSTANCES, Job
from pipeline.setup.varied import Name, Settings, entries_of, source_of
from wcmdp.environments.world import World

# Where every arm is its own type, the model depends on N. That of so many arms is diagnosed.
DIAGNOSED_ARMS = 100


@dataclass(frozen=True)
class Instance:
    """A model with all its parameters set."""

    name: str
    naming: Name
    family: str
    settings: dict[str, Any]  # `_target_` and the parameters
    model: wcmdp.Model  # if every arm is its own type, of the first DIAGNOSED_ARMS
    world: World = field(default_factory=World)

    @property
    def per_arm(self) -> bool:
        """Whether every arm is its own type."""
        return _is_per_arm(self.settings)

    @property
    def parameters(self) -> dict[str, Any]:
        return _without_target(self.settings)

    def model_at(self, n: int) -> wcmdp.Model:
        """Return the model for a population of n arms."""
        if not self.per_arm:
            return self.model
        return call(f"n={n}", wcmdp.families.heterogeneous, self.settings | {"types": n})


def build_instances(job: Job) -> list[Instance]:
    """Return each of the job's models at each point of its grid. No name comes twice."""
    entries = entries_of(vars(job.config))
    if not entries:
        raise UsageError("there is nothing to run: give model= or experiment=")
    _check_grid(job, len(entries))
    by_name = {}
    for entry, settings in entries.items():
        for instance in _instances_of(entry, settings, job):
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


def _instances_of(entry: str | None, settings: dict[str, Any], job: Job) -> Iterator[Instance]:
    """Yield one model at each point of the grid. `entry` is its key in `instances`, if any."""
    where = "model" if entry is None else f"instances.{entry}"
    target = find_target(where, settings)
    family = settings["_target_"].rpartition(".")[2]
    defaults = _defaults_of(target)
    keys_in_name = _keys_in_name(entry, settings, defaults, job)
    grid = job.config.grid
    for values in itertools.product(*grid.values()):
        arguments = settings | dict(zip(grid, values, strict=True))
        full_settings = defaults | arguments
        if _is_per_arm(full_settings):
            arguments["types"] = DIAGNOSED_ARMS
        model = call(where, target, arguments)
        if not isinstance(model, wcmdp.Model):
            raise UsageError(f"{where}: {family} returned {type(model).__name__}, not a Model")
        title = entry or model.name or family
        naming = Name(entry, title, {key: full_settings.get(key) for key in keys_in_name})
        yield Instance(naming.text(), naming, family, full_settings, model)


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


def _is_per_arm(settings: Settings) -> bool:
    return settings["_target_"] == "wcmdp.families.heterogeneous" and settings["types"] is None


def _without_target(settings: Settings) -> dict[str, Any]:
    return {key: value for key, value in settings.items() if key != "_target_"}


def _root_cause(error: BaseException) -> BaseException:
    while error.__cause__:
        error = error.__cause__
    return error
