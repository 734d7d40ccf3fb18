"""What a controller is asked in one call, checked."""

from dataclasses import dataclass
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from wcmdp import checks
from wcmdp.arrays import Bools, Floats, Ints
from wcmdp.controller.arms import Arms
from wcmdp.errors import ModelError
from wcmdp.lp.targets import with_penalties
from wcmdp.model import Model, replace_unchecked
from wcmdp.model.budgets import with_balances
from wcmdp.model.input.labelled import aligned, like
from wcmdp.model.transforms.weighted import Weighted, weighted
from wcmdp.support.spelling import listing
from wcmdp.support.warning import warn


class Given(NamedTuple):
    """The arguments that say what the arms share, and how they differ."""

    totals: Any
    balances: Any
    eligible: Any
    weights: Any
    sizes: Any


@dataclass(frozen=True)
class Request:
    given: Model  # the controller's
    arms: Weighted  # whose model starts from these arms, and has their budgets
    epoch: int
    ongoing: bool  # whether no epoch was given
    eligible: Bools  # [arm]
    totals: Floats | None  # [resource], as they were given
    balances: Floats  # [resource]

    @property
    def states(self) -> Ints:
        return self.arms.states

    @property
    def model(self) -> Model:
        """What is planned on: it has the balances in this epoch's budgets."""
        return with_balances(self.arms.model, self.epoch, self.balances / len(self.states))

    def counts(self, among: Bools) -> Ints:
        return np.bincount(self.states[among], minlength=self.arms.model.n_states)


def read_request(model: Model, epoch: int | None, arms: Arms, given: Given) -> Request:
    first = 0 if epoch is None else checks.whole("epoch", epoch, 0, model.horizon - 1)
    each = {key: like(key, getattr(given, key), "states", arms.states) for key in Given._fields[2:]}
    indices = arms.among(model, first)
    if not (n := len(indices)):
        raise ModelError("states is empty; give the state of each arm")
    weights, sizes = (_factors(key, each[key], n) for key in ("weights", "sizes"))
    wide = weighted(with_penalties(model), indices, weights, sizes)
    totals = None if given.totals is None else _amounts("totals", model, given.totals)
    if totals is not None:
        _warn_if_too_small(wide.model, totals)
    budgets = model.budgets if totals is None else totals / n
    initial = np.bincount(wide.states, minlength=wide.model.n_states) / n
    wide = wide._replace(model=replace_unchecked(wide.model, initial=initial, budgets=budgets))
    if epoch is None and not wide.model.stationary:
        raise ModelError(
            f"the model varies in time, so epoch must be given, from 0 to {model.horizon - 1}"
        )
    eligible, balances = _flags(each["eligible"], n), _balances(model, given.balances)
    return Request(model, wide, first, epoch is None, eligible, totals, balances)


def _amounts(name: str, model: Model, value: Any) -> Floats:
    axes, value = ("resource",), [value] if isinstance(value, Real) else value
    given, _ = aligned({name: (value, axes)}, {"resources": model.resources})
    amounts = checks.array(name, given[name], axes)
    if len(amounts) != model.n_resources:
        raise ModelError(
            f"{name} has {len(amounts)} amounts; expected one for each of the resources "
            f"{listing(model.resources)}"
        )
    checks.forbid(name, axes, amounts, amounts < 0, "but a budget cannot be negative")
    return amounts


def _balances(model: Model, value: Any) -> Floats:
    if value is None:
        return np.zeros(model.n_resources)
    balances = _amounts("balances", model, value)
    lost = (balances > 0) & np.logical_not(model.carry)
    checks.forbid("balances", ("resource",), balances, lost, "but that resource has no carry")
    return balances


def _factors(name: str, value: Any, n: int) -> Floats:
    if value is None:
        return np.ones(n)
    factors = checks.array(name, value, ("arm",))
    if len(factors) != n:
        raise ModelError(f"states has {n} arms, but {name} has {len(factors)}")
    checks.forbid(name, ("arm",), factors, factors < 0, "but none can be negative")
    if not factors.any():
        raise ModelError(f"{name} is 0 for every arm")
    return factors


def _warn_if_too_small(model: Model, totals: Floats) -> None:
    for j, total in enumerate(totals):
        costs = model.costs[..., j, :, :] * model.allowed
        least = costs.min(where=costs > 0, initial=np.inf)
        if 0 < total * (model.horizon if model.carry[j] else 1) < least < np.inf:
            warn(
                f"the total of resource {model.resources[j]!r} is {total:g}, and no action that "
                f"uses it costs less than {least:g}; totals are amounts for all arms together"
            )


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
