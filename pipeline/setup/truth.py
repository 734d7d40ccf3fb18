"""`truth=`: the model that moves the arms, where it is not the one that the policies plan on."""

from dataclasses import replace
from typing import Any

import wcmdp
from pipeline.errors import UsageError, describe
from pipeline.setup.config import Config
from pipeline.setup.instances import Instance, call, find_target
from wcmdp.environments import world_of


def with_truth(instances: list[Instance], config: Config) -> list[Instance]:
    """The instances, each with the world that `truth=` asks for."""
    if config.truth is None:
        return instances
    world = world_of(config.truth if config.truth == "posterior" else _model(config.truth))
    if config.optimum and not world.has_one_truth:
        raise UsageError("optimum=true needs one true model, but truth=posterior draws many")
    result = []
    for instance in instances:
        try:
            model, fitted_world = world.fitted_to(instance.model)
            result.append(replace(instance, model=model, world=fitted_world))
        except ValueError as error:
            raise UsageError(f"truth does not fit {instance.name!r}: {describe(error)}") from None
    return result


def _model(truth: str | dict[str, Any]) -> wcmdp.Model:
    """The model in a file, or the one that a family's settings give."""
    settings = truth
    if isinstance(settings, str):
        settings = {"_target_": "wcmdp.families.file", "path": settings}
    model = call("truth", find_target("truth", settings), settings)
    if not isinstance(model, wcmdp.Model):
        raise UsageError(f"truth is a {type(model).__name__}, not a Model")
    return model
