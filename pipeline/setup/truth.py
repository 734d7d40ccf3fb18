"""`truth=`: the model that moves the arms, where it is not the one that the policies plan on."""

from dataclasses import replace
from typing import Any

import wcmdp
from pipeline.errors import UsageError, describe
from pipeline.setup.config import Config
from pipeline.setup.instances import Instance, call, find_target

POSTERIOR = "posterior"


def with_truth(instances: list[Instance], config: Config) -> list[Instance]:
    if config.truth is None:
        return instances
    if config.optimum and config.truth == POSTERIOR:
        raise UsageError("optimum=true needs one true model, but truth=posterior draws many")
    given = None if config.truth == POSTERIOR else _model(config.truth)
    result = []
    for instance in instances:
        try:
            if instance.per_arm:
                raise ValueError("it is drawn for each N; give types=")
            result.append(_facing(instance, given) if given else _uncertain(instance))
        except ValueError as error:
            raise UsageError(f"truth does not fit {instance.name!r}: {describe(error)}") from None
    return result


def _model(truth: Any) -> wcmdp.Model:
    settings = (
        {"_target_": "wcmdp.families.file", "path": truth} if isinstance(truth, str) else truth
    )
    model = call("truth", find_target("truth", settings), settings)
    if not isinstance(model, wcmdp.Model):
        raise UsageError(f"truth is a {type(model).__name__}, not a Model")
    return model


def _facing(instance: Instance, truth: wcmdp.Model) -> Instance:
    """The budgets and the time are the planner's, so that they can be swept."""
    model = instance.model
    truth = replace(truth, budgets=model.budgets, horizon=model.horizon, discount=model.discount)
    if truth.n_states == model.n_states:
        model = replace(model, initial=truth.initial)
    wcmdp.check_truth(model, truth)
    return replace(instance, model=model, truth=truth, truth_key=truth.digest)


def _uncertain(instance: Instance) -> Instance:
    key = wcmdp.draw_model(instance.model, 0).digest  # the counts are no part of a digest
    return replace(instance, truth=POSTERIOR, truth_key=f"{POSTERIOR} {key}")
