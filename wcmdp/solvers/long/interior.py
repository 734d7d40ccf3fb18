"""An interior-point method for long horizons, where the simplex method takes quadratic time.

With x the plan and the budgets' slacks, and z their reduced costs, Mehrotra's predictor and
corrector follow the central path

    A x = b        z = Aᵀ y − rewards        x z = μ · reward_scale[epoch]

to μ = 0, in a few dozen steps that are each linear in the horizon. The weights make a discounted
tail as accurate as the first epoch. Where the optimum is not unique, the limit is not a vertex: it
lies inside the optimal face, and so mixes the tied plans. Rounding would lose an arm in each state
that is split, so ties in the first step are then broken by a second solve.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from wcmdp.arm import Arm
from wcmdp.arrays import Floats
from wcmdp.limits import CERTIFICATE, MASS, ROUND_OFF
from wcmdp.solvers.interface import Solution, duals, proven
from wcmdp.solvers.long.banded import Banded, NewtonSolver, band_fits

# The path ends when each entry is round-off or has a z below TIE. That is far past what the
# certificate needs, and clears the plan of dust; further on, round-off would start to break ties.
TIE = 1e-12
STEP_SHARE = 0.99  # of the way to the boundary, so that the point stays inside
STEP_ERROR = 0.01  # share of the residual that a step may miss, before LU replaces Cholesky
# It stalls when μ has not halved in PATIENCE steps, or in LATE_PATIENCE once it is below LATE_MU.
PATIENCE = 50
LATE_PATIENCE = 3
LATE_MU = 1e-15
TIE_BREAK = 1e-4  # of the reward scale; less would leave dust on the actions that lose


class _Point(NamedTuple):
    """An iterate. Its dual part is feasible throughout, and its plan at the end of the path."""

    x: Floats  # [epoch, column]
    z: Floats  # [epoch, column]
    prices: Floats  # [epoch, resource], the budgets' part of y
    mu: float


class _Direction(NamedTuple):
    dx: Floats
    dy: Floats
    dz: Floats
    error: float  # by how much Δx misses its equations


def solve_interior(arm: Arm, start: Floats) -> Solution | None:
    """Return a certified solution; None if the model is too wide or not plain, or on failure."""
    if not arm.plain or not band_fits(arm):
        return None
    solution = _last_certified(arm, start)
    if solution is None:
        return None
    if _split_states(arm, solution.plan) <= few_splits(arm.budgets.shape[1]):
        return solution
    return _with_ties_broken(arm, start, solution) or solution


def few_splits(resources: int) -> int:
    """A vertex splits one state a step for each resource, on average, and seldom more than this."""
    return 2 * resources + 1


def _split_states(arm: Arm, plan: Floats) -> int:
    """Count the states in which the first step takes several actions."""
    actions_taken = (plan[0].reshape(arm.states, -1) > MASS).sum(axis=1)
    return int((actions_taken > 1).sum())


def _with_ties_broken(arm: Arm, start: Floats, mixed: Solution) -> Solution | None:
    """Solve again with small random penalties in the first epoch, for a plan with fewer splits.

    An action that `mixed` does not take gets the full penalty, and action 0 none where it is taken.
    The new plan must pass the certificate under the true rewards, at the old prices.
    """
    step = mixed.plan[0].reshape(arm.states, -1)
    penalty = np.where(step > 0, np.random.default_rng(0).uniform(size=step.shape), 1.0)
    penalty[step[:, 0] > 0, 0] = 0.0
    rewards = arm.rewards.copy()
    rewards[0] -= TIE_BREAK * arm.reward_scale[0] * penalty.ravel()
    purer = _last_certified(arm._replace(rewards=rewards), start)
    if purer is None or _split_states(arm, purer.plan) >= _split_states(arm, mixed.plan):
        return None
    return proven(arm, start, purer.plan, mixed.prices)


def _last_certified(arm: Arm, start: Floats) -> Solution | None:
    """Return the last point of the path that passes the certificate."""
    solution = None
    with np.errstate(all="ignore"):  # an infeasible LP diverges; the certificate refuses a NaN
        for point in _central_path(arm, start):
            if point.mu < CERTIFICATE:
                plan, prices = _without_dust(arm, point)
                solution = proven(arm, start, plan, prices) or solution
    return solution


def _without_dust(arm: Arm, point: _Point) -> Solution:
    """Return a point's plan and prices, with zero for the entries that are on their way there."""
    pairs = arm.rewards.shape[1]
    plan = point.x[:, :pairs]
    slacks = point.x[:, pairs:]
    # An inexact budget's price is its slack's z, which has no round-off from earlier steps.
    prices = np.where(arm.exact, point.prices, point.z[:, pairs:])
    is_free = ~arm.exact & (prices < ROUND_OFF * slacks * arm.reward_scale[:, None])
    return Solution(np.where(plan < ROUND_OFF, 0.0, plan), np.where(is_free, 0.0, prices).ravel())


def _central_path(arm: Arm, start: Floats) -> Iterator[_Point]:
    """Yield the point after each step, until the path ends, stalls or breaks down."""
    path = _PathFollower(arm, start)
    point = path.first_point()
    mu_to_halve = np.inf
    stalled_steps = 0
    while True:
        direction = path.direction(point)
        if direction is None:
            return
        point = path.advance(point, direction)
        yield point

        if point.mu < mu_to_halve / 2:
            mu_to_halve = point.mu
            stalled_steps = 0
        else:
            stalled_steps += 1
        patience = LATE_PATIENCE if point.mu < LATE_MU else PATIENCE
        if path.has_converged(point) or stalled_steps >= patience:
            return


class _PathFollower:
    """The steps of the method on one LP. It remembers only which factorisation to use."""

    def __init__(self, arm: Arm, start: Floats) -> None:
        self.arm = arm
        self.matrix = Banded(arm, start)
        self.scale = arm.reward_scale[:, None]
        flows = np.zeros((len(arm.rewards), arm.states))
        flows[0] = start
        self.right_side = np.hstack([flows, arm.budgets])  # b
        self.needs_lu = False

    def first_point(self) -> _Point:
        """Return a dual feasible point, with each price and each live z at least the scale."""
        live = self.matrix.live
        prices = np.tile(self.scale, self.arm.budgets.shape[1])
        reduced = duals(self.arm, prices.ravel()).reduced
        z = np.where(live, np.hstack([reduced + self.scale, prices]), 1.0)
        x = live / self.arm.rewards.shape[1]
        return _Point(x, z, prices, self._mu(x, z))

    def direction(self, point: _Point) -> _Direction | None:
        """Return the next direction, by Cholesky's factors for as long as they are accurate."""
        residual = self.right_side - self.matrix.times(point.x)
        weights = point.x / point.z
        by_cholesky = None
        if not self.needs_lu:
            by_cholesky = self._predict_and_correct(self.matrix.cholesky(weights), point, residual)
            tolerance = max(ROUND_OFF, STEP_ERROR * np.abs(residual).max())
            if by_cholesky is not None and not by_cholesky.error > tolerance:
                return by_cholesky
        by_lu = self._predict_and_correct(self.matrix.lu(weights), point, residual)
        self.needs_lu = by_lu is not None
        return by_lu or by_cholesky

    def advance(self, point: _Point, direction: _Direction) -> _Point:
        """Return the point after a step, which has one length for x and another for the dual."""
        primal_length = _step_length(point.x, direction.dx, STEP_SHARE)
        dual_length = _step_length(point.z, direction.dz, STEP_SHARE)
        x = point.x + primal_length * direction.dx
        # z is updated, not recomputed from y: y grows with the horizon and would cost it digits.
        z = point.z + dual_length * direction.dz
        prices = point.prices + dual_length * direction.dy[:, self.arm.states :]
        return _Point(x, z, prices, self._mu(x, z))

    def has_converged(self, point: _Point) -> bool:
        return bool(((point.x < ROUND_OFF) | (point.z < TIE * self.scale)).all())

    def _predict_and_correct(
        self, solve_newton: NewtonSolver | None, point: _Point, residual: Floats
    ) -> _Direction | None:
        """Return Mehrotra's direction, or None if the factorisation failed."""
        if solve_newton is None:
            return None
        live = self.matrix.live

        # The predictor aims at μ = 0. The further it gets, the less centring is needed.
        dx, dy = solve_newton(-point.z * live, residual)
        dz = self.matrix.transposed_times(dy) * live
        predicted_x = point.x + _step_length(point.x, dx) * dx
        predicted_z = point.z + _step_length(point.z, dz) * dz
        progress = np.divide(self._mu(predicted_x, predicted_z), point.mu)  # μ may be 0
        centring = min(1.0, float(progress)) ** 3

        # The corrector aims at centring · μ, and allows for the predictor's second-order term.
        # The residual falls no faster than μ. If it did, a budget of zero would get an infinite
        # price.
        target_products = centring * point.mu * self.scale - dx * dz
        dual_side = np.where(live, target_products / point.x - point.z, 0.0)
        primal_side = (1 - centring) * residual
        dx, dy = solve_newton(dual_side, primal_side)
        dz = self.matrix.transposed_times(dy) * live
        error = float(np.abs(self.matrix.times(dx) - primal_side).max())
        return _Direction(dx, dy, dz, error)

    def _mu(self, x: Floats, z: Floats) -> float:
        """Return the duality measure: the mean of x z over the live columns, in reward scales."""
        return float(np.mean(x * z / self.scale, where=self.matrix.live))


def _step_length(values: Floats, change: Floats, share: float = 1.0) -> float:
    """Return the step, at most 1, that goes `share` of the way to where a value reaches zero."""
    fastest_fall = float(np.fmax.reduce(-change / values, axis=None))  # fmax skips 0 / 0
    return share / max(share, fastest_fall)
