"""Which prices [epoch, resource] are feasible, and steps that keep them so.

They are not negative, but for an exact budget. A target's are at most its penalty. A carried
resource's never rise, since a unit that is kept is still there.
"""

import numpy as np
import scipy

from wcmdp.arm import Arm
from wcmdp.arrays import Floats
from wcmdp.kernels.types.responses import solve_definite

# The weights of the quadratic penalties that hold a constraint, as multiples of the matrix's
# diagonal. They must outweigh the matrix by far, and yet leave the solve some digits.
STIFFNESS = 1e8  # for a price at its bound
TIE_STIFFNESS = STIFFNESS / 10  # for two carried prices that are equal
MAX_ROUNDS = 12  # and one more for each carrying row, since the active set may cycle


def lowest_prices(arm: Arm) -> Floats:
    """Return the lower bounds [epoch, resource] of the prices."""
    return np.where(arm.exact, -np.inf, 0.0)


def feasible(arm: Arm, prices: Floats) -> Floats:
    """Return the nearest feasible prices. They may come, and are then returned, flat."""
    nearest = prices.reshape(arm.budgets.shape).copy()
    for resource in np.flatnonzero(arm.carried):
        nearest[:, resource] = _never_rising(nearest[:, resource])
    return np.clip(nearest, lowest_prices(arm), arm.penalties).reshape(prices.shape)


def projected_excess(
    arm: Arm, prices: Floats, excess: Floats, near: Floats | float = 0.0
) -> Floats:
    """Project the excess [epoch, resource] onto the directions that carry and targets allow.

    The excess is the direction in which the dual bound falls fastest. A price at its penalty cannot
    rise. Epochs whose carried prices are equal, to within `near`, share their excess as far as a
    budget can wait. At the optimum nothing is left, unless a price is 0.
    """
    if arm.plain:
        return excess
    projected = np.where(prices >= arm.penalties, np.minimum(excess, 0.0), excess)
    tolerance = np.broadcast_to(near, prices.shape)
    drops = prices[:-1] - prices[1:] > tolerance[1:]
    for resource in np.flatnonzero(arm.carried):
        run_starts = np.flatnonzero(drops[:, resource]) + 1
        for run in np.split(projected[:, resource], run_starts):
            run[:] = _never_rising(run)
    return projected


def with_known_prices(arm: Arm, start: Floats, prices: Floats) -> Floats:
    """Return feasible prices, with those that need no search set to their optimum.

    No action changes the first epoch's measure of states. So the price of a target on it is the
    penalty if `start` misses the target, and otherwise 0.
    """
    prices = feasible(arm, prices)
    for target in range(arm.first_target, len(arm.carried)):
        measure = arm.costs[arm.cost_layer[0], target].reshape(arm.states, arm.actions)
        ignores_actions = (measure == measure[:, :1]).all()
        if ignores_actions:
            is_missed = (measure[:, 0] * start).sum() > arm.budgets[0, target]
            prices[0, target] = arm.penalties[0, target] * is_missed
    return prices


def solve_with_bounds(arm: Arm, prices: Floats, band: Floats, sides: Floats) -> Floats:
    """Solve a banded system for each of `sides`, so that the first solution is a feasible step.

    This is an active-set method. The constraints that the last solution broke are held by stiff
    quadratic penalties, and the system is solved again, until those constraints stay the same.

    To cut off the free solution would not do. Resources that are used in proportion make the
    matrix nearly singular, so that solution has large entries that cancel, and the positive ones
    would be left.

    Args:
        prices: [epoch, resource], where the step starts.
        band: [budget row, k], the matrix's entry [row, row + k].
        sides: [side, budget row].
    """
    least_step = (lowest_prices(arm) - prices).ravel()
    largest_step = (arm.penalties - prices).ravel()
    resources = len(arm.carried)
    earlier = arm.carrying_rows()
    later = earlier + resources
    drops = prices.flat[earlier] - prices.flat[later]
    tie_weight = TIE_STIFFNESS * band[earlier, 0].max(initial=0.0)

    too_low = np.zeros(prices.size, dtype=bool)
    too_high = np.zeros(prices.size, dtype=bool)
    tied = drops <= 0
    for _ in range(MAX_ROUNDS + len(earlier)):
        matrix = band.copy()
        solutions = sides.copy()  # they are solved in place

        at_bound = too_low | too_high
        step_to_bound = np.where(too_low, least_step, largest_step)
        matrix[at_bound, 0] *= STIFFNESS
        solutions[0, at_bound] += matrix[at_bound, 0] * step_to_bound[at_bound]
        if tied.any():  # the penalty is tie_weight / 2 · (step[later] − step[earlier] − drop)²
            matrix[earlier[tied], resources] -= tie_weight
            matrix[earlier[tied], 0] += tie_weight
            matrix[later[tied], 0] += tie_weight
            solutions[0, earlier[tied]] -= tie_weight * drops[tied]
            solutions[0, later[tied]] += tie_weight * drops[tied]
        solve_definite(matrix, solutions)

        step = solutions[0]
        active_before = np.concatenate([too_low, too_high, tied])
        too_low = step < least_step
        too_high = step > largest_step
        tied = step[later] - step[earlier] > drops
        if np.array_equal(active_before, np.concatenate([too_low, too_high, tied])):
            break
    return solutions


def _never_rising(values: Floats) -> Floats:
    """Return the nearest sequence that never rises, by isotonic regression."""
    if not (values[1:] > values[:-1]).any():
        return values
    fitted = scipy.optimize.isotonic_regression(values, increasing=False).x  # loaded on first use
    return np.minimum.accumulate(fitted)
