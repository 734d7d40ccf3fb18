"""A call's totals and balances, which are amounts for all arms together."""

from numbers import Real

import numpy as np
from numpy.typing import ArrayLike

from wcmdp import checks
from wcmdp.arrays import Floats
from wcmdp.errors import ModelError
from wcmdp.model import Model
from wcmdp.model.input.labelled import aligned
from wcmdp.support.spelling import listing
from wcmdp.support.warning import warn


def read_totals(model: Model, value: ArrayLike, epoch: int) -> Floats:
    """Return the totals [epoch, resource] from the present epoch on. The last given row goes on."""
    epochs_left = model.horizon - epoch
    if not _has_rows(value):
        return np.tile(_read_amounts("totals", model, value, ("resource",)), (epochs_left, 1))
    totals = _read_amounts("totals", model, value, ("epoch", "resource"))
    if len(totals) > epochs_left:
        raise ModelError(
            f"totals has {len(totals)} epochs, but only {epochs_left} are left; its first row is "
            f"for the present one, which is epoch {epoch}"
        )
    return np.pad(totals, ((0, epochs_left - len(totals)), (0, 0)), mode="edge")


def budgets_of(totals: Floats, n: int, horizon: int) -> Floats:
    """Return the totals from the present epoch on as a model's budgets. The past is filled in."""
    if (totals == totals[0]).all():
        return np.asarray(totals[0] / n)
    return np.pad(totals, ((horizon - len(totals), 0), (0, 0)), mode="edge") / n


def read_balances(model: Model, value: ArrayLike | None) -> Floats:
    if value is None:
        return np.zeros(model.n_resources)
    balances = _read_amounts("balances", model, value, ("resource",))
    lacks_carry = (balances > 0) & np.logical_not(model.carry)
    checks.forbid(
        "balances", ("resource",), balances, lacks_carry, "but that resource has no carry"
    )
    return balances


def warn_if_too_small(model: Model, totals: Floats) -> None:
    """Warn of a total that could never buy one action. It may have been meant per arm."""
    for j, total in enumerate(totals.max(axis=0)):
        costs = model.costs[..., j, :, :] * model.allowed
        least_cost = costs.min(where=costs > 0, initial=np.inf)
        most_saved = total * model.horizon if model.carry[j] else total
        if 0 < most_saved < least_cost < np.inf:
            warn(
                f"the total of resource {model.resources[j]!r} is {total:g}, and no action that "
                f"uses it costs less than {least_cost:g}; totals are amounts for all arms together"
            )


def _has_rows(value: object) -> bool:
    if isinstance(value, list | tuple):
        return bool(value) and hasattr(value[0], "__len__") and not isinstance(value[0], str)
    return len(getattr(value, "shape", ())) > 1


def _read_amounts(name: str, model: Model, value: ArrayLike, axes: tuple[str, ...]) -> Floats:
    """Return amounts whose last axis is the resource. A single number stands for a list of one."""
    as_list = [value] if isinstance(value, Real) else value
    in_order, _ = aligned({name: (as_list, axes)}, {"resources": model.resources})
    amounts = checks.array(name, in_order[name], axes)
    if amounts.shape[-1] != model.n_resources or not (len(amounts) or len(axes) == 1):
        advice = ""
        if name == "totals" and model.n_resources == 1:
            advice = "; totals that differ by epoch are written as [[300], [320]]"
        raise ModelError(
            f"{name} has {amounts.shape[-1]} amounts; expected one for each of the resources "
            f"{listing(model.resources)}{advice}"
        )
    checks.forbid(name, axes, amounts, amounts < 0, "but a budget cannot be negative")
    return amounts
