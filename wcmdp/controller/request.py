"""What a controller is asked in one call, checked."""

from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from wcmdp import checks
from wcmdp.arrays import Bools, Floats, Ints
from wcmdp.controller.arms import Arms
from wcmdp.errors import ModelError
from wcmdp.model import Model, changed
from wcmdp.model.input.labelled import aligned, like
from wcmdp.support.spelling import listing
from wcmdp.support.warning import warn


@dataclass(frozen=True)
class Request:
    model: Model  # it starts from these arms, and has their budgets
    epoch: int
    ongoing: bool  # whether no epoch was given
    states: Ints  # [arm]
    eligible: Bools  # [arm]
    totals: Floats | None  # [resource], as they were given

    def counts(self, among: Bools) -> Ints:
        return np.bincount(self.states[among], minlength=self.model.n_states)


def read_request(
    model: Model,
    epoch: int | None,
    arms: Arms,
    totals: Any,
    eligible: Any,
) -> Request:
    first = 0 if epoch is None else checks.whole("epoch", epoch, 0, model.horizon - 1)
    eligible = like("eligible", eligible, "states", arms.states)
    indices = arms.among(model, first)
    if not (n := len(indices)):
        raise ModelError("states is empty; give the state of each arm")
    totals = None if totals is None else _totals(model, totals)
    budgets = model.budgets if totals is None else totals / n
    initial = np.bincount(indices, minlength=model.n_states) / n
    model = changed(model, initial=initial, budgets=budgets)
    if epoch is None and not model.stationary:
        raise ModelError(
            f"the model varies in time, so epoch must be given, from 0 to {model.horizon - 1}"
        )
    return Request(model, first, epoch is None, indices, _flags(eligible, n), totals)


def _totals(model: Model, value: Any) -> Floats:
    axes, value = ("resource",), [value] if isinstance(value, Real) else value
    given, _ = aligned({"totals": (value, axes)}, {"resources": model.resources})
    totals = checks.array("totals", given["totals"], axes)
    if len(totals) != model.n_resources:
        raise ModelError(
            f"totals has {len(totals)} amounts; expected one for each of the resources "
            f"{listing(model.resources)}"
        )
    checks.forbid("totals", axes, totals, totals < 0, "but a budget cannot be negative")
    for j, total in enumerate(totals):
        costs = model.costs[..., j, :, :] * model.allowed
        if 0 < total < (least := costs.min(where=costs > 0, initial=np.inf)) < np.inf:
            warn(
                f"the total of resource {model.resources[j]!r} is {total:g}, and no action that "
                f"uses it costs less than {least:g}; totals are amounts for all arms together"
            )
    return totals


def _flags(value: Any, n: int) -> Bools:
    flags = np.ones(n, dtype=bool) if value is None else np.asarray(value)
    if flags.shape != (n,):
        raise ModelError(
            f"eligible has shape {flags.shape}; expected one flag for each of {n} arms"
        )
    if flags.dtype != bool:
        for arm, flag in enumerate(flags.tolist()):
            if not isinstance(flag, Real | np.bool_) or flag not in (0, 1):
                raise ModelError(f"eligible[{arm}] is {flag!r:.60}; expected True or False")
    return flags.astype(bool)
