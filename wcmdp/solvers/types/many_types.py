"""The default solver on a model with many types.

At the optimal prices, all but a few types have one best response. So search for those prices, give
the types that are nearest to a tie and what the others leave of the budgets to the simplex, and
check the others against the prices that it finds. The plan is a vertex, as the simplex's is.
"""

from functools import cached_property, partial, reduce

import numpy as np

from wcmdp.arm import Arm, capped, runs, select
from wcmdp.arrays import Bools, Floats, Indices, Ints
from wcmdp.kernels.certificate import certified
from wcmdp.kernels.earnings import MISFIT
from wcmdp.kernels.types.responses import audit, mark_crossings
from wcmdp.limits import ROUND_OFF
from wcmdp.solvers.interface import (
    Answers,
    Balances,
    Guide,
    Maker,
    Solver,
    among,
    empty_answers,
    proven,
)
from wcmdp.solvers.simplex.structured import MAX_ROWS, StructuredSolver, check_rows
from wcmdp.solvers.types.coupled_search import CoupledSearch
from wcmdp.solvers.types.equal_types import EqualTypesSolver, find_nearly_equal, find_scaled
from wcmdp.solvers.types.price_search import PriceSearch, Types, occupied

MIN_TYPES = 100
LARGEST_SHARE = 0.1  # of the states, in one type
SIMPLEX_WORK = 400_000  # states × pivots, up to which the warm simplex is faster than a search
QUOTA = 8  # types for each budget row that the simplex gets at first
COLD_RADIUS = 0.25
LEAST_SPREAD = 1e-9  # types that are closer are equal, as far as the certificate can tell
THINNING = 8  # a first solve starts from the prices for every so many types,
LEAST_SAMPLE = 500  # if these are at least so many
LOOKED_AT = 1000  # states that a typical cost or reward is taken from


def find_types(arm: Arm) -> Indices | None:
    """The first state of each type, then the number of states; None where that is of no use.

    On a long horizon even a few are worth merging, as the interior-point method would mix them.
    """
    if (arm.states < MIN_TYPES and arm.budgets.size <= MAX_ROWS) or not arm.budgets.size:
        return None
    crossings = np.zeros(arm.states + 1, dtype=np.int64)
    mark_crossings(arm, crossings)
    bounds = np.flatnonzero(np.cumsum(crossings) == 0)
    useful = are_many(bounds) or (len(bounds) > 2 and arm.budgets.size > MAX_ROWS)
    return bounds.astype(np.uint32) if useful else None


def are_many(bounds: Indices | Ints) -> bool:
    return len(bounds) > MIN_TYPES and np.diff(bounds).max() <= LARGEST_SHARE * bounds[-1]


class ManyTypesSolver:
    """`fallback` makes the solver for the whole model, which gets what this one does not solve.

    `make` gives the solver for the arm that has nearly equal types once.
    """

    def __init__(
        self, arm: Arm, guide: Guide | None, bounds: Indices, fallback: Maker, make: Maker
    ) -> None:
        self.arm, self.guide = arm if guide else _without_outliers(arm), guide
        self._make_fallback = partial(fallback, arm, guide)
        self._rough, spread = None, np.inf
        if near := find_nearly_equal(self.arm, bounds):
            self._rough = EqualTypesSolver(arm, guide, near[0], make)
            spread = max(near[1], LEAST_SPREAD)
        self._scaled = None if arm.plain else find_scaled(arm, bounds, make)
        noise = np.random.default_rng(0).uniform(
            -1, 1, len(bounds) + max(arm.budgets.size, MAX_ROWS)
        )
        costs = _typical(arm, arm.costs)[arm.cost_layer]
        self._types = Types(bounds, noise, np.where(costs > 0, costs, 1.0), spread)

    def solve(self, epoch: int, starts: Floats, depth: int, balances: Balances = None) -> Answers:
        arm = self.arm.between(epoch)
        check_rows(arm)
        answers, left = empty_answers(arm, len(starts), depth), np.ones(len(starts), dtype=bool)
        for i, start in enumerate(starts):
            # A re-solve takes about ten pivots, and one for each state that the prices move past.
            if self.guide:
                pivots = 10 + arm.states * self._surprise(epoch, start)
                if arm.states * pivots < SIMPLEX_WORK:
                    continue
            balance = among(balances, i)
            if answer := self._as_equals(epoch, start, balance):
                answers.plans[i], answers.prices[i], left[i] = answer[0][:depth], answer[1], False
                continue
            plan = answers.plans[i] if depth == len(arm.rewards) else np.empty(arm.rewards.shape)
            search = self._search(epoch, start, balance)
            if (prices := _finish(search, plan)) is not None:
                answers.plans[i], answers.prices[i], left[i] = plan[:depth], prices, False
        if left.any():
            rest = self._fallback.solve(epoch, starts[left], depth, among(balances, left))
            for whole, part in zip(answers, rest.completed(self.guide, epoch, depth), strict=True):
                whole[left] = part
        return answers

    @cached_property
    def _fallback(self) -> Solver:
        return self._make_fallback()

    def _as_equals(
        self, epoch: int, start: Floats, balance: Balances
    ) -> tuple[Floats, Floats] | None:
        """The merged types' answer, if they differ by so little that it passes."""
        arm = self.arm.between(epoch).with_balance(balance)
        if self._scaled and (answer := proven(arm, start, *self._scaled(epoch, start, balance))):
            return answer
        if self._rough is None or self._types.spread > LEAST_SPREAD:
            return None
        found = self._rough.solve(epoch, start[None], len(arm.rewards), among(balance, None))
        return proven(arm, start, found.plans[0], found.prices[0])

    def _surprise(self, epoch: int, start: Floats) -> float:
        """How far the start is from the guide's population."""
        assert self.guide is not None
        step = self.guide.tail(epoch)[0][0].reshape(len(start), -1)
        return _distance(start, reduce(np.add, step.T))

    def _search(self, epoch: int, start: Floats, balance: Balances) -> PriceSearch:
        """Prices move about as far as the start is from the one that they were found for."""
        arm, bounds = self.arm.between(epoch).with_balance(balance), self._types.bounds
        prices, radius = np.zeros(arm.budgets.shape), COLD_RADIUS
        if self._rough:
            merged = self._rough.merged(epoch, start[None], 1, among(balance, None))
            prices = merged.prices.reshape(prices.shape)
            radius = min(self._types.spread, COLD_RADIUS)
        elif self.guide:
            prices = self.guide.tail(epoch)[1].reshape(prices.shape)
            radius = self._surprise(epoch, start)
        elif len(held := occupied(bounds, start)[::THINNING]) >= LEAST_SAMPLE:
            sample, states = np.zeros(len(start)), runs(bounds[held], bounds[held + 1])
            sample[states] = start[states] / start[states].sum()
            prices, radius = self._search(epoch, sample, balance).prices, _distance(start, sample)
        search = (PriceSearch if arm.plain else CoupledSearch)(
            arm, self._types, start, prices, radius
        )
        search.run(QUOTA * arm.budgets.shape[1])
        return search


def _finish(search: PriceSearch, plan: Floats) -> Floats | None:
    """Fill in a certified `plan` and return its prices. The simplex gets more types as needed."""
    arm = search.arm
    quota = QUOTA * arm.budgets.shape[1] * (1 if arm.plain else 2)
    plan[:] = 0.0
    unspent = arm.budgets - search.use(search.occupied, plan)
    types, guess, tries = search.nearest(quota), search.prices, 0
    while True:
        prices = _solve_part(search, types, unspent + search.use(types), plan, guess)
        if prices is not None:
            values, content = _audit(search, plan, prices)
            content[types] = True
            scratch = np.empty((len(plan), arm.states)), np.empty(len(prices))
            if content.all() or search.spread < np.inf:  # nearly equal types may be near enough
                if certified(arm, search.start, plan, prices, values, *scratch):
                    return prices
                if content.all():
                    return None
            # If many would change, the prices ran away for want of types near a tie.
            if len(restless := np.flatnonzero(~content)) <= len(types):
                types, guess = np.union1d(types, restless), prices.reshape(guess.shape)
                if (tries := tries + 1) % 2:  # every other time, these alone are added
                    continue
            elif search.run_again(quota):
                return _finish(search, plan)
        elif len(types) == len(search.occupied):
            return None
        quota *= 2
        types = np.union1d(types, search.nearest(quota))


def _solve_part(
    search: PriceSearch, types: Ints, budgets: Floats, plan: Floats, guess: Floats
) -> Floats | None:
    """Put in `plan` the best that these types can do within `budgets`; return its prices."""
    states = runs(search.bounds[types], search.bounds[types + 1])
    share = search.start[states].sum()  # the simplex's tolerances suit a mass of 1
    part = select(search.arm, states)._replace(budgets=_within_reach(budgets / share, search.arm))
    by_state = plan.reshape(len(plan), -1, part.actions)
    guide = Guide(0, by_state[:, states].reshape(len(plan), -1) / share, guess)
    solver, start = StructuredSolver(part, guide), search.start[states] / share
    # It must not outweigh what tells nearly equal types apart, or the guess is of no use.
    solver.perturbation = min(
        solver.perturbation, max(search.spread / search.arm.states / 10, ROUND_OFF)
    )
    attempt = solver.attempt if part.budgets.size <= MAX_ROWS else solver.attempt_long
    answer = attempt(0, start[None], len(plan))
    if answer.handed_over[0]:
        return None
    by_state[:, states] = share * answer.plans[0].reshape(len(plan), -1, part.actions)
    return np.asarray(answer.prices[0])


def _within_reach(budgets: Floats, arm: Arm) -> Floats:
    """The other types may leave a carried resource any amount, and take it back later."""
    return np.where(arm.carried, budgets, capped(budgets, arm.carried))


def _audit(search: PriceSearch, plan: Floats, prices: Floats) -> tuple[Floats, Bools]:
    """The first epoch's values at these prices, and whether each type's plan attains them."""
    values, content = np.zeros(search.arm.states), np.ones(len(search.bounds) - 1, dtype=bool)
    scratch = search.scratch._replace(prices=prices)
    audit(search.arm, search.bounds, search.occupied, plan, scratch, values, content)
    return values, content


def _distance(start: Floats, other: Floats) -> float:
    return float(np.clip(np.sqrt(np.square(start - other).sum()), 1 / len(start), COLD_RADIUS))


def _without_outliers(arm: Arm) -> Arm:
    """The arm with a typical reward as its scale, if a few huge ones have set that."""
    typical = np.maximum.accumulate(_typical(arm, arm.rewards)[::-1])[::-1]
    misfit = (typical > 0) & (typical < MISFIT * arm.reward_scale)
    return arm._replace(reward_scale=np.where(misfit, typical, arm.reward_scale))


def _typical(arm: Arm, numbers: Floats) -> Floats:
    """The median size of the finite non-zeros among some of `numbers[..., pair]`, or else 0."""
    states = np.random.default_rng(0).integers(arm.states, size=(LOOKED_AT, 1))
    sizes = np.abs(numbers[..., (states * arm.actions + np.arange(arm.actions)).ravel()])
    sizes = np.sort(np.where(np.isfinite(sizes), sizes, 0.0))
    middle = sizes.shape[-1] - 1 - np.count_nonzero(sizes, axis=-1, keepdims=True) // 2
    return np.asarray(np.take_along_axis(sizes, middle, axis=-1)[..., 0])
