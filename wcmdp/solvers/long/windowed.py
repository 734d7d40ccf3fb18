"""Re-solves of a long horizon, at a cost that does not grow with it.

A disturbance usually dies out. So solve a short window that ends on the root's state values, and
carry its last population on by the root's basis. If that stays feasible until it joins the root's
plan, the three parts are a plan for the whole horizon, and the window's prices followed by the
root's prove it optimal. If not, widen the window. The whole horizon is the last resort.

Where the root's basis makes a disturbance grow, no carry is feasible for long. But a wide window
steers onto the root's plan, and can join it there.
"""

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from wcmdp.arm import Arm
from wcmdp.arrays import Floats, Ints
from wcmdp.kernels.lanes import aligned
from wcmdp.kernels.simplex.extend_plan import PROBE_EPOCHS, SETTLED, Window, extend_all, new_trail
from wcmdp.kernels.simplex.tiles import Tiles, tile
from wcmdp.solvers.interface import Answers, Balances, Guide, continued, duals, proven
from wcmdp.solvers.long.course import course_of, growth_of
from wcmdp.solvers.simplex import structured
from wcmdp.solvers.simplex.structured import StructuredSolver

WIDTHS = (8, 32, 128)  # in epochs; then the widest that the simplex takes
TIME_TO_MEET = (20, 80)  # epochs
CLEAR_CHANGE = 2.0  # where a probe neither shrinks nor grows by this factor, widening will not help
SINGULAR = 1e6  # where it grows by this one, a warm start from the root's basis is of no use
KEPT_NUMBERS = 12_000_000  # past this, a window's solver is built again for each call
SOLVER_NUMBERS = 1000  # what a solver's Python objects weigh


def is_long(rows: int) -> bool:
    """Whether so many budget rows are too many for the structured simplex."""
    return rows > structured.MAX_ROWS


class WindowedSolver:
    """Inside, epochs count from the guide's first."""

    def __init__(self, arm: Arm, guide: Guide) -> None:
        self.arm, self.guide = arm.between(guide.first), guide
        self._warm, self._cold = StructuredSolver(arm, guide), StructuredSolver(arm)
        self._values, self._reduced = duals(self.arm, guide.prices.flatten())
        self._course = course_of(self.arm, guide.plan, guide.prices, self._reduced)
        self._growth = growth_of(self.arm, self._course)
        # Every answer ends in the guide's plan, and a caller may have supplied that.
        start = self._course.shares[0]
        self._sound = proven(self.arm, start, guide.plan, guide.prices.flatten()) is not None
        self._trail = new_trail(self.arm)
        self._kept: dict[tuple[int, int], tuple[Window, StructuredSolver]] = {}
        self._room = KEPT_NUMBERS

    def solve(self, epoch: int, starts: Floats, depth: int, balances: Balances = None) -> Answers:
        """The arm must be plain, and so has no balances."""
        parts, left = self.attempt(epoch, starts, depth)
        plan, prices = (whole[epoch - self.guide.first :] for whole in self.guide[1:])
        if len(left) or not parts:
            singular = self._growth[epoch - self.guide.first] > SINGULAR and is_long(prices.size)
            solver = self._cold if singular else self._warm
            parts.append((left, solver.solve(epoch, starts[left], depth)))
        if len(parts) == 1:
            return parts[0][1]
        rows, answers = zip(*parts, strict=True)
        plans, own_prices, handed_over = zip(*answers, strict=True)
        order = np.argsort(np.concatenate(rows))
        return Answers(
            _stacked(plans, plan)[order],
            _stacked(own_prices, prices.ravel())[order],
            np.concatenate(handed_over)[order],
        )

    def attempt(
        self, epoch: int, starts: Floats, depth: int, widest: float = math.inf
    ) -> tuple[list[tuple[Ints, Answers]], Ints]:
        """For each width, the starts that it serves and their answers; and the starts left."""
        first, left, parts = epoch - self.guide.first, np.arange(len(starts)), []
        for width in self._widths(first):
            if width > widest or not len(left):
                break
            answers = self._by_window(first, width, starts[left], depth)
            if (passed := ~answers.handed_over).any():
                parts.append((left[passed], Answers._make(field[passed] for field in answers)))
            left = left[~passed]
        return parts, left

    def _by_window(self, first: int, width: int, starts: Floats, depth: int) -> Answers:
        """The starts that are marked as handed over have no answer."""
        window, solver = self._window(first, width)
        found = solver.attempt(0, starts, width)
        passed, lengths = ~found.handed_over, np.zeros(len(starts), dtype=np.int64)

        def extended(epochs: int) -> Floats:
            plans = np.empty((len(starts), epochs, found.plans.shape[2]))
            extend_all(
                self.arm, self._course, window, starts, found.plans, found.prices, self._trail,
                plans, lengths, passed,
            )  # fmt: skip
            return plans

        plans = extended(1)
        if (needed := min(depth, int(lengths.max()))) > 1:
            plans = extended(needed)
        return Answers(plans, found.prices, ~passed)

    def _widths(self, first: int) -> list[int]:
        """The widths worth a try. They depend on the root alone, and so an answer on its start."""
        epochs, resources = self.guide.prices[first:].shape
        growth, widest = self._growth[first], structured.MAX_ROWS // resources
        most = min(widest, epochs - 1) if self._sound else 0
        if growth > CLEAR_CHANGE:
            # The window's plan leaves the root's towards its end, at this rate. Before that, it
            # needs time to meet it.
            rate = math.log(min(growth, 1e300)) / PROBE_EPOCHS
            widths = [math.ceil(-math.log(SETTLED) / rate) + more for more in TIME_TO_MEET]
        elif growth > 1 / CLEAR_CHANGE:
            widths = [min(WIDTHS[0], widest)]
        else:
            widths = [width for width in WIDTHS if 2 * width <= widest] + [widest]
            if epochs <= widest:  # the simplex can take the whole, so a try must be far cheaper
                most //= 2
        return [width for width in widths if 1 <= width <= most]

    def _window(self, first: int, width: int) -> tuple[Window, StructuredSolver]:
        if (first, width) in self._kept:
            return self._kept[first, width]
        course, end = self._course, first + width
        arm, last = self.arm.between(first, end), end - 1
        level = float((self._values[end] * course.shares[end]).sum())
        charged = (self.guide.prices[last, :, None] * arm.costs[arm.cost_layer[-1]]).sum(axis=0)
        rewards = arm.rewards.copy()
        # reward + next value = the state's value − the reduced cost + the cost at the root's prices
        rewards[-1] = (
            (self._values[last] - level).repeat(arm.actions) - self._reduced[last] + charged
        )
        # Without `level`, the rewards may be mere round-off; the gap is judged against the whole's.
        least = max(arm.least_reward, min(course.size[end], arm.reward_scale[0]) / 2)
        arm = arm._replace(rewards=rewards, least_reward=float(least))
        guide = Guide(0, course.plan[first:end], self.guide.prices[first:end])
        made = Window(arm, first, level), StructuredSolver(arm, guide, self._tile(arm, first))
        numbers = arm.budgets.size**2 + 6 * rewards.size + SOLVER_NUMBERS
        if numbers <= self._room:  # epochs come round in order, so to evict would keep none useful
            self._kept[first, width], self._room = made, self._room - numbers
        return made

    def _tile(self, window: Arm, first: int) -> tuple[Arm, Tiles]:
        """`tile(window)`, with the transitions that all windows share."""
        whole, tiles = self._tiled
        by_pair = np.zeros((len(window.rewards), whole.rewards.shape[1]))
        by_pair[:, : window.rewards.shape[1]] = window.rewards
        rewards = np.take(by_pair, tiles.pair_of, axis=1, out=aligned(*by_pair.shape))
        return whole.between(first, first + len(rewards))._replace(rewards=rewards), tiles

    @cached_property
    def _tiled(self) -> tuple[Arm, Tiles]:
        return tile(self.arm)


def _stacked(parts: Sequence[Floats], guide: Floats) -> Floats:
    length = max(part.shape[1] for part in parts)
    return np.concatenate([continued(part, guide, length) for part in parts])
