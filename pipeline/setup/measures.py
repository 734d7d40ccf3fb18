"""What a run measures besides the usual: metrics, curves and the long run."""

import inspect
import pickle
from functools import partial
from typing import Any

import wcmdp
from pipeline.errors import UsageError, describe
from pipeline.setup.config import Config
from pipeline.setup.instances import call, find_target
from wcmdp.recorders.long_run import burn_in_of
from wcmdp.recorders.standard import Measures


def build_measures(config: Config) -> Measures:
    """Return the config's measures, with its metrics sorted by name."""
    if "_target_" in config.metrics:
        raise UsageError("a metric's settings go under its name: +metrics.gini._target_=mine.gini")
    for asked, option in (
        (config.long_run, "long_run=true"),
        (config.start == "drawn", "start=drawn"),
    ):
        if asked and config.optimum:
            raise UsageError(f"optimum=true is over a finite horizon from one start, not {option}")
    metrics = {name: _metric(name, settings) for name, settings in sorted(config.metrics.items())}
    try:
        return Measures(False, metrics, config.curves, config.long_run, config.burn_in)
    except wcmdp.ModelError as error:
        raise UsageError(describe(error)) from None


def check_long_run(config: Config, model: wcmdp.Model, where: str) -> None:
    try:
        burn_in_of(model, config.burn_in)
    except ValueError as error:
        raise UsageError(f"{where}: {describe(error)}") from None


def _metric(name: str, settings: Any) -> Any:
    """A class is made with its settings. A function gets them after the model and the actions."""
    where = f"metrics.{name}"
    target = find_target(where, settings)
    if isinstance(target, type):
        metric = call(where, target, settings)
    else:
        metric = call(where, partial(partial, target), settings)
    try:
        pickle.dumps(metric)
    except Exception as error:
        raise UsageError(f"{where} cannot be sent to a worker: {describe(error)}") from None
    try:
        inspect.signature(metric).bind("model", "actions")
    except (TypeError, ValueError) as error:
        raise UsageError(f"{where} cannot be called with (model, actions): {error}") from None
    return metric
