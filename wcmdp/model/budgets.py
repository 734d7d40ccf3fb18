"""What whole numbers of arms can do with a model's start and budgets.

The relaxation has fractions of arms. N real arms start in whole numbers, and can meet an exact (==)
budget only if it is a whole number of *units*, a unit being the resource's smallest cost. A
*filler* is an action that uses one unit of an exact resource, and nothing of any other exact one.
If every state has a filler, any population can spend the budget to its last unit.
"""

from itertools import combinations

import numpy as np
from numpy.typing import ArrayLike

from wcmdp.arrays import Bools, Floats, Ints
from wcmdp.errors import NotApplicableError
from wcmdp.limits import CHECKED, ROUND_OFF, ceiling, fits
from wcmdp.model.epoch import Epoch
from wcmdp.model.model import Model, replace_unchecked
from wcmdp.model.slices import Slices

_REMAINDER_DECIMALS = 9  # remainders that agree this far are tied, so round-off breaks no tie


def start_counts(model: Model, n: int) -> Ints:
    """Round N · initial by largest remainder: first among the types, then within each."""
    if not model.types:
        return _largest_remainder(n * model.initial, np.array([model.n_states]), np.array([n]))
    type_counts, quotas = _type_counts_and_quotas(model, n)
    return _largest_remainder(quotas, model.type_sizes, type_counts)


def mean_start(model: Model, n: int) -> Floats:
    """Return the expected shares of a drawn start, in which only the types' sizes are rounded."""
    if not model.types:
        return model.initial
    _, quotas = _type_counts_and_quotas(model, n)
    return quotas / n


def _type_counts_and_quotas(model: Model, n: int) -> tuple[Ints, Floats]:
    """Return the whole arms of each type, and their expected numbers in each state."""
    n_types = len(model.types)
    type_shares = np.add.reduceat(model.initial, model.slices.firsts)
    type_counts = _largest_remainder(n * type_shares, np.array([n_types]), np.array([n]))
    scale = np.divide(type_counts, type_shares, out=np.zeros(n_types), where=type_shares > 0)
    return type_counts, model.initial * np.repeat(scale, model.type_sizes)


def _largest_remainder(quotas: Floats, group_sizes: Ints, group_totals: Ints) -> Ints:
    """Round the quotas so that each group of consecutive ones sums to its total.

    All are rounded down, and then those with the largest remainders up. The earlier wins a tie.
    """
    groups = Slices((), group_sizes)
    counts = np.floor(quotas).astype(np.int64)
    shortfalls = group_totals - np.add.reduceat(counts, groups.firsts)
    remainders = np.round(quotas - counts, _REMAINDER_DECIMALS)
    order = np.lexsort((-remainders, groups.owners))  # by group, then by falling remainder
    rank_in_group = np.arange(len(quotas)) - groups.firsts[groups.owners]
    counts[order] += rank_in_group < shortfalls[groups.owners]
    return counts


def at_size(model: Model, n: int, first: int = 0, is_drawn: bool = False) -> Model:
    """Return the model that N arms really face: a whole start, and exact budgets they can spend.

    Epochs before `first` are past, and may have had other arms, so they are not checked. A start
    that `is_drawn` is whole only in the types' sizes.
    """
    if not model.exact.any():
        budgets = model.budgets
    elif model.stationary:
        budgets = _spendable_budgets(model, first, n)
    else:
        past = [model.at(epoch).budgets for epoch in range(first)]
        future = [_spendable_budgets(model, epoch, n) for epoch in range(first, model.horizon)]
        budgets = np.array(past + future)
    initial = mean_start(model, n) if is_drawn else start_counts(model, n) / n
    if np.array_equal(initial, model.initial) and np.array_equal(budgets, model.budgets):
        return model
    return replace_unchecked(model, initial=initial, budgets=budgets)


def with_balances(model: Model, epoch: int, balances: Floats) -> Model:
    """Return the model with these balances [resource], per arm, added to an epoch's budgets."""
    if not balances.any():
        return model
    budgets = np.broadcast_to(model.budgets, (model.horizon, model.n_resources)).copy()
    budgets[epoch] += balances
    return replace_unchecked(model, budgets=budgets)


def without_debts(budgets: Floats, carried: ArrayLike) -> Floats:
    """Return budgets [epoch, resource] of which none is negative.

    For a `carried` resource, the other epochs pay for a negative budget, the earlier ones first.
    For any other resource it just becomes 0.
    """
    received = budgets.cumsum(axis=0)
    # By each epoch, no more may be spent than the least that is received by then or any later one.
    spendable = np.minimum.accumulate(received[::-1])[::-1]
    after_debts = np.diff(np.maximum(spendable, 0.0), axis=0, prepend=0.0)
    return np.where(carried, after_debts, np.maximum(budgets, 0.0))


def perfect_rounding(model: Model, n: int | None = None) -> bool:
    """Whether the model is known to admit a perfect rounding (the paper's Definition 2).

    The test is sufficient, not necessary. It asks that each resource has a single positive cost,
    that any two are used by nested or disjoint sets of pairs, and that the budgets buy whole
    numbers of arms. The constraints are then totally unimodular. Without `n`, the answer is for
    those N that make the budgets whole. None is known with carry or targets.

    Args:
        model: the model.
        n: the number of arms.

    Returns:
        True if one is known to exist.
    """
    if not model.plain:
        return False
    epochs = range(1 if model.stationary else model.horizon)
    return all(_rounds_perfectly(model.at(epoch), model.exact, n) for epoch in epochs)


def _rounds_perfectly(data: Epoch, exact: Bools, n: int | None) -> bool:
    """Whether one epoch's budgets pass the test of `perfect_rounding`."""
    costs = (data.costs * data.allowed).reshape(len(exact), data.allowed.size)  # [resource, pair]
    can_bind = (data.budgets > 0) & (exact | (data.budgets < costs.max(axis=1)))
    for resource in np.flatnonzero(can_bind):
        unit = costs[resource].max()
        if unit == 0 or not np.isin(costs[resource], (0, unit)).all():
            return False
        if n is None or exact[resource]:  # an exact budget is floored to whole arms anyway
            continue
        if not _is_whole(n * data.budgets[resource] / unit):
            return False
    return _is_laminar(costs[can_bind] > 0)


def _is_laminar(sets: Bools) -> bool:
    """Whether any two of the sets [set, element] are nested or disjoint."""
    for one, other in combinations(sets, 2):
        if (one & other).any() and (one & ~other).any() and (other & ~one).any():
            return False
    return True


def beside_exact(model: Model, resource: int, first: int) -> float:
    """Return the budget of a `<=` resource that lets any population spend the exact budgets.

    It is the largest need in any epoch from `first` on. For an exact resource it is 0.
    """
    if model.exact[resource] or not model.exact.any():
        return 0.0
    needed = 0.0
    for epoch in range(first, model.horizon):
        data = model.at(epoch)
        exact_costs = data.costs[model.exact] * data.allowed
        # What an action uses of `resource` for each unit that it spends of an exact one.
        ratios = np.full(exact_costs.shape, np.inf)  # [exact resource, state, action]
        np.divide(data.costs[resource], exact_costs, out=ratios, where=exact_costs > 0)
        at_best_action = ratios.min(axis=2)
        at_worst_state = at_best_action.max(axis=1, where=at_best_action < np.inf, initial=0.0)
        needed = max(needed, float(data.budgets[model.exact] @ at_worst_state))
    return needed


def units_within(limit: float, unit: float) -> int:
    """Return ⌊limit / unit⌋, where 100 × 0.29 counts as 29."""
    return int(ceiling(limit) / unit)


def find_fillers(
    costs: Floats, allowed: Bools, exact: Bools, resource: int, unit: float
) -> tuple[Bools, Ints]:
    """Return which pairs [state, action] are fillers of `resource`, and each state's cheapest."""
    other_exact = exact & (np.arange(len(exact)) != resource)
    is_filler = allowed & (costs[resource] == unit) & (costs[other_exact] == 0).all(axis=0)
    total_costs = np.where(is_filler, costs.sum(axis=0), np.inf)
    return is_filler, total_costs.argmin(axis=1)


def _is_whole(values: Floats | float) -> bool:
    """Whether all the values are whole numbers, but for round-off."""
    return bool(np.all(np.abs(values - np.rint(values)) <= ROUND_OFF * np.abs(values)))


def _spendable_budgets(model: Model, epoch: int, n: int) -> Floats:
    """Floor each exact budget to whole units, and check that any population can spend them all."""
    data = model.at(epoch)
    budgets = data.budgets.copy()
    arms_needed = 0  # if each takes a filler
    side_costs = np.zeros(model.n_resources)  # the most that those use of the `<=` resources
    for resource in np.flatnonzero(model.exact & (budgets > 0)).tolist():
        unit = _unit(model, epoch, data, resource)
        units = units_within(n * budgets[resource], unit)
        budgets[resource] = units * unit / n
        if units:
            arms_needed += units
            filler_costs = _worst_filler_costs(model, epoch, data, resource, unit)
            side_costs += np.where(model.exact, 0.0, units * filler_costs)
        if arms_needed > n:
            why = f"at its smallest cost it takes {arms_needed} of {n} arms"
            raise _no_guarantee(model, epoch, resource, why)
        within_budget = fits(side_costs, n * budgets, False, CHECKED)
        if not np.all(within_budget):
            overspent = model.resources[np.argmin(within_budget)]
            why = f"spending it may pass the budget of resource {overspent!r}"
            raise _no_guarantee(model, epoch, resource, why)
    return budgets


def _unit(model: Model, epoch: int, data: Epoch, resource: int) -> float:
    """Return an exact resource's smallest cost, and check that its others are multiples of it."""
    costs = data.costs[resource][data.allowed & (data.costs[resource] > 0)]
    if not len(costs):
        raise _no_guarantee(model, epoch, resource, "no allowed action uses it")
    unit = costs.min()
    if not _is_whole(costs / unit):
        why = f"its costs are not all whole multiples of the smallest, {unit:g}"
        raise _no_guarantee(model, epoch, resource, why)
    return unit


def _worst_filler_costs(
    model: Model, epoch: int, data: Epoch, resource: int, unit: float
) -> Floats:
    """Return the most [resource] that a state's cheapest filler costs. Each state must have one."""
    is_filler, cheapest = find_fillers(data.costs, data.allowed, model.exact, resource, unit)
    without_filler = np.flatnonzero(~is_filler.any(axis=1))
    if len(without_filler):
        why = (
            f"all arms may be in state {model.states[without_filler[0]]!r}, where no allowed "
            f"action uses just {unit:g} of it and no other exact resource"
        )
        raise _no_guarantee(model, epoch, resource, why)
    costs_by_state = data.costs[:, np.arange(model.n_states), cheapest]
    return np.asarray(costs_by_state.max(axis=1))


def _no_guarantee(model: Model, epoch: int, resource: int, why: str) -> NotApplicableError:
    return NotApplicableError(
        f"whole arms cannot be guaranteed to meet the exact budget of resource "
        f"{model.resources[resource]!r} at epoch {epoch}: {why}; use the sense '<=' for it"
    )
