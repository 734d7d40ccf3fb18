"""Newton's method for the prices, on a model with many types.

At given prices, each type's best response is its own small problem. With many types that differ,
their total use is nearly smooth in the prices, and the nodes near a tie give its slope.

Types that tie all at once would put a step in it. So each type sees the prices with its own fixed
noise, which shrinks with Newton's steps: at every stage, the use is smooth at the scale of a step.
"""

import numpy as np

from wcmdp.arrays import Floats, Indices, Ints
from wcmdp.kernels.arm import Arm
from wcmdp.kernels.responses import (
    Probe,
    Response,
    follow_types,
    new_scratch,
    respond,
    solve_definite,
)

MAX_STEPS = 60
SAMPLES = 60  # nodes near a tie, for each budget row, that the curvature is estimated from
MEMORY = 0.3  # the last curvature's share in the next
SHRINK = 0.1  # the radius falls by at most this factor in a step
WINDOW = 3.0  # a type whose margins pass this many radii is left as it is
LEAST_RADIUS = 1e-12


class PriceSearch:
    """The prices so far, and each type's response to them.

    The `radius`, as a share of each epoch's reward scale, is the size of the noise, the margin
    that counts as near a tie, and the scale of the longest step.
    """

    def __init__(
        self, arm: Arm, bounds: Indices, noise: Floats, start: Floats, prices: Floats, radius: float
    ) -> None:
        self.arm, self.bounds, self.start = arm, bounds, start
        self.prices, self.radius = prices, np.full(len(arm.rewards), radius)
        self.scratch = new_scratch(arm, bounds)
        self.occupied = np.flatnonzero(np.add.reduceat(start, bounds[:-1]))
        epochs, resources = arm.budgets.shape
        self.key = np.empty((epochs, arm.states), dtype=np.uint32)
        self.margins = np.empty((epochs, len(bounds) - 1))
        self._noise, self._scale = noise, np.repeat(arm.reward_scale, resources)
        self._lowest = np.where(arm.exact.ravel(), -np.inf, 0.0)
        self._curvature = np.zeros((len(prices), len(prices)))
        self._near_mass, self._blur = self.radius.copy(), self.radius.copy()

    def run(self, quota: int, precision: float) -> None:
        """Go on until each epoch has at most `quota` nodes near a tie, and a step stays among them.

        The noise stops shrinking at `precision` times the prices.
        """
        self._open_all()
        before = np.zeros(self.arm.budgets.shape)
        for _ in range(MAX_STEPS):
            response = self._respond()
            step, drift = self._newton(response)
            stride = (step / self._rows(self.radius)).reshape(before.shape)
            length = np.abs(stride).max(axis=1)
            wanted = quota / np.maximum(response.near_nodes, 1)
            idle = ~(self.prices + np.abs(step)).reshape(before.shape).any(axis=1)
            if length.max() < 1 and ((wanted >= 1) | idle | (self.radius < LEAST_RADIUS)).all():
                return
            onward = (stride * before).sum(axis=1) >= 0
            damping = 2 / max(length.max(), 2)
            if length.max() >= 1 and (stride * before).sum() < 0:
                damping /= 2
            factor = np.maximum(SHRINK, np.minimum(2 * length, 0.7))
            factor = np.minimum(np.maximum(factor, 0.7 * wanted), 1.0)
            if length.max() > 2:
                factor[:] = 1.0
            factor[length > 1] = 1.0
            factor[(length > 1) & (wanted > 1) | (length > 2) & onward] = 2.0
            floor = precision * max(np.abs(self.prices / self._scale).max(), 1e-3)
            blur = np.minimum(self._blur, np.maximum(self.radius * factor, floor))
            blur = np.maximum(blur, self.radius * factor)
            cleared = np.repeat(1 - np.minimum(blur / self._blur, 1), self.arm.budgets.shape[1])
            self._move(damping * step + cleared * drift, factor, blur)
            before = stride
        self._respond()

    def _rows(self, radius: Floats | float) -> Floats:
        """A radius in the units of the prices, for each row."""
        return np.repeat(radius * self.arm.reward_scale, self.arm.budgets.shape[1])

    def nearest(self, quota: int) -> Ints:
        """The types that are among the `quota` nearest to a tie in some epoch."""
        if quota >= len(self.occupied):
            return self.occupied
        types = self._open if len(self._open) > 4 * quota else self.occupied
        margins = self.margins[:, types]
        edge = np.partition(margins, quota, axis=1)[:, quota, None]
        return types[(margins < edge).any(axis=0)]

    def use(self, types: Ints, plan: Floats | None = None) -> Floats:
        """What these types' responses use. They are written into `plan`, if there is one."""
        use, plan = np.zeros(len(self.prices)), np.empty((0, 0)) if plan is None else plan
        follow_types(self.arm, self.bounds, types, self.start, self.key, self.scratch, plan, use)
        return use

    def _open_all(self) -> None:
        self._open, self._closed_use = self.occupied, np.zeros(len(self.prices))
        self._fence = (np.full(len(self.prices), -np.inf), np.full(len(self.prices), np.inf))

    def _respond(self) -> Response:
        arm, rows = self.arm, len(self.prices)
        blur = np.minimum(self._rows(self._blur) / 2, self.prices - self._lowest)
        samples = max(SAMPLES * arm.budgets.shape[1], len(self.occupied) / len(arm.rewards) / 10)
        spacing = self._near_mass / samples
        probe = Probe(self.prices, blur, self._noise, self.radius * arm.reward_scale, spacing)
        epochs = len(spacing)
        response = Response(
            self.key, self.margins, np.zeros(rows), np.zeros((rows, rows)), np.zeros(rows),
            np.zeros(epochs, dtype=np.int64), np.zeros(epochs), np.zeros(epochs),
        )  # fmt: skip
        respond(arm, self.bounds, self._open, self.start, probe, self.scratch, response)
        self._excess = self._closed_use + response.use - arm.budgets.ravel()
        self._near_mass = response.near_mass
        return response

    def _newton(self, response: Response) -> tuple[Floats, Floats]:
        """The step that would meet the budgets, and the one that makes up for having no noise."""
        memory = MEMORY if self._curvature.any() else 0.0
        self._curvature = (1 - memory) * response.curvature + memory * self._curvature
        free = np.flatnonzero((self.prices > self._lowest) | (self._excess > 0))
        matrix = self._curvature[np.ix_(free, free)]
        # Where nothing is near a tie, this alone sets the step: a few radii, the right way.
        ridge = np.abs(self._excess) / (8 * self._rows(self.radius)) + 1e-12 / self._scale
        np.fill_diagonal(matrix, matrix.diagonal() * (1 + 1e-9) + ridge[free])
        sides = np.array([self._excess[free], (1 - memory) * response.drift[free]])
        solve_definite(matrix, sides)
        step, drift = np.zeros((2, len(self.prices)))
        step[free], drift[free] = sides
        return np.maximum(step, self._lowest - self.prices), drift

    def _move(self, step: Floats, factor: Floats, blur: Floats) -> None:
        """Take the step, and leave out of later ones the types that are too far from a tie."""
        prices = np.maximum(self.prices + step, self._lowest)
        moved = np.abs((prices - self.prices) / self._scale).reshape(len(factor), -1).max(axis=1)
        reach = WINDOW * moved + np.maximum(1, 2 * factor) * self.radius + np.abs(blur - self._blur)
        if ((prices < self._fence[0]) | (prices > self._fence[1])).any():
            self._open_all()
        else:
            edge = reach * self.arm.reward_scale
            near = (self.margins[:, self._open] < edge[:, None]).any(axis=0)
            if near.mean() < 0.6:
                self._open = self._open[near]
                self._closed_use = self._excess + self.arm.budgets.ravel() - self.use(self._open)
                self._fence = (
                    np.maximum(self._fence[0], self.prices - self._rows(reach)),
                    np.minimum(self._fence[1], self.prices + self._rows(reach)),
                )
        self.prices, self.radius, self._blur = prices, self.radius * factor, blur
        self._near_mass = self._near_mass * factor
