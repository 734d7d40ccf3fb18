"""The smoothed Lagrangian dual of a model with many types, and what the searches on it share.

At prices p [epoch, resource] for the resources, each type's best response is its own small MDP,
with the value V_i(p). The optimal prices minimise the dual function

    g(p) = p · budgets + Σ_i V_i(p),   whose gradient is −excess = budgets − use(p).

g is convex and piecewise linear, with a kink wherever a *node*, an epoch and a state, has two best
actions. With many types the kinks are many and small, so g is nearly smooth, and Newton's method
finds its minimum in a few passes. It takes three devices.

- **Curvature.** A node's *margin* is what its second-best action loses. A node is *near a tie* if
  that is below the *tie width*. Those nodes give an estimate of the Hessian H, the `curvature`;
  `kernels/types/responses.py` says how.
- **Randomised smoothing.** Types that tie all at once would make one large kink. So type i is
  shown p + smoothing · noise_i, with a noise that is drawn once. The smoothing fades as the search
  closes in. That moves the minimum by the *drift*, which the next step makes up for.
- **Shrinking.** A type that is far from any tie is *frozen*: it keeps its response, and the passes
  skip it, until the prices leave a box around those at which it was frozen.

There are three units.

- The tie width and the smoothing are shares of each epoch's reward scale.
- Prices are compared in *price units*. At a price of one unit, a typical action pays the epoch's
  reward scale. So a move of x units changes a margin by about a tie width of x.
- Nodes are counted in *quotas*. A quota is about as many of an epoch's nodes as the simplex should
  get when the search has ended.

The search only guesses. `sifting` goes on from there to a certified plan, so nothing here can make
an answer wrong, only slow.
"""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from wcmdp.arm import Arm
from wcmdp.arrays import Bools, Floats, Indices, Ints
from wcmdp.kernels.types.one_type import SPAN, new_scratch
from wcmdp.kernels.types.responses import Probe, Response, follow_types, respond
from wcmdp.solvers.prices import solve_with_bounds
from wcmdp.solvers.work import charge, work_of_pass

MAX_STEPS = 100  # a search that has not ended by then leaves more of the work to the simplex

# The work of a step, in the units of `solvers/work.py`
TYPE_PASS_WORK = 5  # times that of the simplex's pass, which takes eight states at a time
NEWTON_WORK = 1_000_000  # of its equations, which is mostly the overhead of NumPy's calls

# The curvature is estimated from a sample of the nodes near a tie. More make it steadier, but each
# costs a forward pass of its type.
LEAST_SAMPLES = 60  # for each budget row
TYPES_PER_SAMPLE = 10  # with very many types, the samples of all epochs grow in this proportion
CURVATURE_MEMORY = 0.3  # the old estimate's weight in the new one, which damps the sampling noise

# These two keep Newton's equations definite where the curvature is singular.
LEAST_DAMPING = 1e-12
DIAGONAL_FACTOR = 1 + 1e-9

LEAST_TIE_WIDTH = 1e-12  # margins below this are hardly more than round-off
FAINT = 0.1  # a smoothing this small beside the tie width leaves the margins nearly true
LEAST_PRICE_SIZE = 1e-3  # in price units, so that some smoothing remains where all prices are 0
WORTH_FREEZING = 0.75  # freezing costs a pass, so less than this share must stay active
AMPLE_QUOTAS = 4  # so many active types are taken to include those that are nearest to a tie
TYPES_PER_SUM = 2000  # one running sum of a million shares would err by more than a floor forgives


class Types(NamedTuple):
    """What a search needs to know of the types, besides the arm."""

    bounds: Indices  # [type + 1], the first state of each, and then the number of states
    noise: Floats  # [type + budget row], between -1 and 1; type i reads it from index i on
    typical_costs: Floats  # [epoch, resource], of an action that uses the resource
    spread: float  # how far apart nearly equal types are; infinite if few are nearly equal


class Measurement(NamedTuple):
    """What one pass over the types tells of the dual at the present prices."""

    excess: Floats  # [epoch, resource], the use less the budgets
    drift_rhs: Floats  # [budget row], the right-hand side in H · drift = drift_rhs
    near_nodes: Ints  # [epoch], how many nodes are near a tie


def occupied_types(bounds: Indices, start: Floats) -> Ints:
    """Return the types that have arms in `start` [state]."""
    return np.flatnonzero(np.add.reduceat(start, bounds[:-1]))


class PriceSearch(ABC):
    """The prices so far, and each type's response to them. A subclass chooses the steps."""

    def __init__(
        self, arm: Arm, types: Types, start: Floats, prices: Floats, tie_width: float
    ) -> None:
        epochs, resources = prices.shape
        self.arm = arm
        self.bounds = types.bounds
        self.spread = types.spread
        self.start = start
        self.occupied = occupied_types(types.bounds, start)
        self.scratch = new_scratch(arm, types.bounds)

        self.prices = prices  # [epoch, resource]
        self._lowest_prices = np.where(arm.exact, -np.inf, 0.0)
        self._price_unit = arm.reward_scale[:, None] / types.typical_costs[-epochs:]

        self.tie_width = np.full((epochs, 1), tie_width)
        self._smoothing = self.tie_width
        self._noise = types.noise

        # What the passes so far have found; `Response` gives the axes
        self._policy = np.empty((epochs, arm.states), dtype=np.uint32)
        self._margins = np.empty((epochs, len(types.bounds) - 1))
        self._use = np.zeros(prices.shape)
        self._curvature = np.zeros((prices.size, min(epochs, SPAN) * resources))
        self._near_mass = self.tie_width[:, 0]  # [epoch], near a tie; a guess until the first pass

        self._is_first_run = True  # only that one freezes types
        self._unfreeze_all()

    @abstractmethod
    def run(self, quota: int) -> None:
        """Move the prices until few nodes, on the scale of `quota`, are left in doubt."""

    def run_again(self, quota: int) -> bool:
        """Search on with no type frozen, and return True; or return False if none was frozen.

        A frozen response can be out of date. The box bounds each price alone, but the moves of many
        prices add up in one margin.
        """
        if not self._has_frozen_types():
            return False
        self._is_first_run = False
        self._unfreeze_all()
        self.run(quota)
        return True

    def nearest_to_a_tie(self, quota: int) -> Ints:
        """Return the types that are among the `quota` nearest to a tie in some epoch.

        If equal margins leave none, it returns one type all the same.
        """
        if quota >= len(self.occupied):
            return self.occupied
        candidates = self._active if len(self._active) > AMPLE_QUOTAS * quota else self.occupied
        margins = self._margins[:, candidates]
        cutoffs = np.partition(margins, quota, axis=1)[:, quota, None]
        is_near = (margins < cutoffs).any(axis=0)
        return candidates[is_near] if is_near.any() else candidates[:1]

    def use_of(self, types: Ints, plan: Floats | None = None) -> Floats:
        """Return what these types' latest responses use [epoch, resource].

        If there is a `plan` [epoch, pair], the responses are also written into it.
        """
        plan = np.empty((0, 0)) if plan is None else plan
        chunks = np.array_split(types, len(types) // TYPES_PER_SUM + 1)
        uses = np.zeros((len(chunks), self.prices.size))
        for chunk, use in zip(chunks, uses, strict=True):
            follow_types(
                self.arm, self.bounds, chunk, self.start, self._policy, self.scratch, plan, use
            )
        return np.asarray(uses.sum(axis=0)).reshape(self.prices.shape)

    # Measuring the dual

    def _measure(self) -> Measurement:
        """Make a pass at the present prices, and mix its curvature into the moving average."""
        response = self._respond()
        weight = 1 - CURVATURE_MEMORY if self._curvature.any() else 1.0
        self._curvature = weight * response.curvature + (1 - weight) * self._curvature
        return Measurement(
            excess=self._use - self.arm.budgets,
            drift_rhs=weight * response.drift_rhs,
            near_nodes=response.near_nodes,
        )

    def _respond(self) -> Response:
        """Let the active types respond to the present prices, and record what all types use."""
        epochs = len(self.prices)
        active_work = work_of_pass(self.arm) * len(self._active) // (len(self.bounds) - 1)
        charge(TYPE_PASS_WORK * active_work + NEWTON_WORK)
        response = Response(
            policy=self._policy,
            margins=self._margins,
            use=np.zeros(self.prices.size),
            curvature=np.zeros_like(self._curvature),
            drift_rhs=np.zeros(self.prices.size),
            near_nodes=np.zeros(epochs, dtype=np.int64),
            near_mass=np.zeros(epochs),
            unsampled_mass=np.zeros(epochs),
        )
        probe = self._probe()
        respond(self.arm, self.bounds, self._active, self.start, probe, self.scratch, response)
        self._use = self._frozen_use + response.use.reshape(self.prices.shape)
        self._near_mass = response.near_mass
        return response

    def _probe(self) -> Probe:
        """Return the prices, the smoothing and the tie width in the units that the kernel takes."""
        epochs, resources = self.prices.shape
        samples = max(LEAST_SAMPLES * resources, len(self.occupied) / epochs / TYPES_PER_SAMPLE)
        amplitude = self._smoothing * self._price_unit / 2  # the noise spans an interval of 2
        room_below = self.prices - self._lowest_prices  # no type may see an infeasible price
        return Probe(
            prices=self.prices.ravel(),
            amplitude=np.minimum(amplitude, room_below).ravel(),
            noise=self._noise,
            width=self.tie_width[:, 0] * self.arm.reward_scale,
            sample_spacing=self._near_mass / samples,
        )

    def _quotas_near_tie(self, measured: Measurement, step: Floats, quota: int) -> Floats:
        """Return how many nodes are near a tie [epoch, 1], in quotas.

        An epoch counts none if a narrower tie width would not help: its prices are 0 and stay so,
        or its tie width is down to round-off.
        """
        is_priced = ((self.prices != 0) | (step != 0)).any(axis=1, keepdims=True)
        can_narrow = is_priced & (self.tie_width >= LEAST_TIE_WIDTH)
        return np.where(can_narrow, measured.near_nodes[:, None] / quota, 0.0)

    # Newton's equations

    def _solve_newton(
        self, measured: Measurement, is_free: Bools, damping: Floats
    ) -> tuple[Floats, Floats]:
        """Solve (H + diag(damping)) · step = excess for the free prices; return step and drift.

        The drift solves the same system with `drift_rhs` on the right. The arguments and results
        are [epoch, resource], and the damping is an excess per price unit.
        """
        free_rows = is_free.ravel()
        band = self._curvature_among(free_rows)
        diagonal = (damping + LEAST_DAMPING) / self._price_unit
        band[:, 0] = band[:, 0] * DIAGONAL_FACTOR + diagonal.ravel()
        right_hand_sides = np.array([measured.excess.ravel(), measured.drift_rhs]) * free_rows
        step, drift = solve_with_bounds(self.arm, self.prices, band, right_hand_sides)
        return step.reshape(self.prices.shape), drift.reshape(self.prices.shape)

    def _curvature_among(self, free_rows: Bools) -> Floats:
        """Return the curvature's band, with 0 wherever the row or the column is not free."""
        free_columns = as_band(free_rows, self._curvature.shape[1])
        return np.asarray(self._curvature * (free_rows[:, None] & free_columns))

    # Smoothing

    def _least_smoothing(self, quota: float) -> Floats:
        """Return a smoothing [epoch, 1] that still parts equal types, but misleads hardly any.

        The margins of an epoch's states range over about the size of the prices, or over the spread
        of nearly equal types. So this one changes the action of about `FAINT · quota` nodes. It is
        never more than the present smoothing.
        """
        price_size = max(np.abs(self.prices / self._price_unit).max(), LEAST_PRICE_SIZE)
        margin_range = min(price_size, self.spread)
        return np.minimum(self._smoothing, FAINT * quota / self.arm.states * margin_range)

    def _with_drift(self, step: Floats, drift: Floats, next_smoothing: Floats) -> Floats:
        """Add to a step as large a share of the drift as the smoothing is about to lose."""
        faded_share = np.maximum(1 - next_smoothing / self._smoothing, 0)
        return step + faded_share * drift

    # Shrinking

    def _has_frozen_types(self) -> bool:
        return len(self._active) < len(self.occupied)

    def _is_outside_box(self, prices: Floats) -> bool:
        """Return whether these prices are too far from those at which types were frozen."""
        return bool(((prices < self._box_low) | (prices > self._box_high)).any())

    def _unfreeze_all(self) -> None:
        """Make every type active, so that it responds in each pass."""
        self._active = self.occupied
        self._frozen_use = np.zeros(self.prices.shape)
        self._box_low = np.full(self.prices.shape, -np.inf)
        self._box_high = np.full(self.prices.shape, np.inf)

    def _freeze_beyond(self, safe_margin: Floats) -> None:
        """Freeze the types with no margin below `safe_margin` [epoch, 1], if they are enough.

        The box then lets each price move by at most that many price units.
        """
        thresholds = safe_margin[:, 0] * self.arm.reward_scale
        stays_active = np.zeros(len(self._active), dtype=bool)
        for margins, threshold in zip(self._margins, thresholds, strict=True):
            stays_active |= margins[self._active] < threshold
        if stays_active.sum() >= WORTH_FREEZING * len(self._active):
            return
        self._active = self._active[stays_active]
        self._frozen_use = self._use - self.use_of(self._active)
        safe_change = safe_margin * self._price_unit
        self._box_low = np.maximum(self._box_low, self.prices - safe_change)
        self._box_high = np.minimum(self._box_high, self.prices + safe_change)


def as_band(vector: np.ndarray, width: int) -> np.ndarray:
    """Return a view [row, k] of `vector[row + k]`, with 0 past the end, to match a band matrix."""
    return sliding_window_view(np.pad(vector, (0, width - 1)), width)
