"""The first solve of a long horizon whose epochs are alike, from that of a short one.

An optimal plan usually has a *turnpike*: it moves from its start to a steady state or a short
cycle, stays there, and leaves only near the end. A longer horizon just makes it stay longer. So
solve a short horizon, find a loop of epochs that ends as it began, and repeat that loop's steps and
prices. That is a guess, and it must pass the certificate of the whole horizon. If it does not, a
longer horizon is tried, and at last the whole.
"""

import numpy as np

from wcmdp.arm import Arm
from wcmdp.arrays import Floats
from wcmdp.errors import SolverError, TooLargeError
from wcmdp.limits import MASS, ROUND_OFF
from wcmdp.solvers.interface import (
    Answers,
    Balances,
    Solution,
    cases,
    duals,
    empty_answers,
    proven,
)
from wcmdp.solvers.long.banded import band_fits
from wcmdp.solvers.long.interior import TIE
from wcmdp.solvers.simplex.structured import MAX_HANDED_OVER, StructuredSolver

LOOP = 60  # epochs, at most; cycles of 1 to 6 epochs fit this one, which is tried first
OPENING = 2 * LOOP  # epochs that may differ from the rest, as they do before a target starts
# The short horizons grow geometrically, so all that fail have at most 15% of the whole's epochs.
SHORTEST = 6 * LOOP
GROWTH = 3
LARGEST_SHARE = 1 / 10  # of the whole horizon
VALUE_ROUND_OFF = 1e-14  # share of a state's value that backward induction may lose


def may_have_turnpike(arm: Arm) -> bool:
    """Return whether the horizon is long enough to shorten, and its epochs are alike."""
    if len(arm.rewards) * LARGEST_SHARE < SHORTEST:
        return False
    if arm.carried.any():  # it ties plans that spend at different times, so a plan seldom repeats
        return False
    # What may be too large as a whole is refused at once, and not after the short horizons.
    fits = band_fits(arm) if arm.plain else arm.rewards.size <= MAX_HANDED_OVER
    return fits and _differ_only_by_discount(arm.between(OPENING))


class TurnpikeSolver:
    """A solver without a guide, for an arm that `may_have_turnpike`."""

    def __init__(self, arm: Arm) -> None:
        self.arm = arm

    def solve(self, epoch: int, starts: Floats, depth: int, balances: Balances = None) -> Answers:
        arm_from_epoch = self.arm.between(epoch)
        answers = empty_answers(arm_from_epoch, len(starts), depth)
        for i, arm, start in cases(arm_from_epoch, starts, balances):
            solution, handed_over = _solve_by_turnpike(arm, start) or _solve_whole(arm, start)
            answers.put(i, solution)
            answers.handed_over[i] = handed_over
        return answers


def _solve_by_turnpike(arm: Arm, start: Floats) -> tuple[Solution, bool] | None:
    """Like `_solve_whole`, from the shortest horizon that will do. Return None if none does."""
    horizon = len(arm.rewards)
    epochs = SHORTEST
    loop_length = LOOP
    while epochs <= LARGEST_SHARE * horizon:
        # It falls short of the whole by a number of loops.
        short_arm = _shortened(arm, epochs + (horizon - epochs) % loop_length)
        try:
            short, handed_over = _solve_whole(short_arm, start)
        except (SolverError, TooLargeError):  # an error should be about the whole horizon
            return None
        loop = _find_loop(short.plan, loop_length)
        if loop is not None and len(loop) < loop_length:  # a cycle that needs another horizon
            loop_length = len(loop)
            continue
        solution = None if loop is None else _stretched(arm, start, short_arm, short, loop)
        if solution is not None:
            return solution, handed_over
        epochs *= GROWTH
    return None


def _solve_whole(arm: Arm, start: Floats) -> tuple[Solution, bool]:
    """Return a certified solution, and whether it was handed over to HiGHS."""
    answers = StructuredSolver(arm).solve(0, start[None], len(arm.rewards))
    return Solution(answers.plans[0], answers.prices[0]), bool(answers.handed_over[0])


def _shortened(arm: Arm, epochs: int) -> Arm:
    """Return the arm's first epochs, with its terminal reward brought forward to their end."""
    units = _reward_units(arm)
    short_arm = arm.between(0, epochs)
    rewards = short_arm.rewards.copy()
    rewards[-1] = arm.rewards[-1] / units[-2] * units[epochs - 2]
    last_scale = arm.reward_scale[-1] / units[-2] * units[epochs - 2]
    reward_scale = np.maximum(short_arm.reward_scale, last_scale)
    return short_arm._replace(rewards=rewards, reward_scale=reward_scale)


def _stretched(
    arm: Arm, start: Floats, short_arm: Arm, short: Solution, loop: range
) -> Solution | None:
    """Return `short` with its loop repeated to fill the arm's horizon, if that is optimal."""
    short_horizon = len(short.plan)
    further_loops = np.resize(loop, len(arm.rewards) - short_horizon)
    source = np.insert(np.arange(short_horizon), loop.start, further_loops)  # of each epoch's copy
    discounts = _reward_units(arm) / _reward_units(short_arm)[source]
    prices = discounts * short.prices.reshape(short_arm.budgets.shape)[source]
    solution = proven(arm, start, short.plan[source], prices.ravel())
    if solution is None:
        return None

    # The certificate judges the sum over all epochs, in which a few poor steps or a discounted
    # tail would be lost. So no action in the plan may lose more than it did on the short horizon.
    values, losses = duals(arm, solution.prices)
    short_losses = discounts * duals(short_arm, short.prices).reduced[source]
    largest_values = np.abs(values).max(axis=1)
    round_off = TIE * arm.reward_scale + VALUE_ROUND_OFF * largest_values
    loses_no_more = losses <= short_losses + round_off[:, None]
    return solution if loses_no_more[solution.plan > MASS].all() else None


def _find_loop(plan: Floats, longest: int) -> range | None:
    """Return the epochs of the longest loop, after which its first step comes again.

    Of several, it is the middle one, which the two ends of the horizon disturb least.
    """
    for length in range(longest, LOOP // 2, -1):  # a shorter cycle has a multiple among these
        changes = np.abs(plan[length:] - plan[:-length]).max(axis=1)
        firsts = np.flatnonzero(changes <= ROUND_OFF)
        if len(firsts):
            first = int(firsts[len(firsts) // 2])
            return range(first, first + length)
    return None


def _differ_only_by_discount(arm: Arm) -> bool:
    """Return whether that holds for all epochs but the last, which has the terminal reward."""
    fixed = (arm.layer, arm.cost_layer, arm.budgets, arm.exact)
    if not all((field == field[0]).all() for field in fixed):
        return False
    units = _reward_units(arm)[:-1]
    discounts = units[1:] / units[:-1]
    undiscounted = (arm.rewards[:-1] / units, arm.penalties[:-1] / units)
    return all(np.allclose(rows, rows[0], TIE, 0.0) for rows in (discounts, *undiscounted))


def _reward_units(arm: Arm) -> Floats:
    """Return each epoch's largest reward or penalty as [epoch, 1], or 1 where it has none."""
    sizes = np.abs(np.hstack([arm.rewards, arm.penalties]))
    largest = sizes.max(axis=1, keepdims=True, where=sizes < np.inf, initial=0.0)
    return np.where(largest > 0, largest, 1.0)
