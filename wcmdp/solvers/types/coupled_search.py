"""The price search with carry or targets: trust-region Newton steps on the smoothed dual.

Read the top of `price_search` first. It defines the smoothed dual g, whose gradient is −excess and
whose Hessian is H, and the words margin, tie width, smoothing, drift, frozen, price unit and quota.

Here the prices have more constraints: a carried resource's never rise over time, and a target's are
at most its penalty. Whole runs of prices can then move far together and hardly change a margin. So
all epochs share one tie width, and a step d is measured in two ways:

- Its *length* is how far it moves the margins of the nodes near a tie: the root mean square, in tie
  widths. H holds only for lengths of a few.
- The *trust radius* bounds how far Newton's part of it moves any price, in price units.

One iteration of `CoupledSearch.run` has these parts.

1. **Measure** the excess and H, by a pass over the types.
2. **Judge the last step** d by its *slope ratio* r = (excess now · d) / (excess before · d). It is
   0 if d ended at the minimum along its line, and near 1 if d fell far short. By the secant rule
   that minimum is at d / (1 − r). If d overshot, go back there, and reduce the trust radius.
3. **Find the step**, with the damping of Levenberg and Marquardt, and project it on the feasible
   prices:

       (H + diag(|excess| + mean |excess|) / trust radius) · d = excess.

   Where H is 0, this moves each price by less than the trust radius. If the last step fell far
   short, up to three more of it are added, outside the radius.
4. **Choose the next tie width and smoothing.** The tie width narrows when the steps are short, but
   stays wide enough for a steady H. In the *final phase* the smoothing alone fades.
5. **Stop** once the final phase's step would change the action of few nodes. Otherwise take it,
   with the drift that makes up for any smoothing that was lost.

Near the minimum, a step size below 1 takes the trust radius's place. The radius would fall to
suit the direction in which g curves most, and the prices would stall in the flat ones.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from wcmdp.arrays import Floats
from wcmdp.solvers.prices import feasible, projected_excess, with_known_prices
from wcmdp.solvers.types.price_search import MAX_STEPS, Measurement, PriceSearch, as_band

# Slope ratios
FELL_SHORT = 0.5  # above this, the step went less than half the way to the minimum on its line
OVERSHOT = -0.5  # below this, it went over half as far again
LEAST_SLOPE_FALL = 0.2  # the least 1 − r for the secant rule, which so reaches 5 steps at most

# The trust radius, and the step size
GROWTH = 3.0  # the factor on the radius at each step; a larger one would overshoot more often
CAUTIOUS_GROWTH = 1.5  # after an overshoot; with more, steps would cross a sharp ridge for ever
LARGEST_RADIUS = 4.0  # times the size of the prices, so that a step without curvature is finite
MAX_HALVINGS = 12  # of the radius for one step; each costs a solve of Newton's equations

# Lengths of a step
SHORT_STEP = 1.0  # it stays among the nodes that gave H, so the minimum is near
SHORT_FINAL_STEP = 0.5  # the same in the final phase, whose dual is less smooth
LONGEST_STEP = 3.0  # further out, H says little

# The factor on a tie width that narrows. A lower one saves passes, but may lose the minimum.
FASTEST_NARROWING = 0.15
SLOWEST_NARROWING = 0.6

# Nodes near a tie in an epoch, in quotas
QUOTAS_AIMED_AT = 8  # at the last tie width: enough for a steady H
MANY_QUOTAS = 2 * QUOTAS_AIMED_AT  # with more, the tie width may narrow
FEW_QUOTAS = QUOTAS_AIMED_AT / 2  # with fewer, it may widen
SWITCHING_QUOTAS = 0.5  # a step that changes the action of fewer is left to the simplex

# The final smoothing is this many times less than the width that holds one quota, so that the
# margins by which the simplex's types are chosen are nearly true.
FADING = 10

MAX_FINAL_STEPS = 15  # among a few nodes the use is lumpy, and steps may go to and fro for ever
SAFE_STEPS = 2.0  # a type is frozen only if it is this many steps from being near a tie


class _LastStep(NamedTuple):
    """The latest move of the prices, which the next measurement judges."""

    change: Floats  # [epoch, resource]
    slope: float  # excess · change, where it began; 0 if it is not to be judged

    def slope_ratio(self, excess: Floats) -> float:
        """Return the share of the slope that remains where it ended; 0 if it is not judged."""
        if self.slope > 0:
            return float((excess * self.change).sum() / self.slope)
        return 0.0

    def extrapolated(self, slope_ratio: float) -> Floats:
        """Return how much further to go along this step, if it fell short; otherwise zeros."""
        steps_to_minimum = 1 / max(1 - slope_ratio, LEAST_SLOPE_FALL)
        # One of those steps has been taken, and the next Newton step is about one more.
        return self.change * max(steps_to_minimum - 2, 0.0)


@dataclass
class _StepControl:
    """What one run remembers from step to step, to say how far the next may go."""

    trust_radius: float = np.inf
    growth: float = GROWTH  # the next factor on the trust radius
    step_size: float = 1.0  # the share of Newton's step to take near the minimum
    is_near_minimum: bool = False  # whether Newton's step was short
    is_final_phase: bool = False  # whether the smoothing has faded
    final_steps: float = 0.0  # how many steps that phase has taken

    def adapt_step_size(self, slope_ratio: float) -> None:
        """Halve the step size after an overshoot, and raise it if the dual was still falling."""
        if slope_ratio < OVERSHOT:
            self.step_size *= 0.5
        elif slope_ratio > 0:
            self.step_size = min(self.step_size * CAUTIOUS_GROWTH, 1.0)

    def reduce_trust_radius(self, radius: float) -> None:
        """Set the trust radius after an overshoot."""
        self.trust_radius = radius
        self.growth = GROWTH if self.is_final_phase else CAUTIOUS_GROWTH

    def grow_trust_radius(self, largest_radius: float) -> None:
        self.trust_radius = min(self.growth * self.trust_radius, largest_radius)
        self.growth = GROWTH

    def record_newton_length(self, length: float) -> None:
        """Note whether Newton's step is short, and count it if it is in the final phase."""
        self.is_near_minimum = length < (SHORT_FINAL_STEP if self.is_final_phase else SHORT_STEP)
        if self.is_final_phase:
            # A long step counts half, so that a search that is still under way gets more of them.
            self.final_steps += 1.0 if self.is_near_minimum else 0.5

    def update_phase(self, quotas_near_tie: float) -> None:
        """Begin the final phase near the minimum, but only while not many nodes are near a tie."""
        if quotas_near_tie > MANY_QUOTAS:
            self.is_final_phase = False
        elif self.is_near_minimum:
            self.is_final_phase = True

    def may_stop(self, switching_quotas: float, fell_short: bool) -> bool:
        """Return whether the final phase is done: few nodes would switch, or its time is up."""
        has_converged = switching_quotas < SWITCHING_QUOTAS and not fell_short
        return self.is_final_phase and (has_converged or self.final_steps > MAX_FINAL_STEPS)


class CoupledSearch(PriceSearch):
    """The search for an arm with carry or targets, which couple the prices of its epochs."""

    def run(self, quota: int) -> None:
        """Minimise the smoothed dual by trust-region Newton steps, in the five parts given above.

        It ends when a further step would change the action of under half a quota of nodes, or when
        the final phase or the whole search is out of steps. No type is frozen by then, so it never
        needs to run again.
        """
        self._prepare()
        control = _StepControl()
        last_step = _LastStep(np.zeros(self.prices.shape), slope=0.0)
        for _ in range(MAX_STEPS):
            # 1. Measure.
            measured = self._measure()

            # 2. Judge the last step.
            slope_ratio = last_step.slope_ratio(measured.excess)
            fell_short = slope_ratio > FELL_SHORT
            if control.is_near_minimum:
                control.adapt_step_size(slope_ratio)
            elif slope_ratio < OVERSHOT:
                last_step = self._backtrack(last_step, slope_ratio, control)
                continue
            control.grow_trust_radius(self._largest_radius())

            # 3. Find the step.
            newton_length = self._newton_length(measured)
            control.record_newton_length(newton_length)
            step, drift = self._controlled_step(measured, control)
            extrapolation = last_step.extrapolated(slope_ratio)
            step = feasible(self.arm, self.prices + step + extrapolation) - self.prices

            # 4. Choose the next tie width and smoothing.
            quotas_near_tie = self._mean_quotas_near_tie(measured, step, quota)
            width_factor = _tie_width_factor(newton_length, quotas_near_tie, fell_short)
            control.update_phase(quotas_near_tie * width_factor)
            smoothing = self._next_smoothing(width_factor, control.is_final_phase, quota)
            is_same_dual = np.array_equal(smoothing, self._smoothing)

            # 5. Stop, or take the step. A pass with no type frozen must confirm a stop.
            switching_quotas = newton_length * quotas_near_tie  # whose margins the step would cross
            may_stop = is_same_dual and control.may_stop(switching_quotas, fell_short)
            if may_stop and not self._has_frozen_types():
                return
            # A new smoothing makes a new function, whose slopes cannot be compared with this one.
            slope = (measured.excess * step).sum() if is_same_dual else 0.0
            last_step = _LastStep(self._with_drift(step, drift, smoothing), slope)
            self._take_step(last_step.change, width_factor, smoothing)
            self._update_frozen_types(last_step.change, unfreeze=may_stop or not is_same_dual)
        # Out of steps: the simplex starts from every type's response to the last prices.
        self._unfreeze_all()
        self._respond()

    def _prepare(self) -> None:
        """Set the prices that are known beforehand, and fit the first tie width to the prices."""
        self.prices = with_known_prices(self.arm, self.start, self.prices)
        self.tie_width = self.tie_width * self._price_inflation()
        self._smoothing = self.tie_width

    # The scale of the prices

    def _price_size(self) -> float:
        """Return the largest price, in price units, and at least 1.

        The first epoch is left out, as a target's price there may be its whole penalty, whatever
        the others are.
        """
        return float(np.abs(self.prices / self._price_unit)[1:].max(initial=1.0))

    def _price_inflation(self) -> float:
        """Return by what factor, at least 1, penalties have raised the prices and the margins.

        Rewards alone could make an action worth about one reward scale for each epoch.
        """
        epochs = len(self.prices)
        return max(self._price_size() / epochs, 1.0)

    def _largest_radius(self) -> float:
        return LARGEST_RADIUS * self._price_size()

    def _largest_move(self, step: Floats) -> float:
        """Return the most by which a step changes any price, in price units."""
        return float(np.abs(step / self._price_unit).max())

    # Judging the last step

    def _backtrack(
        self, last_step: _LastStep, slope_ratio: float, control: _StepControl
    ) -> _LastStep:
        """Go back along a step that overshot, to where the secant rule puts the minimum.

        The trust radius becomes the part of the step that remains. This returns the move back.
        """
        control.reduce_trust_radius(self._largest_move(last_step.change) / (1 - slope_ratio))
        move_back = last_step.change * slope_ratio / (1 - slope_ratio)
        self.prices = feasible(self.arm, self.prices + move_back)
        return _LastStep(move_back, slope=0.0)

    # Finding the step

    def _newton_length(self, measured: Measurement) -> float:
        """Return the length of Newton's step at the least damping: how far off the minimum is."""
        step, _ = self._damped_step(measured, self._largest_radius())
        return self._length(step)

    def _controlled_step(
        self, measured: Measurement, control: _StepControl
    ) -> tuple[Floats, Floats]:
        """Return the step, cut by the step size or else by the trust radius; and the drift."""
        if control.is_near_minimum:
            step, drift = self._trust_region_step(measured, self._largest_radius())
            return step * control.step_size, drift
        return self._trust_region_step(measured, control.trust_radius)

    def _trust_region_step(self, measured: Measurement, radius: float) -> tuple[Floats, Floats]:
        """Halve the radius until the damped step is short enough; return it and the drift."""
        for _ in range(MAX_HALVINGS):
            step, drift = self._damped_step(measured, radius)
            if self._length(step) <= LONGEST_STEP:
                break
            radius = min(radius, self._largest_move(step)) / 2
        return step, drift

    def _damped_step(self, measured: Measurement, radius: float) -> tuple[Floats, Floats]:
        """Return the Levenberg–Marquardt step for a trust radius, made feasible; and the drift.

        A price stays where it is if it is at 0 or at its penalty, and the excess pushes it outward.
        """
        # Epochs whose carried prices are equal move together, so they pool their excess.
        equal_within = self._price_unit * self.tie_width
        pooled_excess = projected_excess(self.arm, self.prices, measured.excess, equal_within)
        free_of_lower_bound = (self.prices > self._lowest_prices) | (pooled_excess > 0)
        free_of_upper_bound = (self.prices < self.arm.penalties) | (measured.excess < 0)
        is_free = free_of_lower_bound & free_of_upper_bound

        excess_sizes = np.abs(pooled_excess * is_free)
        damping = (excess_sizes + excess_sizes.mean()) / radius
        step, drift = self._solve_newton(measured, is_free, damping)
        return feasible(self.arm, self.prices + step) - self.prices, drift

    def _length(self, step: Floats) -> float:
        """Return how far a step moves the margins near a tie: a root mean square, in tie widths.

        Over those nodes, stepᵀ H step = Σ mass · (change of margin)² / (2 · width). So it is
        compared with the same sum for changes of one width. With no such node, the length is
        unknown, and any move counts as the longest that is allowed.
        """
        square = _quadratic_form(self._curvature, step.ravel())
        unit_square = (self._near_mass * self.tie_width[:, 0] * self.arm.reward_scale).sum() / 2
        if unit_square == 0:
            return LONGEST_STEP if step.any() else 0.0
        return float(np.sqrt(max(square, 0.0) / unit_square))

    # The tie width and the smoothing

    def _mean_quotas_near_tie(self, measured: Measurement, step: Floats, quota: int) -> float:
        """Return the nodes near a tie, in quotas, as a mean over the epochs that have any."""
        by_epoch = self._quotas_near_tie(measured, step, quota)
        return float(by_epoch.sum() / max(np.count_nonzero(by_epoch), 1))

    def _next_smoothing(self, width_factor: float, is_final_phase: bool, quota: int) -> Floats:
        """Return a smoothing [epoch, 1] as large as the next tie width, or else a faded one."""
        smoothing = self.tie_width * width_factor
        if is_final_phase:
            smoothing = smoothing / (FADING * QUOTAS_AIMED_AT)
        # The least smoothing grows with its quota and with the prices. Here it must let the
        # smoothing fade, and must not grow with prices that only a penalty has raised.
        least = self._least_smoothing(quota / FADING / self._price_inflation())
        return np.maximum(smoothing, least)

    # Taking the step

    def _take_step(self, step: Floats, width_factor: float, smoothing: Floats) -> None:
        """Move to the next prices, tie width and smoothing."""
        self.prices = feasible(self.arm, self.prices + step)
        self.tie_width = self.tie_width * width_factor
        self._near_mass = self._near_mass * width_factor  # a guess, until the next pass
        self._smoothing = smoothing

    def _update_frozen_types(self, step: Floats, unfreeze: bool) -> None:
        """After a step, unfreeze all types if asked to or if the prices have left the box.

        Otherwise, if none is frozen yet, freeze those that a few more such steps are unlikely to
        change. That is a guess, from the margins before this step, so `run` confirms its result
        with no type frozen.
        """
        if unfreeze or self._is_outside_box(self.prices):
            self._unfreeze_all()
        elif not self._has_frozen_types():
            allowed_move = SAFE_STEPS * self._largest_move(step)  # in price units
            # A price unit is the reward scale over a typical cost, and the largest cost is 1. So a
            # move of one unit shifts the costliest action's margin by this many reward scales.
            margin_per_unit = (self._price_unit / self.arm.reward_scale[:, None]).max()
            self._freeze_beyond(self.tie_width + margin_per_unit * allowed_move)
            if self._has_frozen_types():  # its box suits typical costs, and is too wide for these
                self._box_low = self.prices - allowed_move * self._price_unit
                self._box_high = self.prices + allowed_move * self._price_unit


def _tie_width_factor(newton_length: float, quotas_near_tie: float, fell_short: bool) -> float:
    """Return the factor on the tie width: it narrows near the minimum, and may double far off."""
    if newton_length < SHORT_STEP and not fell_short and quotas_near_tie > MANY_QUOTAS:
        to_fit_the_step = float(np.clip(newton_length / 2, FASTEST_NARROWING, SLOWEST_NARROWING))
        to_keep_enough_nodes = QUOTAS_AIMED_AT / quotas_near_tie
        return max(to_fit_the_step, to_keep_enough_nodes)
    if newton_length > LONGEST_STEP and (quotas_near_tie < FEW_QUOTAS or fell_short):
        return 2.0
    return 1.0


def _quadratic_form(band: Floats, vector: Floats) -> float:
    """Return vectorᵀ M vector, for the symmetric M whose entry (i, i + k) is `band[i, k]`."""
    upper_times_vector = (band * as_band(vector, band.shape[1])).sum(axis=1)
    diagonal_times_vector = band[:, 0] * vector
    # The lower triangle adds as much as the upper one, but the diagonal counts only once.
    return float((vector * (2 * upper_times_vector - diagonal_times_vector)).sum())
