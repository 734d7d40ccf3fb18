"""An interior-point method for long horizons, where the simplex method takes quadratic time.

With x the plan and the budgets' slacks, and z their reduced costs, Mehrotra's predictor and
corrector follow the path

    A x = b        z = Aᵀ y − rewards        x z = μ · reward_scale[epoch]

to μ = 0, in a few dozen steps that are each linear in the horizon. The weights make a discounted
tail as accurate as the first epoch. Where the optimum is not unique, the limit is not a vertex: it
lies inside the optimal face, and so mixes the tied plans. Rounding would lose an arm in each state
that is split, so ties in the first step are then broken by a second solve.
"""

from collections.abc import Iterator

import numpy as np

from wcmdp.arm import Arm
from wcmdp.arrays import Floats
from wcmdp.limits import CERTIFICATE, MASS, ROUND_OFF
from wcmdp.solvers.interface import duals, proven
from wcmdp.solvers.long.banded import Banded, Newton, fits

# The path ends when each entry is round-off or has a z below TIE. That is far past what the
# certificate needs, and clears the plan of dust; further on, round-off would start to break ties.
TIE = 1e-12
STEP_SHARE = 0.99  # of the way to the boundary
STEP_ERROR = 0.01  # share of the residual that a step may miss, before LU replaces Cholesky
# It stops when μ has not halved in PATIENCE steps, or in LATE_PATIENCE once it is below LATE_MU.
PATIENCE, LATE_PATIENCE, LATE_MU = 50, 3, 1e-15
TIE_BREAK = 1e-4  # of the reward scale; less would leave dust on the actions that lose


def solve_interior(arm: Arm, start: Floats) -> tuple[Floats, Floats] | None:
    """A certified plan and prices, or None if the model is too wide or not plain, or on failure."""
    if not arm.plain or not fits(arm) or (answer := _follow(arm, start)) is None:
        return None
    if (splits := _splits(arm, answer[0])) > few_splits(arm.budgets.shape[1]):
        step, rewards = answer[0][0].reshape(arm.states, -1), arm.rewards.copy()
        penalty = np.where(step > 0, np.random.default_rng(0).uniform(size=step.shape), 1.0)
        penalty[step[:, 0] > 0, 0] = 0.0
        rewards[0] -= TIE_BREAK * arm.reward_scale[0] * penalty.ravel()
        purer = _follow(arm._replace(rewards=rewards), start)
        if purer and _splits(arm, purer[0]) < splits:
            return proven(arm, start, purer[0], answer[1]) or answer
    return answer


def few_splits(resources: int) -> int:
    """A vertex splits one state a step for each resource, on average, and seldom more than this."""
    return 2 * resources + 1


def _splits(arm: Arm, plan: Floats) -> int:
    return int(((plan[0].reshape(arm.states, -1) > MASS).sum(axis=1) > 1).sum())


def _follow(arm: Arm, start: Floats) -> tuple[Floats, Floats] | None:
    """The last point of the path that passes the certificate."""
    answer = None
    with np.errstate(all="ignore"):  # an infeasible LP diverges; the certificate refuses a NaN
        for mu, x, prices in _path(arm, start):
            if mu < CERTIFICATE:
                plan = np.where(x < ROUND_OFF, 0.0, x)[:, : arm.rewards.shape[1]].copy()
                free = ~arm.exact & (
                    prices < ROUND_OFF * x[:, plan.shape[1] :] * arm.reward_scale[:, None]
                )
                answer = proven(arm, start, plan, np.where(free, 0.0, prices).ravel()) or answer
    return answer


def _path(arm: Arm, start: Floats) -> Iterator[tuple[float, Floats, Floats]]:
    """μ, x and the prices after each step. The dual is feasible throughout, the plan at the end."""
    matrix, scale = Banded(arm, start), arm.reward_scale[:, None]
    target = np.hstack([np.zeros((len(scale), arm.states)), arm.budgets])
    target[0, : arm.states] = start
    prices = np.tile(scale, arm.budgets.shape[1])
    z = np.where(matrix.live, np.hstack([duals(arm, prices.ravel())[1] + scale, prices]), 1.0)
    x = matrix.live / arm.rewards.shape[1]
    careful, record, waited = False, np.inf, 0
    while True:
        residual = target - matrix.times(x)
        step = None if careful else _step(matrix, matrix.cholesky(x / z), x, z, scale, residual)
        if step is None or step[3] > max(ROUND_OFF, STEP_ERROR * np.abs(residual).max()):
            careful_step = _step(matrix, matrix.lu(x / z), x, z, scale, residual)
            step, careful = careful_step or step, careful_step is not None
        if step is None:
            return
        dx, dy, dz, _ = step
        primal, dual = _length(x, dx, STEP_SHARE), _length(z, dz, STEP_SHARE)
        # z is updated, not recomputed from y: y grows with the horizon and would cost it digits.
        x, z, prices = x + primal * dx, z + dual * dz, prices + dual * dy[:, arm.states :]
        mu = float(np.mean(x * z / scale, where=matrix.live))
        # A free budget's price is its slack's z, which has no round-off from earlier steps.
        yield mu, x, np.where(arm.exact, prices, z[:, arm.rewards.shape[1] :])
        record, waited = (mu, 0) if mu < record / 2 else (record, waited + 1)
        settled = ((x < ROUND_OFF) | (z < TIE * scale)).all()
        if settled or waited >= (LATE_PATIENCE if mu < LATE_MU else PATIENCE):
            return


def _step(
    matrix: Banded, newton: Newton | None, x: Floats, z: Floats, scale: Floats, residual: Floats
) -> tuple[Floats, Floats, Floats, float] | None:
    """Δx, Δy, Δz, and by how much Δx misses its equations."""
    if newton is None:
        return None
    live = matrix.live
    dx, dy = newton(-z * live, residual)
    dz = matrix.transposed_times(dy) * live
    predicted = (x + _length(x, dx) * dx) * (z + _length(z, dz) * dz)
    mu = np.mean(x * z / scale, where=live)
    kept = min(1.0, float(np.mean(predicted / scale, where=live) / mu)) ** 3
    # The residual falls no faster than μ. If it did, a budget of zero would get an infinite price.
    residual = (1 - kept) * residual
    dx, dy = newton(np.where(live, (kept * mu * scale - dx * dz) / x - z, 0.0), residual)
    error = float(np.abs(matrix.times(dx) - residual).max())
    return dx, dy, matrix.transposed_times(dy) * live, error


def _length(values: Floats, change: Floats, share: float = 1.0) -> float:
    """The step, at most 1, that goes `share` of the way to where a value reaches zero."""
    return share / max(share, float(np.fmax.reduce(-change / values, axis=None)))
