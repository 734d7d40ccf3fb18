"""Re-solves of a long horizon, at a cost that does not grow with it.

A disturbance usually dies out. So solve a short window that ends on the root's state values, and
extend its plan by the root's feedback rule. If that stays feasible until it joins the root's plan,
the three parts are a plan for the whole horizon, and the window's prices followed by the root's
prove it optimal. If not, widen the window. The whole horizon is the last resort.

Where the feedback rule makes a disturbance grow, no extension is feasible for long. But a wide
window steers onto the root's plan, and can join it there.
"""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from wcmdp.arm import Arm
from wcmdp.arrays import Floats, Ints
from wcmdp.kernels.lanes import aligned
from wcmdp.kernels.simplex.extend_plan import (
    GROWTH_EPOCHS,
    JOIN_TOLERANCE,
    Window,
    extend_all,
    new_scratch,
)
from wcmdp.kernels.simplex.tiles import TiledArm, tile
from wcmdp.solvers.interface import Answers, Balances, Guide, Solution, continued, duals, proven
from wcmdp.solvers.long.trajectory import growth_of, trajectory_of
from wcmdp.solvers.simplex import structured
from wcmdp.solvers.simplex.structured import StructuredSolver

WIDTHS = (8, 32, 128)  # epochs, where a disturbance shrinks; then the widest that the simplex takes
TIME_TO_MEET = (20, 80)  # epochs to allow for steering onto the root's plan, where it grows
# Factors by which a disturbance grows in GROWTH_EPOCHS.
CLEAR_CHANGE = 2.0  # if it neither shrinks nor grows by this one, widening will not help
SINGULAR = 1e6  # past this one, a warm start from the root's basis is of no use
LARGEST_GROWTH = 1e300  # stands in for an overflow, so that the rate of growth is finite

CACHE_NUMBERS = 12_000_000  # about 100 MB; past this, a window's solver is built for each call
SOLVER_NUMBERS = 1000  # what a solver's Python objects weigh
NUMBERS_A_PAIR = 6  # and its arrays, for each epoch and pair


class Group(NamedTuple):
    """Some of a call's starts, which were solved in one way."""

    places: Ints  # among the call's starts
    answers: Answers


class Attempt(NamedTuple):
    """What the windows made of a call's starts."""

    solved: list[Group]  # one for each width that served any
    unsolved: Ints  # the places of the other starts


class _WindowSolver(NamedTuple):
    window: Window
    solver: StructuredSolver


def is_long(rows: int) -> bool:
    """Return whether so many budget rows are too many for the structured simplex."""
    return rows > structured.MAX_ROWS


class WindowedSolver:
    """A solver for a plain arm, whose guide is the root's solution.

    `epoch` is the model's. `first` is the same epoch counted from the guide's first, as those of
    `self.arm` are.
    """

    def __init__(self, arm: Arm, guide: Guide) -> None:
        self.arm = arm.between(guide.first)
        self.guide = guide
        self._warm_solver = StructuredSolver(arm, guide)
        self._cold_solver = StructuredSolver(arm)

        prices = guide.prices.flatten()
        self._root_duals = duals(self.arm, prices)
        self._root = trajectory_of(self.arm, guide.plan, guide.prices, self._root_duals.reduced)
        self._growth = growth_of(self.arm, self._root)
        # Every answer ends in the guide's plan, and a caller may have supplied that.
        root_start = self._root.shares[0]
        self._guide_is_optimal = proven(self.arm, root_start, guide.plan, prices) is not None

        self._scratch = new_scratch(self.arm)
        self._cache: dict[tuple[int, int], _WindowSolver] = {}  # by first epoch and width
        self._cache_room = CACHE_NUMBERS

    def solve(self, epoch: int, starts: Floats, depth: int, balances: Balances = None) -> Answers:
        """The arm must be plain, and so has no balances."""
        groups, unsolved = self.attempt(epoch, starts, depth)
        if len(unsolved) or not groups:  # with no starts at all, this gives the empty answers
            whole = self._whole_horizon_solver(epoch).solve(epoch, starts[unsolved], depth)
            groups.append(Group(unsolved, whole))
        if len(groups) == 1:
            return groups[0].answers
        return _merged(groups, self.guide.tail(epoch))

    def attempt(self, epoch: int, starts: Floats, depth: int, widest: float = math.inf) -> Attempt:
        """Try ever wider windows, each on the starts that the narrower ones did not solve."""
        first = epoch - self.guide.first
        groups = []
        unsolved = np.arange(len(starts))
        for width in self._widths(first):
            if width > widest or not len(unsolved):
                break
            answers = self._solve_by_window(first, width, starts[unsolved], depth)
            passed = ~answers.handed_over
            if passed.any():
                passing_answers = Answers._make(field[passed] for field in answers)
                groups.append(Group(unsolved[passed], passing_answers))
            unsolved = unsolved[answers.handed_over]
        return Attempt(groups, unsolved)

    def _whole_horizon_solver(self, epoch: int) -> StructuredSolver:
        first = epoch - self.guide.first
        if self._growth[first] > SINGULAR and is_long(self.guide.prices[first:].size):
            return self._cold_solver
        return self._warm_solver

    def _widths(self, first: int) -> list[int]:
        """Return the widths worth a try.

        They depend on the root alone, so that an answer depends on its start alone.
        """
        if not self._guide_is_optimal:
            return []
        epochs, resources = self.guide.prices[first:].shape
        simplex_limit = structured.MAX_ROWS // resources
        limit = min(simplex_limit, epochs - 1)
        growth = self._growth[first]
        if growth > CLEAR_CHANGE:
            # The window's plan leaves the root's towards its end, at this rate. Before that, it
            # needs time to meet it.
            rate = math.log(min(growth, LARGEST_GROWTH)) / GROWTH_EPOCHS
            time_to_leave = math.ceil(-math.log(JOIN_TOLERANCE) / rate)
            widths = [time_to_leave + time_to_meet for time_to_meet in TIME_TO_MEET]
        elif growth > 1 / CLEAR_CHANGE:
            widths = [min(WIDTHS[0], simplex_limit)]
        else:
            widths = [width for width in WIDTHS if 2 * width <= simplex_limit]
            widths.append(simplex_limit)
            if epochs <= simplex_limit:  # the simplex takes the whole, so a try must be far cheaper
                limit //= 2
        return [width for width in widths if 1 <= width <= limit]

    def _solve_by_window(self, first: int, width: int, starts: Floats, depth: int) -> Answers:
        """Solve a window, and extend its plans. Starts marked as handed over have no answer."""
        window, solver = self._window_solver(first, width)
        in_window = solver.attempt(0, starts, width)
        passed = ~in_window.handed_over
        lengths = np.zeros(len(starts), dtype=np.int64)

        def extend(epochs: int) -> Floats:
            """Return so many epochs of each whole plan, and update `passed` and `lengths`."""
            plans = np.empty((len(starts), epochs, self.arm.rewards.shape[1]))
            extend_all(
                arm=self.arm,
                root=self._root,
                window=window,
                starts=starts,
                window_plans=in_window.plans,
                window_prices=in_window.prices,
                scratch=self._scratch,
                plans=plans,
                lengths=lengths,
                proven=passed,
            )
            return plans

        # An answer stops where it has joined the root's plan, and a first pass tells where that is.
        plans = extend(1)
        needed_epochs = min(depth, int(lengths.max()))
        if needed_epochs > 1:
            plans = extend(needed_epochs)
        return Answers(plans, in_window.prices, handed_over=~passed)

    def _window_solver(self, first: int, width: int) -> _WindowSolver:
        """Return a window and its solver, from the cache if they are there."""
        if (first, width) in self._cache:
            return self._cache[first, width]
        end = first + width
        window = self._window(first, end)
        guide = Guide(0, self._root.plan[first:end], self.guide.prices[first:end])
        solver = StructuredSolver(window.arm, guide, self._tile(window))
        window_solver = _WindowSolver(window, solver)

        inverse_numbers = window.arm.budgets.size**2
        numbers = inverse_numbers + NUMBERS_A_PAIR * window.arm.rewards.size + SOLVER_NUMBERS
        # Nothing is evicted: the epochs come round in order, so that would keep none useful.
        if numbers <= self._cache_room:
            self._cache[first, width] = window_solver
            self._cache_room -= numbers
        return window_solver

    def _window(self, first: int, end: int) -> Window:
        """Return the epochs first, …, end − 1, with the root's next values as a last reward."""
        arm = self.arm.between(first, end)
        last = end - 1
        values, reduced = self._root_duals
        value_offset = float((values[end] * self._root.shares[end]).sum())

        # reward + next value = the state's value − the reduced cost + the cost at the root's prices
        state_values = (values[last] - value_offset).repeat(arm.actions)
        priced_costs = self.guide.prices[last, :, None] * arm.costs[arm.cost_layer[-1]]
        rewards = arm.rewards.copy()
        rewards[-1] = state_values - reduced[last] + priced_costs.sum(axis=0)

        # Without the offset, the rewards may be mere round-off. So the window's duality gap is
        # judged against the size of the whole plan's terms.
        later_size = min(self._root.reward_size_to_go[end], arm.reward_scale[0])
        least_reward = float(max(arm.least_reward, later_size / 2))
        return Window(arm._replace(rewards=rewards, least_reward=least_reward), first, value_offset)

    def _tile(self, window: Window) -> TiledArm:
        """Return `tile(window.arm)`, with the transitions that all windows share."""
        whole, tiles = self._tiled
        width, pairs = window.arm.rewards.shape
        slots = whole.rewards.shape[1]
        by_pair = np.zeros((width, slots))
        by_pair[:, :pairs] = window.arm.rewards
        by_slot = np.take(by_pair, tiles.pair_of, axis=1, out=aligned(width, slots))
        tiled = whole.between(window.first, window.first + width)
        return TiledArm(tiled._replace(rewards=by_slot), tiles)

    @cached_property
    def _tiled(self) -> TiledArm:
        return tile(self.arm)


def _merged(groups: list[Group], root: Solution) -> Answers:
    """Return the groups' answers in the order of the starts. The root's pads the shorter ones."""
    order = np.argsort(np.concatenate([group.places for group in groups]))
    plans = _stacked([group.answers.plans for group in groups], root.plan)
    prices = _stacked([group.answers.prices for group in groups], root.prices)
    handed_over = np.concatenate([group.answers.handed_over for group in groups])
    return Answers(plans[order], prices[order], handed_over[order])


def _stacked(parts: list[Floats], guide: Floats) -> Floats:
    length = max(part.shape[1] for part in parts)
    return np.concatenate([continued(part, guide, length) for part in parts])
