"""From the config's `model`, `instances` and `grid` to named, checked models."""

import inspect
import itertools
import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

from hydra.errors import InstantiationException
from hydra.utils import instantiate

import wcmdp
from pipeline.errors import UsageError, describe
from pipeline.setup.config import MAX_INSTANCES, Job
from pipeline.setup.varied import Name, entries_of, source_of
from wcmdp.environments.world import World

DIAGNOSED_ARMS = 100


@dataclass(frozen=True)
class Instance:
    name: str
    naming: Name
    family: str
    settings: dict[str, Any]  # `_target_` and the parameters
    model: wcmdp.Model  # if every arm is its own type, of the first DIAGNOSED_ARMS
    world: World = field(default_factory=World)

    @property
    def per_arm(self) -> bool:
        return _is_per_arm(self.settings)

    def model_at(self, n: int) -> wcmdp.Model:
        if not self.per_arm:
            return self.model
        return call(f"n={n}", wcmdp.families.heterogeneous, self.settings | {"types": n})

    @property
    def parameters(self) -> dict[str, Any]:
        return {key: value for key, value in self.settings.items() if key != "_target_"}


def build_instances(job: Job) -> list[Instance]:
    config = job.config
    entries = entries_of(vars(config))
    if not entries:
        raise UsageError("there is nothing to run: give model= or experiment=")
    for key, values in config.grid.items():
        if not isinstance(values, list) or not values:
            raise UsageError(f"grid.{key} is {values!r}; expected a list of values")
        for given in job.overrides:
            if re.match(rf"\+*(model|instances\.\w+)\.{re.escape(key)}=", given):
                raise UsageError(
                    f"{given} would be ignored, as the grid sets {key}; set grid.{key}"
                )
    if (count := len(entries) * math.prod(map(len, config.grid.values()))) > MAX_INSTANCES:
        raise UsageError(f"grid makes {count:,} instances; the limit is {MAX_INSTANCES:,}")
    built = {
        instance.name: instance
        for entry, settings in entries.items()
        for instance in _expand(entry, settings, job)
    }
    return list(built.values())


def find_target(where: str, settings: Any) -> Any:
    """The function or class that `settings` names."""
    if not isinstance(settings, dict) or not isinstance(settings.get("_target_"), str):
        raise UsageError(f"{where} has no _target_ that names a function or class")
    try:
        return instantiate({"_target_": settings["_target_"], "_partial_": True}).func
    except InstantiationException as error:
        cause: BaseException = error
        while cause.__cause__:
            cause = cause.__cause__
        raise UsageError(
            f"{where}: cannot load {settings['_target_']}: {describe(cause)}"
        ) from None


def call(where: str, target: Any, settings: dict[str, Any]) -> Any:
    """Call a family or a policy's class. Whatever it raises becomes one line."""
    arguments = {key: value for key, value in settings.items() if key != "_target_"}
    try:
        for key, value in arguments.items():
            if isinstance(value, dict) and "_target_" in value:
                arguments[key] = instantiate(value, _convert_="all")
        return target(**arguments)
    except Exception as error:
        raise UsageError(f"{where}: {describe(error)}") from None


def _expand(entry: str | None, settings: Any, job: Job) -> Iterator[Instance]:
    where = "model" if entry is None else f"instances.{entry}"
    target = find_target(where, settings)
    family = settings["_target_"].rpartition(".")[2]
    defaults = {
        key: _plain(parameter.default)
        for key, parameter in inspect.signature(target).parameters.items()
        if parameter.default is not parameter.empty
    }
    # A lone model is named by what was changed, and any model by what is swept.
    changed = [] if entry else [k for k, v in settings.items() if defaults.get(k, ...) != v]
    named = {*changed, *job.varied.get(source_of(entry, settings), ())}
    named -= {"_target_", "path"}  # a file's model has its name
    grid = job.config.grid
    for values in itertools.product(*grid.values()):
        point = dict(zip(grid, values, strict=True))
        chosen = defaults | settings | point
        types = {"types": DIAGNOSED_ARMS} if _is_per_arm(chosen) else {}
        model = call(where, target, settings | point | types)
        if not isinstance(model, wcmdp.Model):
            raise UsageError(f"{where}: {family} returned {type(model).__name__}, not a Model")
        shown = {key: chosen.get(key) for key in sorted({*named, *point})}
        naming = Name(entry, entry or model.name or family, shown)
        yield Instance(naming.text(), naming, family, chosen, model)


def _is_per_arm(settings: dict[str, Any]) -> bool:
    return settings["_target_"] == "wcmdp.families.heterogeneous" and settings["types"] is None


def _plain(value: Any) -> Any:
    """A default as a config would give it, with lists for tuples and arrays."""
    value = value.tolist() if hasattr(value, "tolist") else value
    return [_plain(item) for item in value] if isinstance(value, tuple | list) else value
