"""Rough prices for a first solve to start from, by resilient propagation (Rprop) on the dual.

From zero prices, the simplex takes about one pivot for each state and epoch. On a large model it is
cheaper to get close first: raise the price of what the best response overspends, and lower the
others. Each price has a step of its own, which grows while it keeps its direction, and shrinks
when it turns round.
"""

import numpy as np

from wcmdp.arm import Arm
from wcmdp.arrays import Floats
from wcmdp.kernels.simplex.basis import basis_at, new_work
from wcmdp.kernels.simplex.solution import resource_use
from wcmdp.kernels.simplex.tiles import TiledArm
from wcmdp.solvers.interface import duals
from wcmdp.solvers.prices import feasible, lowest_prices, projected_excess
from wcmdp.solvers.work import charge, work_of_pass

SEARCH_NODES = 2000  # epochs × states from which the search saves more time than it takes
SEARCH_STEPS = 100  # the prices need not converge, as the simplex finishes the work
STEP_PASSES = 3  # the work of a step
# Rprop's customary settings. The first step is a share of the reward scale.
FIRST_STEP = 0.1
STEP_GROWTH = 1.2
STEP_SHRINKAGE = 0.5


def first_prices(arm: Arm, tiled: TiledArm, start: Floats) -> Floats:
    """Return feasible prices [budget row]: zero on a small model, and near the optimum else."""
    prices = np.zeros(arm.budgets.size)
    if len(arm.rewards) * arm.states < SEARCH_NODES:
        return prices
    charge(SEARCH_STEPS * STEP_PASSES * work_of_pass(arm))
    steps = FIRST_STEP * np.repeat(arm.reward_scale, arm.budgets.shape[1])
    lowest = lowest_prices(arm).ravel()
    work = new_work(tiled.arm)
    last_direction = np.zeros(len(prices))
    for _ in range(SEARCH_STEPS):
        best_policy = basis_at(tiled.arm, tiled.tiles, prices, duals(arm, prices).reduced).key
        resource_use(tiled.arm, best_policy, start, work)
        use = work.use[: len(prices)].reshape(arm.budgets.shape)
        excess = projected_excess(arm, prices.reshape(use.shape), use - arm.budgets).ravel()

        can_move = (prices > lowest) | (excess > 0)
        direction = np.sign(excess) * can_move
        agreement = direction * last_direction
        steps *= np.select([agreement > 0, agreement < 0], [STEP_GROWTH, STEP_SHRINKAGE], 1.0)
        prices = feasible(arm, prices + steps * direction)
        last_direction = direction
    return prices
