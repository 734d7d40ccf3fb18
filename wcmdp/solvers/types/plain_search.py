"""The price search without carry or targets: a damped Newton's method, epoch by epoch.

`price_search` defines the smoothed dual and the words. Each step solves

    (H + diag(damping)) · step = excess

for the prices that are not held at 0. H holds only for margins within the tie width, so each
epoch's tie width is also its trust region. An epoch's *length* of a step is its largest change of a
price, in price units, over its tie width. A long step is cut. After a short one the tie width
narrows, and the smoothing with it, until only about a quota of nodes is near a tie in each epoch.
"""

import numpy as np

from wcmdp.arm import Arm
from wcmdp.arrays import Bools, Floats
from wcmdp.solvers.types.price_search import FAINT, MAX_STEPS, Measurement, PriceSearch, Types

# Lengths of a step
SHORT_STEP = 0.5  # it leaves the same nodes near a tie, for the most part
LONGEST_STEP = 2.0  # further out, the curvature says little
STEP_WITHOUT_CURVATURE = 8  # what the damping alone gives; it is long, so the tie width grows

# Nodes near a tie in an epoch, in quotas
FEW_QUOTAS = 2.0  # from here down, the search takes its final steps
TOO_FEW_QUOTAS = 0.5  # to estimate the curvature from
QUOTAS_AIMED_AT = 0.7  # the tie width narrows no further

# The factor on a tie width that narrows. A lower one saves passes, but may lose the minimum.
FASTEST_NARROWING = 0.1
SLOWEST_NARROWING = 0.7

MAX_FINAL_STEPS = 4  # among a few nodes the use is lumpy, and steps may go to and fro for ever
EPOCHS_PER_OUTLIER = 50  # among so many, one may have no node near a tie, and so a long step
SAFE_STEPS = 1.5  # a type is frozen only if it is this many steps from being near a tie


class PlainSearch(PriceSearch):
    """The search for an arm without carry or targets."""

    def __init__(
        self, arm: Arm, types: Types, start: Floats, prices: Floats, tie_width: float
    ) -> None:
        super().__init__(arm, types, start, prices, tie_width)
        # Nearly equal types start from the prices of the merged types, and the same budgets bind.
        self._may_bind = (prices > self._lowest_prices) | (self.spread == np.inf)

    def run(self, quota: int) -> None:
        """Step until each epoch has about `quota` nodes near a tie, and the steps are short."""
        last_scaled_step = np.zeros(self.prices.shape)
        final_steps = 0
        for _ in range(MAX_STEPS):
            measured = self._measure()
            step, drift = self._newton_step(measured)
            scaled_step = step / (self._price_unit * self.tie_width)
            lengths = np.abs(scaled_step).max(axis=1, keepdims=True)
            quotas_near_tie = self._quotas_near_tie(measured, step, quota)

            length = _longest_but_outliers(lengths)
            if quotas_near_tie.max() <= FEW_QUOTAS and (length <= LONGEST_STEP or final_steps > 0):
                final_steps += 1
                short_enough = SHORT_STEP if final_steps < MAX_FINAL_STEPS else LONGEST_STEP
                if length < short_enough:
                    return

            keeps_direction = (scaled_step * last_scaled_step).sum(axis=1, keepdims=True) >= 0
            step *= _step_sizes(lengths, keeps_direction)
            factors = _tie_width_factors(lengths, keeps_direction, quotas_near_tie)
            tie_width = self.tie_width * factors
            smoothing = self._next_smoothing(tie_width, quotas_near_tie, quota)
            self._take_step(self._with_drift(step, drift, smoothing), tie_width, smoothing)
            last_scaled_step = scaled_step
        self._respond()

    def _newton_step(self, measured: Measurement) -> tuple[Floats, Floats]:
        """Return the step that would meet the budgets, kept to feasible prices; and the drift."""
        would_rise = (measured.excess > 0) & self._may_bind
        is_free = (self.prices > self._lowest_prices) | would_rise
        damping = np.abs(measured.excess) / (STEP_WITHOUT_CURVATURE * self.tie_width)
        step, drift = self._solve_newton(measured, is_free, damping)
        return np.maximum(step, self._lowest_prices - self.prices), drift

    def _next_smoothing(self, tie_width: Floats, quotas_near_tie: Floats, quota: int) -> Floats:
        """Return a smoothing as large as the tie width while many types may tie, and then faint.

        It fades shortly before the final steps, so that the simplex gets the types whose true
        margins are the least.
        """
        is_nearly_final = quotas_near_tie.max() <= 2 * FEW_QUOTAS
        smoothing = tie_width * FAINT if is_nearly_final else tie_width
        return np.maximum(smoothing, self._least_smoothing(quota))

    def _take_step(self, step: Floats, tie_width: Floats, smoothing: Floats) -> None:
        """Move to the next prices, tie width and smoothing, and freeze or unfreeze types."""
        prices = np.maximum(self.prices + step, self._lowest_prices)
        if self._is_outside_box(prices):
            self._unfreeze_all()
        elif self._is_first_run:
            moves = np.abs((prices - self.prices) / self._price_unit).max(axis=1, keepdims=True)
            widest_tie = np.maximum(self.tie_width, 2 * tie_width)  # the next one may double
            smoothing_change = np.abs(smoothing - self._smoothing)
            self._freeze_beyond(SAFE_STEPS * moves + widest_tie + smoothing_change)
        self._near_mass = self._near_mass * (tie_width / self.tie_width)[:, 0]
        self.prices = prices
        self.tie_width = tie_width
        self._smoothing = smoothing


def _longest_but_outliers(lengths: Floats) -> float:
    """Return the largest of `lengths` [epoch, 1], but for the outliers of a long horizon."""
    outliers = len(lengths) // EPOCHS_PER_OUTLIER
    return float(np.sort(lengths, axis=None)[-1 - outliers])


def _step_sizes(lengths: Floats, keeps_direction: Bools) -> Floats:
    """Return the share of each epoch's step [epoch, 1] to take.

    All are cut alike, so that none is longer than `LONGEST_STEP`. One that turns back on the last
    step is also halved, unless it is short.
    """
    common_size = LONGEST_STEP / max(lengths.max(), LONGEST_STEP)
    oscillates = ~keeps_direction & (lengths >= SHORT_STEP)
    return np.asarray(common_size * np.where(oscillates, 0.5, 1.0))


def _tie_width_factors(lengths: Floats, keeps_direction: Bools, quotas_near_tie: Floats) -> Floats:
    """Return the factor on each epoch's tie width [epoch, 1]: it doubles, stays or narrows."""
    leaves_tie_width = lengths > 1
    too_few_nodes = leaves_tie_width & (quotas_near_tie < TOO_FEW_QUOTAS)
    far_to_go = (lengths > LONGEST_STEP) & keeps_direction
    doubles = too_few_nodes | far_to_go
    stays = leaves_tie_width | (_longest_but_outliers(lengths) > LONGEST_STEP)

    to_hold_two_steps = np.clip(2 * lengths, FASTEST_NARROWING, SLOWEST_NARROWING)
    to_keep_enough_nodes = QUOTAS_AIMED_AT / np.maximum(quotas_near_tie, QUOTAS_AIMED_AT)
    narrowing = np.maximum(to_hold_two_steps, to_keep_enough_nodes)
    return np.select([doubles, stays], [2.0, 1.0], default=narrowing)
