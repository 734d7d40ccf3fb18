"""The balances that N arms can have in each epoch, ranked, for the backward induction."""

import math
from typing import NamedTuple

import numpy as np

from wcmdp.arrays import Bools, Floats, Ints
from wcmdp.counting.work import CALL_WORK, Meter
from wcmdp.limits import COUNTED, ceiling
from wcmdp.lp.problem import Problem

DIGITS = 12  # of a resource's largest amount, to which equal sums in another order agree
ON_GRID = 10.0 ** (2 - DIGITS)  # a balance this near a point, in the same unit, is that point


class Grid(NamedTuple):
    """Every combination of each resource's amounts. One that does not carry over has only 0."""

    amounts: list[Floats]  # [resource], rising

    @property
    def size(self) -> int:
        return math.prod(map(len, self.amounts))

    @property
    def largest(self) -> Floats:
        """[resource], the point that has most of everything."""
        return np.array([amounts[-1] for amounts in self.amounts])

    def points(self) -> Floats:
        """[balance, resource], by rank."""
        return np.reshape(np.meshgrid(*self.amounts, indexing="ij"), (-1, self.size)).T

    def ranks(self, balances: Floats) -> Ints:
        """The ranks of the points nearest to `balances[case, resource]`."""
        ranks = np.zeros(len(balances), dtype=np.int64)
        for amounts, resource_balances in zip(self.amounts, balances.T, strict=True):
            midpoints = (amounts[1:] + amounts[:-1]) / 2
            ranks = ranks * len(amounts) + np.searchsorted(midpoints, resource_balances)
        return ranks

    def has(self, balances: Floats) -> Bools:
        """Whether each of `balances[case, resource]` is a point, up to round-off."""
        points = self.points()
        distances = np.abs(points[self.ranks(balances)] - balances)
        return np.asarray((distances <= ON_GRID * points.max(axis=0)).all(axis=1))


def grids_of(problem: Problem, meter: Meter) -> list[Grid]:
    """One for each epoch. They allow for any costs on any arm, so they may hold more than occur."""
    grids = [Grid([np.zeros(1)] * problem.model.n_resources)]
    for epoch in range(problem.epoch, problem.model.horizon - 1):
        rules = problem.rules(epoch)
        amounts = list(grids[-1].amounts)
        for j in np.flatnonzero(problem.model.carry):
            limits = amounts[j] + rules.limits[j]
            most = ceiling(limits[-1], COUNTED)
            uses = _possible_uses(np.unique(rules.costs[j]), problem.n, most, meter)
            meter.spend(len(limits) * len(uses), entries=len(limits) * len(uses))
            unspent = np.maximum(limits[:, None] - uses, 0.0)
            amounts[j] = _distinct(unspent.ravel(), most)
        grids.append(Grid(amounts))
    return grids


def _possible_uses(costs: Floats, arms: int, most: float, meter: Meter) -> Floats:
    """The totals, up to `most`, that so many arms can use if each pays one of these costs."""
    uses = np.zeros(1)
    for _ in range(arms):
        n_before = len(uses)
        meter.spend(CALL_WORK + n_before * len(costs), entries=n_before * len(costs))
        with_one_more = (uses[:, None] + costs).ravel()
        uses = _distinct(with_one_more[with_one_more <= most], most)
        if len(uses) == n_before:
            break
    return uses


def _distinct(amounts: Floats, largest: float) -> Floats:
    """The amounts in rising order, with one of each set that agree to DIGITS."""
    rounded = (amounts / (largest or 1.0)).round(DIGITS)
    _, firsts = np.unique(rounded, return_index=True)
    return amounts[firsts]
