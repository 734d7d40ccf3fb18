"""Which prices [epoch, resource] are feasible, and steps that keep them so.

They are not negative, but for an exact budget. A target's are at most its penalty. A carried
resource's never rise, since a unit that is kept is still there.
"""

import numpy as np
import scipy

from wcmdp.arm import Arm
from wcmdp.arrays import Floats
from wcmdp.kernels.types.responses import solve_definite

MAX_HOLDS, STIFFNESS = 12, 1e8


def feasible(arm: Arm, prices: Floats) -> Floats:
    """The nearest such prices. They may be flat."""
    nearest = prices.reshape(arm.budgets.shape).copy()
    for j in np.flatnonzero(arm.carried):
        nearest[:, j] = _never_rising(nearest[:, j])
    return np.clip(nearest, np.where(arm.exact, -np.inf, 0.0), arm.penalties).reshape(prices.shape)


def pressure(arm: Arm, prices: Floats, excess: Floats, near: Floats | float = 0.0) -> Floats:
    """The excess that prices can answer; at the optimum there is none, unless a price is 0.

    Epochs whose carried prices are equal, to within `near`, share theirs as far as money can wait.
    """
    if arm.plain:
        return excess
    shared = np.where(prices >= arm.penalties, np.minimum(excess, 0.0), excess)
    drops = prices[:-1] - prices[1:] > np.broadcast_to(near, prices.shape)[1:]
    for j in np.flatnonzero(arm.carried):
        for run in np.split(shared[:, j], np.flatnonzero(drops[:, j]) + 1):
            run[:] = _never_rising(run)
    return shared


def with_known_prices(arm: Arm, start: Floats, prices: Floats) -> Floats:
    """No action changes a first epoch's measure of states. Its price is 0, or the penalty."""
    prices = feasible(arm, prices)
    for j in range(arm.first_target, len(arm.carried)):
        measure = arm.costs[arm.cost_layer[0], j].reshape(arm.states, arm.actions)
        if (measure == measure[:, :1]).all():
            prices[0, j] = arm.penalties[0, j] * ((measure[:, 0] * start).sum() > arm.budgets[0, j])
    return prices


def solve_within(arm: Arm, prices: Floats, band: Floats, sides: Floats) -> Floats:
    """Solve a banded system, with stiff springs that make the first solution a feasible step.

    Resources that are used in proportion make the matrix nearly singular. Its free solution then
    has large entries that cancel, and to cut off the negative ones would leave the others.
    """
    least = (np.where(arm.exact, -np.inf, 0.0) - prices).ravel()
    most, resources = (arm.penalties - prices).ravel(), len(arm.carried)
    kept = arm.carrying_rows()
    drops = prices.flat[kept] - prices.flat[kept + resources]
    spring = STIFFNESS / 10 * band[kept, 0].max(initial=0.0)
    side, tied = np.zeros(len(least)), drops <= 0
    for _ in range(MAX_HOLDS + len(kept)):
        stiff, solution, held = band.copy(), sides.copy(), side != 0
        stiff[held, 0] *= STIFFNESS
        solution[0, held] += stiff[held, 0] * np.where(side < 0, least, most)[held]
        if tied.any():
            stiff[kept[tied], resources] -= spring
            for rows, sign in ((kept[tied], -1), (kept[tied] + resources, 1)):
                stiff[rows, 0] += spring
                solution[0, rows] += sign * spring * drops[tied]
        solve_definite(stiff, solution)
        step, before = solution[0], np.append(side, tied)
        side = 1.0 * (step > most) - (step < least)
        tied = step[kept + resources] - step[kept] > drops
        if np.array_equal(before, np.append(side, tied)):
            break
    return solution


def _never_rising(values: Floats) -> Floats:
    if not (values[1:] > values[:-1]).any():
        return values
    fitted = scipy.optimize.isotonic_regression(values, increasing=False).x  # loaded on first use
    return np.minimum.accumulate(fitted)
