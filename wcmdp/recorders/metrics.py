"""A user's own functions of each replica's actions."""

from collections.abc import Callable, Mapping

import numpy as np
from numpy.typing import ArrayLike

from wcmdp.arrays import Floats, Ints
from wcmdp.decisions.block import Block
from wcmdp.errors import ModelError
from wcmdp.limits import MAX_MAGNITUDE
from wcmdp.model import Model
from wcmdp.recorders.actions import ACTIONS, Actions
from wcmdp.recorders.columns import CURVES, STANDARD_COLUMNS
from wcmdp.statistics.columns import Column, Kind

Metric = Callable[[Model, Ints], ArrayLike]  # from [replica, epoch, state, action] to [replica]

# A metric gives the columns NAME, NAME_mean, NAME_low and so on, which must be new to all tables.
_TAKEN_NAMES = {
    *(column.name for column in (*STANDARD_COLUMNS, *CURVES.values(), ACTIONS)),
    *("instance", "policy", "n", "replica", "replicas", "run", "chance_always"),
}


class Metrics(Actions):
    def __init__(self, block: Block, metrics: Mapping[str, Metric]) -> None:
        super().__init__(block)
        self._metrics = metrics
        # Under hidden types the truth has finer states than those that the actions are by.
        has_same_states = block.truth.model.n_states == block.problem.model.n_states
        self._model = block.truth.model if has_same_states else block.problem.model

    def columns(self) -> dict[Column, Floats]:  # type: ignore[override]
        """A metric is shown one replica at a time, so that no other can change its last bit."""
        self._actions.flags.writeable = False
        columns = {}
        for name, metric in self._metrics.items():
            values = [_measure(name, metric, self._model, one) for one in self._actions[:, None]]
            columns[Column(name, Kind.METRIC)] = np.array(values)
        return columns


def check_metrics(metrics: object) -> None:
    if not isinstance(metrics, Mapping):
        raise ModelError(f"metrics is {metrics!r:.60}; expected functions by name, as in a dict")
    for name, metric in metrics.items():
        if not (isinstance(name, str) and name.isidentifier()):
            raise ModelError(f"the name of a metric is {name!r:.60}; use letters, digits and _")
        if name.casefold() in _TAKEN_NAMES:
            raise ModelError(f"a metric cannot be named {name!r}, as the tables have that column")
        if not callable(metric):
            raise ModelError(
                f"metric {name} is {metric!r:.60}; expected a function(model, actions)"
            )


def _measure(name: str, metric: Metric, model: Model, actions: Ints) -> float:
    try:
        result = np.asarray(metric(model, actions))
    except Exception as error:
        error.add_note(f"This came from the metric {name}.")
        raise
    if result.shape != (1,) or result.dtype.kind not in "biuf":
        raise ModelError(
            f"metric {name} returned {result.dtype} values of shape {result.shape} for actions of "
            f"shape {actions.shape}; expected one number for each replica, which is the first axis"
        )
    value = float(result[0])
    if not abs(value) <= MAX_MAGNITUDE:
        raise ModelError(f"metric {name} is {value} for some replica; it must be a finite number")
    return value
