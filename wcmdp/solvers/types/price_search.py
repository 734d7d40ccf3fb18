"""Newton's method for the prices, on a model with many types.

At given prices, each type's best response is its own small problem. With many types that differ,
their total use is nearly smooth in the prices, and the nodes near a tie give its slope.

Types that tie all at once would put a jump in it. So each type sees the prices blurred by its own
fixed noise, which shrinks with Newton's steps: the use is always smooth at the scale of a step.

The search only guesses. Nothing here can make an answer wrong, only slow.
"""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from wcmdp.arm import Arm
from wcmdp.arrays import Bools, Floats, Indices, Ints
from wcmdp.kernels.types import responses
from wcmdp.solvers.prices import solve_within

MAX_STEPS = 100
SHORT, LONGEST = 0.5, 2.0  # steps, in radii
STRAYS = 50  # one epoch in so many
LAST_STEPS = 4  # among a few nodes the use is lumpy, and steps go to and fro
SAMPLES = 60  # the least number of nodes, for each budget row, that the slope is estimated from
MEMORY = 0.3  # the last curvature's share in the next
SHRINK = (0.1, 0.7)  # the range of the factors by which a radius falls
LEAST_RADIUS = 1e-12
FEW = 2.0  # quotas of nodes near a tie, from which the search takes its last steps
FAINT = 0.1
REACH = 1.5  # a type is left as it is if it is this many steps from a tie
WORTH_CLOSING = 0.75  # but only if that leaves less than this share of the types
CHUNK = 2000  # types


class Types(NamedTuple):
    """What a search needs besides the arm."""

    bounds: Indices  # [type + 1], the first state of each
    noise: Floats  # [type + row], between -1 and 1
    cost_size: Floats  # [epoch, resource], of a typical action that uses the resource
    spread: float  # how far apart types are that are nearly equal; infinite if few are


def occupied(bounds: Indices, start: Floats) -> Ints:
    """The types that have arms."""
    return np.flatnonzero(np.add.reduceat(start, bounds[:-1]))


class PriceSearch:
    """The prices [epoch, resource] so far, and each type's response to them.

    Each epoch has a `radius`, a share of its reward scale. A margin within it counts as near a tie,
    and a step moves the margins by at most about two radii.
    """

    def __init__(
        self, arm: Arm, types: Types, start: Floats, prices: Floats, radius: float
    ) -> None:
        epochs = len(arm.rewards)
        self.arm, self.bounds, self.start = arm, types.bounds, start
        self.prices, self.radius = prices, np.full((epochs, 1), radius)
        self.occupied = occupied(self.bounds, start)
        self.scratch = responses.new_scratch(arm, self.bounds)
        self._key = np.empty((epochs, arm.states), dtype=np.uint32)
        self._margins = np.empty((epochs, len(self.bounds) - 1))
        self._noise, self._blur, self.spread = types.noise, self.radius, types.spread
        self._unit = arm.reward_scale[:, None] / types.cost_size[-epochs:]  # of each price
        self._lowest = np.where(arm.exact, -np.inf, 0.0)
        # Nearly equal types start from their merged prices, and the same budgets bind.
        self._may_bind = (prices > self._lowest) | (self.spread == np.inf)
        self._curvature = np.zeros((prices.size, min(epochs, responses.SPAN) * prices.shape[1]))
        self._near_mass, self._may_close = self.radius[:, 0], True
        self._open_all()

    def run(self, quota: int) -> None:
        """Step on until each epoch has about `quota` nodes near a tie, and steps stay there."""
        before, last_steps = np.zeros(self.prices.shape), 0
        for _ in range(MAX_STEPS):
            response = self._respond()
            step, drift = self._newton(response)
            stride = step / (self._unit * self.radius)  # in radii
            length = np.abs(stride).max(axis=1, keepdims=True)
            onward = (stride * before).sum(axis=1, keepdims=True) >= 0
            crowd = self._crowd(response, step, quota)
            if crowd.max() <= FEW and (_most(length) <= LONGEST or last_steps):
                last_steps += 1
                if _most(length) < (LONGEST if last_steps >= LAST_STEPS else SHORT):
                    return
            step *= _damping(length, onward)
            radius = self.radius * _resizing(length, onward, crowd)
            self._move(step, drift, radius, self._next_blur(radius, crowd, quota))
            before = stride
        self._respond()

    def run_again(self, quota: int) -> bool:
        """Go on with every type open, unless they all are: small moves add up past the fence."""
        if len(self._open) == len(self.occupied):
            return False
        self._may_close = False
        self._open_all()
        self.run(quota)
        return True

    def _crowd(self, response: responses.Response, step: Floats, quota: int) -> Floats:
        """Each epoch's nodes near a tie, in quotas; none where no smaller radius would help."""
        priced = ((self.prices != 0) | (step != 0)).any(axis=1, keepdims=True)
        return response.near_nodes[:, None] / quota * (priced & (self.radius >= LEAST_RADIUS))

    def nearest(self, quota: int) -> Ints:
        """The types that are among the `quota` nearest to a tie in some epoch; at least one."""
        if quota >= len(self.occupied):
            return self.occupied
        types = self._open if len(self._open) > 4 * quota else self.occupied
        margins = self._margins[:, types]
        near = (margins < np.partition(margins, quota, axis=1)[:, quota, None]).any(axis=0)
        return types[near] if near.any() else types[:1]

    def use(self, types: Ints, plan: Floats | None = None) -> Floats:
        """What these types' responses use. They are written into `plan`, if there is one."""
        plan = np.empty((0, 0)) if plan is None else plan
        # One running sum of a million shares would drift by more than rounding to arms forgives.
        chunks = np.array_split(types, len(types) // CHUNK + 1)
        uses = np.zeros((len(chunks), self.prices.size))
        for part, use in zip(chunks, uses, strict=True):
            responses.follow_types(
                self.arm, self.bounds, part, self.start, self._key, self.scratch, plan, use
            )
        return np.asarray(uses.sum(axis=0)).reshape(self.prices.shape)

    def _open_all(self) -> None:
        """*Open* types respond at each step. The others stay, while the prices are in the fence."""
        self._open, self._closed_use = self.occupied, np.zeros(self.prices.shape)
        self._fence = (np.full(self.prices.shape, -np.inf), np.full(self.prices.shape, np.inf))

    def _respond(self) -> responses.Response:
        arm, (epochs, resources), rows = self.arm, self.prices.shape, self.prices.size
        samples = max(SAMPLES * resources, len(self.occupied) / epochs / 10)
        probe = responses.Probe(
            prices=self.prices.ravel(),
            blur=np.minimum(self._blur * self._unit / 2, self.prices - self._lowest).ravel(),
            noise=self._noise,
            width=self.radius[:, 0] * arm.reward_scale,
            spacing=self._near_mass / samples,
        )
        response = responses.Response(
            self._key, self._margins, np.zeros(rows), 0 * self._curvature, np.zeros(rows),
            np.zeros(epochs, dtype=np.int64), np.zeros(epochs), np.zeros(epochs),
        )  # fmt: skip
        responses.respond(arm, self.bounds, self._open, self.start, probe, self.scratch, response)
        self._use = self._closed_use + response.use.reshape(epochs, resources)
        self._near_mass = response.near_mass
        return response

    def _newton(self, response: responses.Response) -> tuple[Floats, Floats]:
        """The step that would meet the budgets, and the one that would make up for the blur."""
        fresh = self._remember(response)
        excess = self._use - self.arm.budgets
        free = ((self.prices > self._lowest) | ((excess > 0) & self._may_bind)).ravel()
        band = self._band(free)
        # Where nothing is near a tie, the ridge alone sets the step: some radii, the right way.
        ridge = (np.abs(excess) / (8 * self.radius) + LEAST_RADIUS) / self._unit
        band[:, 0] = band[:, 0] * (1 + 1e-9) + ridge.ravel()
        sides = np.array([excess.ravel(), fresh * response.drift]) * free
        step, drift = solve_within(self.arm, self.prices, band, sides).reshape(2, *excess.shape)
        return np.maximum(step, self._lowest - self.prices), drift

    def _remember(self, response: responses.Response) -> float:
        """Mix a response's curvature into the last ones, and return its share."""
        fresh = 1 - MEMORY if self._curvature.any() else 1.0
        self._curvature = fresh * response.curvature + (1 - fresh) * self._curvature
        return fresh

    def _band(self, free: Bools) -> Floats:
        """The curvature among the free rows."""
        others = sliding_window_view(np.pad(free, (0, self._curvature.shape[1] - 1)), len(free)).T
        return np.asarray(self._curvature * (free[:, None] & others))

    def _next_blur(self, radius: Floats, crowd: Floats, quota: int) -> Floats:
        """As wide as the radius while many types may tie; then faint, so that margins are true."""
        blur = radius * (FAINT if crowd.max() <= 2 * FEW else 1.0)
        return np.maximum(blur, self._harmless(quota))

    def _harmless(self, quota: float) -> Floats:
        """The least blur: it misleads hardly any type, but still tells equals apart."""
        price_size = max(np.abs(self.prices / self._unit).max(), 1e-3)
        return np.minimum(
            self._blur, FAINT * quota / self.arm.states * min(price_size, self.spread)
        )

    def _move(self, step: Floats, drift: Floats, radius: Floats, blur: Floats) -> None:
        step = step + np.maximum(1 - blur / self._blur, 0) * drift
        prices = np.maximum(self.prices + step, self._lowest)
        if ((prices < self._fence[0]) | (prices > self._fence[1])).any():
            self._open_all()
        elif self._may_close:
            moved = np.abs((prices - self.prices) / self._unit).max(axis=1, keepdims=True)
            self._close(
                REACH * moved + np.maximum(self.radius, 2 * radius) + abs(blur - self._blur)
            )
        self._near_mass = self._near_mass * (radius / self.radius)[:, 0]
        self.prices, self.radius, self._blur = prices, radius, blur

    def _close(self, reach: Floats) -> None:
        """Leave as they are the types whose margins all pass `reach`, if that saves much."""
        edges = reach[:, 0] * self.arm.reward_scale
        near = np.zeros(len(self._open), dtype=bool)
        for margins, edge in zip(self._margins, edges, strict=True):
            near |= margins[self._open] < edge
        if near.sum() < WORTH_CLOSING * len(near):
            self._open = self._open[near]
            self._closed_use = self._use - self.use(self._open)
            self._fence = (
                np.maximum(self._fence[0], self.prices - reach * self._unit),
                np.minimum(self._fence[1], self.prices + reach * self._unit),
            )


def _most(length: Floats) -> float:
    """The longest step but for strays: among hundreds of epochs, one is always in a gap."""
    return float(np.sort(length, axis=None)[-1 - len(length) // STRAYS])


def _damping(length: Floats, onward: Bools) -> Floats:
    """The factor on each epoch's step. All are cut alike; one that turns back is also halved."""
    turns_back = ~onward & (length >= SHORT)
    return np.asarray(LONGEST / max(length.max(), LONGEST) * np.where(turns_back, 0.5, 1.0))


def _resizing(length: Floats, onward: Bools, crowd: Floats) -> Floats:
    """The factor on each radius, after a step of `length` radii with `crowd` quotas near a tie."""
    to_fit_the_step = np.clip(2 * length, *SHRINK)
    to_keep_a_quota = SHRINK[1] / np.maximum(crowd, SHRINK[1])
    unsettled = (length > 1) | (_most(length) > LONGEST)
    too_few_in_sight = (length > 1) & (crowd < 0.5)
    far_to_go = (length > LONGEST) & onward
    shrunk = np.maximum(to_fit_the_step, to_keep_a_quota)
    return np.select([too_few_in_sight | far_to_go, unsettled], [2.0, 1.0], shrunk)
