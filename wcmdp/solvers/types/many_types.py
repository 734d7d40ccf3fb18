"""The default solver on a model with many types: Lagrangian decomposition, then the simplex.

A pivot of the simplex passes over every state, which is slow when thousands of types differ. But at
the optimal prices, all but a few types have just one best response. So a solve has three parts:

1. **Guess** the prices: from merged types, from the root, or from a sample of the types.
2. **Search** for better ones by Newton's method on the dual (`price_search`).
3. **Sift**: the simplex gets only the types that are nearest to a tie (`sifting`).

Where the types' sizes are uneven, all that is done in units of those sizes (`units`).
The plan is a vertex, as the simplex's is. A start that fails goes to the solver for any model.
"""

from functools import cached_property, partial, reduce

import numpy as np

from wcmdp.arm import Arm, pairs_of, runs
from wcmdp.arrays import Floats, Indices, Ints
from wcmdp.kernels.earnings import MISFIT
from wcmdp.kernels.types.boundaries import mark_crossings
from wcmdp.solvers.interface import (
    Answers,
    Balances,
    Guide,
    Maker,
    Solution,
    Solver,
    among,
    empty_answers,
    proven,
)
from wcmdp.solvers.simplex.structured import MAX_ROWS, check_rows
from wcmdp.solvers.types.coupled_search import CoupledSearch
from wcmdp.solvers.types.equal_types import EqualTypesSolver, find_nearly_equal
from wcmdp.solvers.types.plain_search import PlainSearch
from wcmdp.solvers.types.price_search import PriceSearch, Types, occupied_types
from wcmdp.solvers.types.scaled_types import find_scaled
from wcmdp.solvers.types.sifting import sift
from wcmdp.solvers.types.units import find_uneven
from wcmdp.solvers.work import charge, work_of_pass

# Where the search pays
MIN_TYPES = 100  # with fewer, the simplex would get most of them anyway
LARGEST_SHARE = 0.1  # of the states, in one type; a larger one would make the simplex's part large
SIMPLEX_WORK = 400_000  # states × pivots, up to which the warm simplex is faster than a search
BASE_PIVOTS = 10  # about what a re-solve takes, however near its start is to the root's
PLAN_PASSES = 15  # the work of writing a plan for all types, and of its certificate

QUOTA = 8  # types for each budget row in the first working set; fewer fail more often
COLD_TIE_WIDTH = 0.25  # of the reward scale: wide, for a search that knows nothing of the prices
LEAST_SPREAD = 1e-9  # types that are closer are equal, as far as the certificate can tell

# A first solve starts from the prices for a sample, whose passes are that much cheaper.
SAMPLE_STRIDE = 8  # the sample has one type in so many
LEAST_SAMPLE = 500  # types; a smaller one tells too little of the prices

MEDIAN_STATES = 1000  # drawn to find a typical cost or reward, which need only be rough


def find_types(arm: Arm) -> Indices | None:
    """Return the first state of each type, and then the number of states; None if that is no use.

    A type is a run of states that no action leaves or enters, whether or not the model names it.
    On a long horizon even a few are worth merging, as the interior-point method would mix them.
    """
    budget_rows = arm.budgets.size
    is_long = budget_rows > MAX_ROWS
    if budget_rows == 0 or (arm.states < MIN_TYPES and not is_long):
        return None
    crossings = np.zeros(arm.states + 1, dtype=np.int64)
    mark_crossings(arm, crossings)
    bounds = np.flatnonzero(np.cumsum(crossings) == 0)
    types = len(bounds) - 1
    if are_many(bounds) or (is_long and types > 1):
        return bounds.astype(np.uint32)
    return None


def are_many(bounds: Indices | Ints) -> bool:
    """Return whether the types are many enough for a search, and none of them is too large."""
    types = len(bounds) - 1
    states = bounds[-1]
    return types >= MIN_TYPES and np.diff(bounds).max() <= LARGEST_SHARE * states


class ManyTypesSolver:
    """A `Solver` for an arm whose types, which begin at `bounds`, are many.

    `fallback` makes the solver for any model, which gets the starts that this one does not solve.
    `make` makes the solver for a smaller arm, in which nearly equal types are merged. An arm that
    is `in_units` of its types' sizes is not rescaled again.
    """

    def __init__(
        self,
        arm: Arm,
        guide: Guide | None,
        bounds: Indices,
        fallback: Maker,
        make: Maker,
        in_units: bool = False,
    ) -> None:
        self.arm = arm if guide else _with_typical_reward_scale(arm)
        self.guide = guide
        self._make_fallback = partial(fallback, arm, guide)
        self._make_like = partial(
            ManyTypesSolver, bounds=bounds, fallback=fallback, make=make, in_units=True
        )
        self._scaled_solver = None if in_units else find_scaled(arm, bounds, make)
        self._units = None if in_units or self._scaled_solver else find_uneven(arm, bounds)

        self._merged_solver = None
        spread = np.inf
        if nearly_equal := find_nearly_equal(self.arm, bounds):
            self._merged_solver = EqualTypesSolver(arm, guide, nearly_equal.originals, make)
            spread = max(nearly_equal.spread, LEAST_SPREAD)

        # The seed is fixed, so that an answer depends on its epoch, start and balance alone.
        noise_size = len(bounds) + max(arm.budgets.size, MAX_ROWS)
        noise = np.random.default_rng(0).uniform(-1, 1, noise_size)
        costs = _typical_size(arm, arm.costs)[arm.cost_layer]
        self._types = Types(bounds, noise, np.where(costs > 0, costs, 1.0), spread)

    def solve(self, epoch: int, starts: Floats, depth: int, balances: Balances = None) -> Answers:
        arm = self.arm.between(epoch)
        check_rows(arm)
        answers = empty_answers(arm, len(starts), depth)
        unsolved = np.ones(len(starts), dtype=bool)
        for i, start in enumerate(starts):
            if self._is_simplex_faster(epoch, start):
                continue
            charge(PLAN_PASSES * work_of_pass(arm))
            # A whole plan is large, so it is written in place where the caller wants all of it.
            plan = answers.plans[i] if depth == len(arm.rewards) else np.empty(arm.rewards.shape)
            prices = self._solve_one(epoch, start, among(balances, i), plan)
            if prices is not None:
                answers.plans[i] = plan[:depth]
                answers.prices[i] = prices
                unsolved[i] = False

        if unsolved.any():
            rest = self._fallback.solve(epoch, starts[unsolved], depth, among(balances, unsolved))
            rest = rest.completed(self.guide, epoch, depth)
            answers.plans[unsolved] = rest.plans
            answers.prices[unsolved] = rest.prices
            answers.handed_over[unsolved] = rest.handed_over
        return answers

    @cached_property
    def _fallback(self) -> Solver:
        return self._make_fallback()

    def _is_simplex_faster(self, epoch: int, start: Floats) -> bool:
        """Return whether this is a re-solve that the warm simplex would end in little work.

        It takes a few pivots, and one more for each state whose tie the prices move past.
        Scaled types all tie at the same prices, so any of their nodes may take a pivot.
        """
        if self.guide is None:
            return False
        if self._scaled_solver:
            pivots: float = self.arm.states * (len(self.arm.rewards) - epoch)
        else:
            pivots = BASE_PIVOTS + self.arm.states * _distance_from_guide(self.guide, epoch, start)
        return self.arm.states * pivots < SIMPLEX_WORK

    def _solve_one(
        self, epoch: int, start: Floats, balance: Balances, plan: Floats
    ) -> Floats | None:
        """Fill `plan` [epoch, pair] with a certified optimum and return its prices; or None."""
        answer = self._solve_by_merging(epoch, start, balance)
        if answer := answer or self._solve_in_units(epoch, start, balance):
            plan[:], prices = answer
            return prices
        search = self._search(epoch, start, balance)
        # A coupled search ends with more nodes near a tie, so the simplex gets more types.
        first_quota = self._quota() if self.arm.plain else 2 * self._quota()
        return sift(search, plan, first_quota)

    def _solve_in_units(self, epoch: int, start: Floats, balance: Balances) -> Solution | None:
        """Search and sift in units of the types' sizes, if those are uneven."""
        if self._units is None:
            return None
        problem = self._units.problem(epoch, start, balance)
        guide = self._units.guide(self.guide, epoch) if self.guide else None
        solver = self._make_like(_with_typical_reward_scale(problem.arm), guide)
        plan = np.empty(problem.arm.rewards.shape)
        prices = solver._solve_one(0, problem.start, None, plan)
        if prices is None:
            return None
        arm = self.arm.between(epoch).with_balance(balance)
        return proven(arm, start, *self._units.restored(problem, plan, prices))

    def _solve_by_merging(self, epoch: int, start: Floats, balance: Balances) -> Solution | None:
        """Return the plan and prices of merged types, if those pass the true types' certificate."""
        arm = self.arm.between(epoch).with_balance(balance)
        if self._scaled_solver:
            plan, prices = self._scaled_solver.solve_one(epoch, start, balance)
            if answer := proven(arm, start, plan, prices):
                return answer
        if self._merged_solver is None or self._types.spread > LEAST_SPREAD:
            return None
        epochs = len(arm.rewards)
        merged = self._merged_solver.solve(epoch, start[None], epochs, _as_one_row(balance))
        return proven(arm, start, merged.plans[0], merged.prices[0])

    def _search(self, epoch: int, start: Floats, balance: Balances) -> PriceSearch:
        """Run a search for the prices from this start, and return it."""
        arm = self.arm.between(epoch).with_balance(balance)
        prices, tie_width = self._guess_prices(epoch, start, balance)
        search_class = PlainSearch if arm.plain else CoupledSearch
        search = search_class(arm, self._types, start, prices, tie_width)
        search.run(self._quota())
        return search

    def _guess_prices(self, epoch: int, start: Floats, balance: Balances) -> tuple[Floats, float]:
        """Return prices [epoch, resource] to search from, and about how far off they are.

        Prices that were found for another start are about as far off as that start is.
        """
        shape = self.arm.budgets[epoch:].shape
        if self._merged_solver:
            merged = self._merged_solver.solve_merged(epoch, start[None], 1, _as_one_row(balance))
            return merged.prices.reshape(shape), min(self._types.spread, COLD_TIE_WIDTH)
        if self.guide:
            _, root_prices = self.guide.tail(epoch)
            return root_prices.reshape(shape), _distance_from_guide(self.guide, epoch, start)
        sample = _sample_of_types(self._types.bounds, start)
        if sample is not None:
            return self._search(epoch, sample, balance).prices, _distance(start, sample)
        return np.zeros(shape), COLD_TIE_WIDTH

    def _quota(self) -> int:
        """Return how many nodes of each epoch a search may leave in doubt."""
        resources = self.arm.budgets.shape[1]
        return QUOTA * resources


def _as_one_row(balance: Balances) -> Balances:
    """Turn one start's balance [resource] into the [start, resource] that a solver takes."""
    return None if balance is None else balance[None]


def _sample_of_types(bounds: Indices, start: Floats) -> Floats | None:
    """Return a start [state] with all arms in a sample of the types; None if that is too small."""
    types = occupied_types(bounds, start)[::SAMPLE_STRIDE]
    if len(types) < LEAST_SAMPLE:
        return None
    states = runs(bounds[types], bounds[types + 1])
    sample = np.zeros(len(start))
    sample[states] = start[states] / start[states].sum()
    return sample


def _distance_from_guide(guide: Guide, epoch: int, start: Floats) -> float:
    """Return how far the start is from the population that the guide plans for this epoch."""
    plan, _ = guide.tail(epoch)
    by_action = plan[0].reshape(len(start), -1).T
    planned = reduce(np.add, by_action)  # NumPy's own sum is slow along a short last axis
    return _distance(start, planned)


def _distance(start: Floats, other: Floats) -> float:
    """Return the Euclidean distance of two populations, within the range of a useful tie width."""
    distance = np.sqrt(np.square(start - other).sum())
    return float(np.clip(distance, 1 / len(start), COLD_TIE_WIDTH))


def _with_typical_reward_scale(arm: Arm) -> Arm:
    """Return the arm with a typical reward as its scale, where a few huge ones had set that."""
    typical = _typical_size(arm, arm.rewards)
    typical_ahead = np.maximum.accumulate(typical[::-1])[::-1]
    is_far_less = (typical_ahead > 0) & (typical_ahead < MISFIT * arm.reward_scale)
    return arm._replace(reward_scale=np.where(is_far_less, typical_ahead, arm.reward_scale))


def _typical_size(arm: Arm, numbers: Floats) -> Floats:
    """Return the median size of the finite non-zeros in `numbers` [..., pair]; 0 if there is none.

    It is taken along the last axis, over a sample of the states.
    """
    states = np.random.default_rng(0).integers(arm.states, size=MEDIAN_STATES)
    sizes = np.abs(numbers[..., pairs_of(arm, states)])
    ascending = np.sort(np.where(np.isfinite(sizes), sizes, 0.0))
    non_zeros = np.count_nonzero(ascending, axis=-1, keepdims=True)
    last = ascending.shape[-1] - 1
    median_index = last - non_zeros // 2  # the non-zeros stand at the end
    return np.asarray(np.take_along_axis(ascending, median_index, axis=-1)[..., 0])
