"""The default solver on a model with many types.

At the optimal prices, all but a few types have one best response. So search for those prices, give
the types that are nearest to a tie and what the others leave of the budgets to the simplex, and
check the others against the prices that it finds. The plan is a vertex, as the simplex's is.
"""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from wcmdp.arrays import Floats, Indices, Ints
from wcmdp.kernels.arm import MISFIT, Arm, runs, select
from wcmdp.kernels.certificate import certified
from wcmdp.kernels.responses import audit, mark_crossings
from wcmdp.solvers.highs import HighsSolver
from wcmdp.solvers.interface import Answers, Guide, Solver, empty_answers
from wcmdp.solvers.price_search import PriceSearch
from wcmdp.solvers.program import Program
from wcmdp.solvers.structured import MAX_ROWS, StructuredSolver

MIN_TYPES = 200
LARGEST_SHARE = 0.1  # of the states, in one type
QUOTA = 10  # types for each budget row that the simplex gets at first
COLD_RADIUS = 0.25


def find_types(arm: Arm) -> Indices | None:
    """The first state of each type, then the number of states; None unless there are many."""
    if arm.states < MIN_TYPES or not arm.budgets.size:
        return None
    crossings = np.zeros(arm.states + 1, dtype=np.int64)
    mark_crossings(arm, crossings)
    bounds = np.flatnonzero(np.cumsum(crossings) == 0)
    if len(bounds) <= MIN_TYPES or np.diff(bounds).max() > LARGEST_SHARE * arm.states:
        return None
    return bounds.astype(np.uint32)


class ManyTypesSolver:
    """`fallback` makes the solver for the whole model, which gets what this one cannot solve."""

    def __init__(
        self, arm: Arm, guide: Guide | None, bounds: Indices, fallback: Callable[[], Solver]
    ) -> None:
        self.arm, self.guide, self.bounds = arm, guide, bounds
        self._make_fallback = fallback
        self._noise = np.random.default_rng(0).uniform(-1, 1, len(bounds) + arm.budgets.size)

    def solve(self, epoch: int, starts: Floats, depth: int) -> Answers:
        arm = self.arm.between(epoch)
        if arm.budgets.size > MAX_ROWS:
            return self._fallback.solve(epoch, starts, depth)
        answers = empty_answers(arm, len(starts), depth)
        for i, start in enumerate(starts):
            if found := _solve(self._search(epoch, start)):
                answers.plans[i], answers.prices[i] = found[0][:depth], found[1]
            else:
                rest = self._fallback.solve(epoch, start[None], depth)
                rest = rest.completed(self.guide, epoch, depth)
                for whole, part in zip(answers, rest, strict=True):
                    whole[i] = part[0]
        return answers

    def solve_integer(
        self, program: Program, incumbent: Floats, node_limit: int
    ) -> tuple[Floats | None, bool]:
        return HighsSolver(self.arm).solve_integer(program, incumbent, node_limit)

    @cached_property
    def _fallback(self) -> Solver:
        return self._make_fallback()

    def _search(self, epoch: int, start: Floats) -> PriceSearch:
        arm = self.arm.between(epoch)
        if self.guide:  # the noise of N arms moves the prices by about 1/√N
            prices, radius = self.guide.tail(epoch)[1], float(np.count_nonzero(start) ** -0.5)
        else:
            arm, prices, radius = _typical(arm), np.zeros(arm.budgets.size), COLD_RADIUS
        return PriceSearch(arm, self.bounds, self._noise, start, prices, radius)


def _typical(arm: Arm) -> Arm:
    """The arm with its reward scale set by a median, if a few huge rewards have set it."""
    sizes = np.abs(arm.rewards[:, :: arm.rewards.shape[1] // 1000 * arm.actions + 1])
    rows = [row[np.isfinite(row) & (row > 0)] for row in sizes]
    typical = np.array([np.median(row) if len(row) else 0.0 for row in rows])
    typical = np.maximum.accumulate(typical[::-1])[::-1]
    misfit = (typical > 0) & (typical < MISFIT * arm.reward_scale)
    return arm._replace(reward_scale=np.where(misfit, typical, arm.reward_scale))


def _solve(search: PriceSearch) -> tuple[Floats, Floats] | None:
    """A certified plan and prices. The simplex gets more types until the others are content."""
    arm, start, bounds = search.arm, search.start, search.bounds
    quota = QUOTA * arm.budgets.shape[1]
    search.run(quota, 0.1 * quota / arm.states)
    plan, values = np.zeros(arm.rewards.shape), np.zeros(arm.states)
    unspent = arm.budgets.ravel() - search.use(search.occupied, plan)
    types, prices = search.nearest(quota), search.prices
    while True:
        found = _solve_part(search, types, unspent, prices, plan)
        if found is not None:
            content = np.ones(len(bounds) - 1, dtype=bool)
            scratch = search.scratch._replace(prices=found)
            audit(arm, bounds, search.occupied, plan, scratch, values, content)
            content[types] = True
            restless = np.flatnonzero(~content)
            if not len(restless):
                mass, use = np.empty(search.key.shape), np.empty(len(found))
                return (
                    (plan, found) if certified(arm, start, plan, found, values, mass, use) else None
                )
            if len(restless) <= len(types):
                types = np.union1d(types, restless)
        if len(types) == len(search.occupied) and found is None:
            return None
        quota *= 2
        types = np.union1d(types, search.nearest(quota))


def _solve_part(
    search: PriceSearch, types: Ints, unspent: Floats, prices: Floats, plan: Floats
) -> Floats | None:
    """Put in `plan` the best that these types can do if the others stay; return its prices."""
    arm = search.arm
    if not len(types):
        types = search.occupied[:1]
    states = runs(search.bounds[types], search.bounds[types + 1])
    share = search.start[states].sum()  # the simplex's tolerances suit a mass of 1
    budgets = np.minimum((unspent + search.use(types)) / share, 2.0)
    part = select(arm, states)._replace(budgets=budgets.reshape(arm.budgets.shape))
    start = search.start[states] / share
    answer, proven, _ = StructuredSolver(part)._solve_from(0, prices, start, len(plan))
    if not proven:
        return None
    shape = (len(plan), -1, arm.actions)
    plan.reshape(shape)[:, states] = share * answer.plans[0].reshape(shape)
    return np.asarray(answer.prices[0])
