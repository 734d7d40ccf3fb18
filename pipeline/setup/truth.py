"""`truth=`: the model that moves the arms, where it is not the one that the policies plan on."""

import hashlib
import json
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

from hydra.utils import instantiate

import wcmdp
from pipeline.errors import UsageError, describe
from pipeline.setup import plugins
from pipeline.setup.config import Config
from pipeline.setup.instances import Instance, call, find_target
from pipeline.setup.varied import is_drawn
from wcmdp.environments import world_of
from wcmdp.environments.drawn_truth import DrawnTruth
from wcmdp.environments.world import World


@dataclass(frozen=True)
class Family:
    """A family with all its parameters but the seed. It can be sent to a worker."""

    target: Callable[..., wcmdp.Model]
    arguments: dict[str, Any]  # one that is a `Family` gets the seed too, as within `repeated`
    sources: dict[str, str]  # a hash of each plug-in that the run's keys vouch for

    def __call__(self, seed: int) -> wcmdp.Model:
        arguments = dict(self.arguments)
        for name, value in self.arguments.items():
            if isinstance(value, Family):
                arguments[name] = value(seed)
            elif name == "seed" and value is None:
                arguments[name] = seed
        model = self.target(**arguments)
        if self.sources:
            plugins.check_sources(self.sources)
        return model


def with_truth(instances: list[Instance], config: Config) -> list[Instance]:
    """The instances, each with the world that `truth=` asks for."""
    if config.truth is None:
        return instances
    world = _world(config.truth)
    if config.optimum and not world.has_one_truth:
        setting = "truth=posterior" if config.truth == "posterior" else "truth.seed=null"
        raise UsageError(f"optimum=true needs one true model, but {setting} draws many")
    result = []
    for instance in instances:
        try:
            model, fitted_world = world.fitted_to(instance.model)
            result.append(replace(instance, model=model, world=fitted_world))
        except ValueError as error:
            raise UsageError(f"truth does not fit {instance.name!r}: {describe(error)}") from None
    return result


def _world(truth: str | dict[str, Any]) -> World:
    if truth == "posterior":
        return world_of("posterior")
    if isinstance(truth, dict) and is_drawn(truth):
        return _drawn_world(truth)
    return world_of(_model(truth))


def _model(truth: str | dict[str, Any]) -> wcmdp.Model:
    """The model in a file, or the one that a family's settings give."""
    settings = truth
    if isinstance(settings, str):
        settings = {"_target_": "wcmdp.families.file", "path": settings}
    return _checked(call("truth", find_target("truth", settings), settings))


def _checked(model: object) -> wcmdp.Model:
    if not isinstance(model, wcmdp.Model):
        raise UsageError(f"truth is a {type(model).__name__}, not a Model")
    return model


def _drawn_world(settings: dict[str, Any]) -> World:
    sources = {module: plugins.source_digest(module) for module in plugins.plugin_modules(settings)}
    family = call("truth", lambda: _family(settings, sources), {})
    # One draw vouches for any data that the family reads, which its settings do not show.
    sample, again = (_checked(call("truth", family, {"seed": 0})) for _ in range(2))
    if sample.digest != again.digest:
        raise UsageError("truth gave two models for one seed; it must draw from that seed alone")
    text = json.dumps([settings, sources, sample.digest], sort_keys=True, default=repr)
    return DrawnTruth(family, fingerprint=hashlib.sha256(text.encode()).hexdigest())


def _family(settings: dict[str, Any], sources: dict[str, str]) -> Family:
    arguments = {name: value for name, value in settings.items() if name != "_target_"}
    for name, value in arguments.items():
        if isinstance(value, dict) and is_drawn(value):
            arguments[name] = _family(value, {})
        elif isinstance(value, dict) and "_target_" in value:
            arguments[name] = instantiate(value, _convert_="all")
    return Family(find_target("truth", settings), arguments, sources)
