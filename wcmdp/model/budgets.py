"""What whole numbers of arms can do with a model's budgets."""

from itertools import combinations

import numpy as np
from numpy.typing import ArrayLike

from wcmdp.arrays import Bools, Floats, Ints
from wcmdp.errors import NotApplicableError
from wcmdp.limits import CHECKED, ROUND_OFF, ceiling, fits
from wcmdp.model.epoch import Epoch
from wcmdp.model.model import Model, replace_unchecked
from wcmdp.model.slices import Slices


def start_counts(model: Model, n: int) -> Ints:
    """N · initial, rounded by largest remainder: first among the types, then within each."""
    if not model.types:
        return _apportioned(n * model.initial, np.array([model.n_states]), np.array([n]))
    sizes = model.type_sizes
    shares = np.add.reduceat(model.initial, model.slices.firsts)
    totals = _apportioned(n * shares, np.array([len(sizes)]), np.array([n]))
    scale = np.divide(totals, shares, out=np.zeros(len(sizes)), where=shares > 0)
    return _apportioned(model.initial * np.repeat(scale, sizes), sizes, totals)


def _apportioned(arms: Floats, sizes: Ints, totals: Ints) -> Ints:
    """Whole numbers whose consecutive groups have these totals. A tie goes to the earlier one."""
    slices = Slices((), sizes)
    counts, firsts, group = np.floor(arms).astype(np.int64), slices.firsts, slices.owners
    order = np.lexsort((-np.round(arms - counts, 9), group))
    missing = totals - np.add.reduceat(counts, firsts)
    counts[order] += np.arange(len(arms)) - firsts[group] < missing[group]
    return counts


def at_size(model: Model, n: int, first: int = 0) -> Model:
    """The model that N arms really face: a whole start, and exact budgets that they can spend.

    Epochs before `first` are past, and may have had other arms, so they are not checked.
    """
    budgets = model.budgets
    if model.exact.any():
        if model.stationary:
            budgets = _spendable(model, first, n)
        else:
            past = [model.at(epoch).budgets for epoch in range(first)]
            budgets = np.array(
                past + [_spendable(model, t, n) for t in range(first, model.horizon)]
            )
    initial = start_counts(model, n) / n
    if np.array_equal(initial, model.initial) and np.array_equal(budgets, model.budgets):
        return model
    return replace_unchecked(model, initial=initial, budgets=budgets)


def with_balances(model: Model, epoch: int, balances: Floats) -> Model:
    """The model with these balances [resource], per arm, added to an epoch's budgets."""
    if not balances.any():
        return model
    budgets = np.tile(model.budgets, (model.horizon if model.budgets.ndim == 1 else 1, 1))
    budgets[epoch] += balances
    return replace_unchecked(model, budgets=budgets)


def without_debts(budgets: Floats, carried: ArrayLike) -> Floats:
    """Budgets [epoch, resource] from 0 up. Earlier ones pay for a carried one below that."""
    spendable = np.minimum.accumulate(budgets.cumsum(axis=0)[::-1])[::-1]
    paid = np.diff(np.maximum(spendable, 0.0), axis=0, prepend=0.0)
    return np.where(carried, paid, np.maximum(budgets, 0.0))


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
    for epoch in map(model.at, range(1 if model.stationary else model.horizon)):
        costs = (epoch.costs * epoch.allowed).reshape(model.n_resources, epoch.allowed.size)
        binding = (epoch.budgets > 0) & (model.exact | (epoch.budgets < costs.max(axis=1)))
        for j in np.flatnonzero(binding):
            unit = costs[j].max()
            if not unit or not np.isin(costs[j], (0, unit)).all():
                return False
            if (
                n is not None
                and not model.exact[j]
                and not _is_integer(n * epoch.budgets[j] / unit)
            ):
                return False
        for left, right in combinations(costs[binding] > 0, 2):
            if (left & right).any() and (left & ~right).any() and (right & ~left).any():
                return False
    return True


def beside_exact(model: Model, j: int, first: int) -> float:
    """The budget of resource `j` that lets any population spend the other, exact ones."""
    most, others = 0.0, np.flatnonzero(model.exact & ~model.exact[j])
    for data in map(model.at, range(first, model.horizon if len(others) else first)):
        costs = data.costs[others] * data.allowed
        ratios = np.divide(data.costs[j], costs, out=np.full(costs.shape, np.inf), where=costs > 0)
        cheapest = ratios.min(axis=2)
        dearest = cheapest.max(axis=1, where=cheapest < np.inf, initial=0.0)
        most = max(most, float(data.budgets[others] @ dearest))
    return most


def units_within(limit: float, unit: float) -> int:
    """⌊limit / unit⌋, where 100 × 0.29 counts as 29."""
    return int(ceiling(limit) / unit)


def find_fillers(
    costs: Floats, allowed: Bools, exact: Bools, j: int, unit: float
) -> tuple[Bools, Ints]:
    """The pairs that use one unit of `j` and no other exact resource, and each state's cheapest."""
    others = exact & (np.arange(len(exact)) != j)
    fills = allowed & (costs[j] == unit) & (costs[others] == 0).all(axis=0)
    return fills, np.where(fills, costs.sum(axis=0), np.inf).argmin(axis=1)


def _is_integer(values: Floats | float) -> bool:
    return bool(np.all(np.abs(values - np.rint(values)) <= ROUND_OFF * np.abs(values)))


def _spendable(model: Model, epoch: int, n: int) -> Floats:
    """Floor each exact budget to whole arms, and show that any population can spend them all."""
    data = model.at(epoch)
    budgets, arms, side_use = data.budgets.copy(), 0, np.zeros(model.n_resources)
    for j in np.flatnonzero(model.exact & (budgets > 0)).tolist():
        costs = data.costs[j][data.allowed & (data.costs[j] > 0)]
        if not len(costs):
            raise _refusal(model, epoch, j, "no allowed action uses it")
        unit = costs.min()
        if not _is_integer(costs / unit):
            why = f"its costs are not all whole multiples of the smallest, {unit:g}"
            raise _refusal(model, epoch, j, why)
        needed = units_within(n * budgets[j], unit)
        budgets[j] = needed * unit / n
        if needed:
            arms += needed
            side_use += needed * _filler_costs(model, epoch, data, j, unit) * ~model.exact
        if arms > n:
            raise _refusal(model, epoch, j, f"at its smallest cost it takes {arms} of {n} arms")
        if not (within := fits(side_use, n * budgets, False, CHECKED)).all():
            why = (
                f"spending it may pass the budget of resource {model.resources[within.argmin()]!r}"
            )
            raise _refusal(model, epoch, j, why)
    return budgets


def _filler_costs(model: Model, epoch: int, data: Epoch, j: int, unit: float) -> Floats:
    """The most that it costs, of each resource, to spend one unit of `j` and no other exact one."""
    fills, cheapest = find_fillers(data.costs, data.allowed, model.exact, j, unit)
    if len(unfit := np.flatnonzero(~fills.any(axis=1))):
        why = (
            f"all arms may be in state {model.states[unfit[0]]!r}, where no allowed action "
            f"uses just {unit:g} of it and no other exact resource"
        )
        raise _refusal(model, epoch, j, why)
    return np.asarray(data.costs[:, np.arange(model.n_states), cheapest].max(axis=1))


def _refusal(model: Model, epoch: int, j: int, why: str) -> NotApplicableError:
    return NotApplicableError(
        f"whole arms cannot be guaranteed to meet the exact budget of resource "
        f"{model.resources[j]!r} at epoch {epoch}: {why}; use the sense '<=' for it"
    )
