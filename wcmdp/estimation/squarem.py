"""EM, accelerated by SQUAREM (Varadhan and Roland, 2008), from many starts side by side.

From a point x, two steps of EM give x₁ and x₂. With r = x₁ − x and v = x₂ − 2 x₁ + x, SQUAREM
extrapolates to x + 2 α r + α² v, with the step length α = |r| / |v|, and takes one more EM step
from there. At α = 1 that point is x₂. If the extrapolation is worse than x₁, it goes on from x₂.

Here x holds the square roots of the chances, so that no extrapolated chance is negative.
"""

from collections.abc import Callable

import numpy as np

from wcmdp.arrays import Bools, Floats
from wcmdp.estimation.transitions import TINY

POINT_AXES = (-3, -2, -1)  # of one point; any axes before them count the starts
MAX_ITERATIONS = 500  # a limit on the work where the log-posterior is nearly flat
# Long steps can overshoot, so α has a cap. It grows after a success, and shrinks after a failure.
FIRST_CAP = 4.0
LOWEST_CAP = 2.0
CAP_GROWTH = 2
CAP_SHRINKAGE = 4
# A plain EM step that gains less than the tolerance divided by this has as good as converged.
STALLED = 100


# From the points, and which starts are active: the next points, and the present log-posteriors.
EMStep = Callable[[Floats, Bools], tuple[Floats, Floats]]
# From weights, and a point to take a row from where they are all zero: a point.
Normalizer = Callable[[Floats, Floats], Floats]


def squarem(em_step: EMStep, normalize: Normalizer, starts: Floats, tolerance: float) -> Floats:
    """Return the mode that each start leads to.

    A start is done once an iteration adds no more than `tolerance` to its log-posterior.
    """
    point = np.array(starts)
    shape = starts.shape[: -len(POINT_AXES)]
    previous_value = np.full(shape, -np.inf)  # each value is a log-posterior
    cap = np.full(shape, FIRST_CAP)
    active = np.ones(shape, bool)
    for _ in range(MAX_ITERATIONS):
        after_one, value = em_step(point, active)
        active &= value - previous_value > tolerance
        if not active.any():
            break
        after_two, value_after_one = em_step(after_one, active)
        weights, step_length = _extrapolate(point, after_one, after_two, cap)
        stabilized, extrapolated_value = em_step(normalize(weights, after_two), active)

        succeeded = extrapolated_value >= value_after_one
        shrunk_cap = np.maximum(step_length / CAP_SHRINKAGE, LOWEST_CAP)
        cap = np.where(succeeded, CAP_GROWTH * cap, shrunk_cap)
        next_point = np.where(for_each_entry(succeeded), stabilized, after_two)
        point = np.where(for_each_entry(active), next_point, point)

        # After a failure, a small gain does not show that the mode is near. So such a start stays
        # active for as long as plain EM still gains.
        still_gains = value_after_one > value + tolerance / STALLED
        previous_value = np.where(~succeeded & still_gains, value - tolerance, value)
    return point


def _extrapolate(
    point: Floats, after_one: Floats, after_two: Floats, cap: Floats
) -> tuple[Floats, Floats]:
    """Return the extrapolated chances, which need not sum to 1, and each start's step length."""
    root, root_one, root_two = np.sqrt([point, after_one, after_two])
    first_difference = root_one - root
    second_difference = root_two - 2 * root_one + root
    first_squared = (first_difference**2).sum(axis=POINT_AXES)
    second_squared = (second_difference**2).sum(axis=POINT_AXES)
    step_length = np.clip(np.sqrt(first_squared / np.maximum(second_squared, TINY)), 1, cap)
    extrapolated = (
        root
        + 2 * for_each_entry(step_length) * first_difference
        + for_each_entry(step_length**2) * second_difference
    )
    return extrapolated**2, step_length


def for_each_entry(values: Floats | Bools) -> Floats:
    """Give one value for each start the axes of a point, so that it applies to all its entries."""
    return np.asarray(values[..., None, None, None])
