"""What a controller is asked in one call, checked."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from wcmdp import checks
from wcmdp.arrays import Bools, Floats, Ints
from wcmdp.controller.amounts import budgets_of, read_balances, read_totals, warn_if_too_small
from wcmdp.controller.arms import Arms, Names
from wcmdp.controller.placement import Placement, place_arms
from wcmdp.controller.restrictions import (
    Bars,
    Restrictions,
    read_actions,
    read_restrictions,
    with_bars,
)
from wcmdp.errors import ModelError
from wcmdp.lp.margins import tightened
from wcmdp.lp.targets import with_penalties
from wcmdp.model import Model, replace_unchecked
from wcmdp.model.budgets import with_balances
from wcmdp.model.input.labelled import like
from wcmdp.model.transforms.uncertain import with_uncertain
from wcmdp.model.transforms.weighted import Weighted, weighted


@dataclass(frozen=True)
class Options:
    """The other arguments of `Controller.act`, not yet checked."""

    totals: ArrayLike | None  # [resource], or [epoch, resource]
    balances: ArrayLike | None  # [resource]
    eligible: ArrayLike | None  # [arm]
    weights: ArrayLike | None  # [arm]
    sizes: ArrayLike | None  # [arm]
    committed: Names | None  # [arm]
    barred: Bars | None  # [arm]
    keep: Names | None  # [arm]


@dataclass(frozen=True)
class Request:
    """One call of a controller."""

    placement: Placement  # of all the arms that were given. All else here is of those present
    # The controller's, with any added states, but without the arms' weights, sizes and totals.
    base_model: Model
    base_laws: sparse.csr_array | None  # [its state, true state], if it has added states
    arms: Weighted  # whose model starts from these arms, and has their budgets
    weights: Floats  # [arm], as they were given
    sizes: Floats  # [arm]
    epoch: int
    ongoing: bool  # whether no epoch was given
    restrictions: Restrictions
    usual_states: Ints  # [arm], its state in `model` if no action were barred for it
    earlier: Ints | None  # [arm], the actions to keep near to
    totals: Floats | None  # [epoch, resource], from this epoch on
    balances: Floats  # [resource]
    margins: Floats | None = None  # [epoch, target], by which the plan's levels are tighter

    @property
    def states(self) -> Ints:
        """[arm], its state in `model`."""
        return self.arms.states

    @property
    def model(self) -> Model:
        """What is planned on: it has the balances in this epoch's budgets, and any margins."""
        model = with_balances(self.arms.model, self.epoch, self.balances / len(self.states))
        return model if self.margins is None else tightened(model, self.margins)

    def free_counts(self) -> Ints:
        """Return how many of the arms that the policy decides for are in each state."""
        free_states = self.states[self.restrictions.is_free]
        return np.bincount(free_states, minlength=self.arms.model.n_states)

    def held_counts(self) -> Ints:
        """Return the other arms [state, action]."""
        return self.pair_counts(~self.restrictions.is_free, self.restrictions.held_actions)

    def earlier_counts(self) -> Ints:
        """Return the free arms [state, earlier action], of those that have one."""
        assert self.earlier is not None
        return self.pair_counts(self.restrictions.is_free & (self.earlier >= 0), self.earlier)

    def pair_counts(self, among: Bools | slice, actions: Ints) -> Ints:
        """Return how many of these arms [arm] are in each state and have each of the `actions`."""
        shape = self.arms.model.n_states, self.arms.model.n_actions
        pairs = self.states[among] * shape[1] + actions[among]
        return np.bincount(pairs, minlength=shape[0] * shape[1]).reshape(shape)


def read_request(
    model: Model, epoch: int | None, arms: Arms, options: Options, by_nearest: bool = False
) -> Request:
    """Check one call's arguments, and build the model that its arms face.

    With `by_nearest`, an uncertain arm is taken to be in the state that is most like its law.
    """
    first_epoch = 0 if epoch is None else checks.whole("epoch", epoch, 0, model.horizon - 1)
    eligible, weights, sizes, committed, barred, keep = (
        like(name, getattr(options, name), "states", arms.states)
        for name in ("eligible", "weights", "sizes", "committed", "barred", "keep")
    )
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
    allowed = weighted_arms.model.allowed
    allowed = (allowed[first_epoch] if allowed.ndim > 2 else allowed)[weighted_arms.states]
    restrictions = read_restrictions(
        model, arms.by, eligible, committed, barred, is_present, allowed
    )
    weighted_arms, usual_states = with_bars(weighted_arms, restrictions)
    earlier = None
    if keep is not None:
        earlier = read_actions("keep", keep, model, arms.by, len(is_present))[is_present]

    totals = None
    budgets = model.budgets
    if options.totals is not None:
        totals = read_totals(model, options.totals, first_epoch)
        warn_if_too_small(weighted_arms.model, totals)
        budgets = budgets_of(totals, n, model.horizon)
    initial = np.bincount(weighted_arms.states, minlength=weighted_arms.model.n_states) / n
    arms_model = replace_unchecked(weighted_arms.model, initial=initial, budgets=budgets)
    if epoch is None and _varies_in_time(arms_model, has_totals=totals is not None):
        raise ModelError(
            f"the model varies in time, so epoch must be given, from 0 to {model.horizon - 1}"
        )
    return Request(
        placement=placement,
        base_model=base_model,
        base_laws=base_laws,
        arms=weighted_arms._replace(model=arms_model),
        weights=weights,
        sizes=sizes,
        epoch=first_epoch,
        ongoing=epoch is None,
        restrictions=restrictions,
        usual_states=usual_states,
        earlier=earlier,
        totals=totals,
        balances=read_balances(model, options.balances),
    )


def _varies_in_time(model: Model, has_totals: bool) -> bool:
    """Totals count from the present epoch, so they can vary without a calendar."""
    if has_totals:
        model = replace_unchecked(model, budgets=np.zeros(model.n_resources))
    return not model.stationary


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
