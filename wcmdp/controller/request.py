"""What a controller is asked in one call, checked."""

from dataclasses import dataclass
from numbers import Real

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from wcmdp import checks
from wcmdp.arrays import Bools, Floats, Ints
from wcmdp.controller.arms import Arms
from wcmdp.controller.placement import Placement, place_arms
from wcmdp.errors import ModelError
from wcmdp.lp.targets import with_penalties
from wcmdp.model import Model, replace_unchecked
from wcmdp.model.budgets import with_balances
from wcmdp.model.input.labelled import aligned, like
from wcmdp.model.transforms.uncertain import with_uncertain
from wcmdp.model.transforms.weighted import Weighted, weighted
from wcmdp.support.spelling import listing
from wcmdp.support.warning import warn


@dataclass(frozen=True)
class Options:
    """The other arguments of `Controller.act`, not yet checked."""

    totals: ArrayLike | None  # [resource]
    balances: ArrayLike | None  # [resource]
    eligible: ArrayLike | None  # [arm]
    weights: ArrayLike | None  # [arm]
    sizes: ArrayLike | None  # [arm]


@dataclass(frozen=True)
class Request:
    """One call of a controller."""

    placement: Placement  # of all the arms that were given. All else here is of those present
    # The controller's, with any added states, but without the arms' weights, sizes and totals.
    base_model: Model
    base_laws: sparse.csr_array | None  # [its state, true state], if it has added states
    arms: Weighted  # whose model starts from these arms, and has their budgets
    epoch: int
    ongoing: bool  # whether no epoch was given
    eligible: Bools  # [arm]
    totals: Floats | None  # [resource], as they were given
    balances: Floats  # [resource]

    @property
    def states(self) -> Ints:
        """[arm], its state in `model`."""
        return self.arms.states

    @property
    def model(self) -> Model:
        """What is planned on: it has the balances in this epoch's budgets."""
        return with_balances(self.arms.model, self.epoch, self.balances / len(self.states))

    def counts(self, among: Bools) -> Ints:
        """Return how many of these arms [arm] are in each state."""
        return np.bincount(self.states[among], minlength=self.arms.model.n_states)


def read_request(
    model: Model, epoch: int | None, arms: Arms, options: Options, by_nearest: bool = False
) -> Request:
    """Check one call's arguments, and build the model that its arms face.

    With `by_nearest`, an uncertain arm is taken to be in the state that is most like its law.
    """
    first_epoch = 0 if epoch is None else checks.whole("epoch", epoch, 0, model.horizon - 1)
    eligible = like("eligible", options.eligible, "states", arms.states)
    weights = like("weights", options.weights, "states", arms.states)
    sizes = like("sizes", options.sizes, "states", arms.states)
    placement = place_arms(model, arms, first_epoch)
    is_present = placement.is_present
    weights = _read_factors("weights", weights, is_present)
    sizes = _read_factors("sizes", sizes, is_present)
    n = len(weights)

    base_model = with_penalties(model)
    states = placement.states
    base_laws = onward = None
    is_uncertain = placement.is_uncertain & is_present
    if is_uncertain.any() and not by_nearest:
        assert placement.laws
        base_model, states, base_laws, onward = with_uncertain(
            base_model, states, is_uncertain, placement.laws, first_epoch
        )
    weighted_arms = weighted(base_model, states[is_present], weights, sizes, onward)
    totals = None
    budgets = model.budgets
    if options.totals is not None:
        totals = _read_amounts("totals", model, options.totals)
        _warn_if_too_small(weighted_arms.model, totals)
        budgets = totals / n
    initial = np.bincount(weighted_arms.states, minlength=weighted_arms.model.n_states) / n
    arms_model = replace_unchecked(weighted_arms.model, initial=initial, budgets=budgets)
    if epoch is None and not arms_model.stationary:
        raise ModelError(
            f"the model varies in time, so epoch must be given, from 0 to {model.horizon - 1}"
        )
    return Request(
        placement=placement,
        base_model=base_model,
        base_laws=base_laws,
        arms=weighted_arms._replace(model=arms_model),
        epoch=first_epoch,
        ongoing=epoch is None,
        eligible=_read_eligible(eligible, len(is_present))[is_present],
        totals=totals,
        balances=_read_balances(model, options.balances),
    )


def _read_amounts(name: str, model: Model, value: ArrayLike) -> Floats:
    """Return an amount of each resource. A single number stands for a list of one."""
    axes = ("resource",)
    as_list = [value] if isinstance(value, Real) else value
    in_order, _ = aligned({name: (as_list, axes)}, {"resources": model.resources})
    amounts = checks.array(name, in_order[name], axes)
    if len(amounts) != model.n_resources:
        raise ModelError(
            f"{name} has {len(amounts)} amounts; expected one for each of the resources "
            f"{listing(model.resources)}"
        )
    checks.forbid(name, axes, amounts, amounts < 0, "but a budget cannot be negative")
    return amounts


def _read_balances(model: Model, value: ArrayLike | None) -> Floats:
    if value is None:
        return np.zeros(model.n_resources)
    balances = _read_amounts("balances", model, value)
    lacks_carry = (balances > 0) & np.logical_not(model.carry)
    checks.forbid(
        "balances", ("resource",), balances, lacks_carry, "but that resource has no carry"
    )
    return balances


def _read_factors(name: str, value: ArrayLike | None, is_present: Bools) -> Floats:
    """Return the weights or the sizes of the arms that are present."""
    n = len(is_present)
    if value is None:
        return np.ones(np.count_nonzero(is_present))
    factors = checks.array(name, value, ("arm",))
    if len(factors) != n:
        raise ModelError(f"states has {n} arms, but {name} has {len(factors)}")
    checks.forbid(name, ("arm",), factors, factors < 0, "but none can be negative")
    if not factors[is_present].any():
        raise ModelError(f"{name} is 0 for every arm")
    return factors[is_present]


def _read_eligible(value: ArrayLike | None, n: int) -> Bools:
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


def _warn_if_too_small(model: Model, totals: Floats) -> None:
    """Warn of a total that could never buy one action. It may have been meant per arm."""
    for j, total in enumerate(totals):
        costs = model.costs[..., j, :, :] * model.allowed
        least_cost = costs.min(where=costs > 0, initial=np.inf)
        most_saved = total * model.horizon if model.carry[j] else total
        if 0 < most_saved < least_cost < np.inf:
            warn(
                f"the total of resource {model.resources[j]!r} is {total:g}, and no action that "
                f"uses it costs less than {least_cost:g}; totals are amounts for all arms together"
            )
