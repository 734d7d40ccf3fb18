"""What the windows of a long horizon need of the root: its totals, and how it meets a disturbance.

With D the root's step and C the costs of its held budgets, centred within each state, the move
D Cᵀ (C D Cᵀ)⁺ restores those budgets with the least relative change. At a vertex it is the only
move that does, and so the linear update. It also serves a degenerate root, and one that mixes ties.
"""

import numpy as np

from wcmdp.arm import Arm
from wcmdp.arrays import Floats
from wcmdp.kernels.certificate import LEAST_BUDGET
from wcmdp.kernels.simplex.extend_plan import SETTLED, Course, new_trail, probe
from wcmdp.limits import MASS, ROUND_OFF


def course_of(arm: Arm, plan: Floats, prices: Floats, reduced: Floats) -> Course:
    """From an optimal plan [epoch, pair], its prices [epoch, resource] and their reduced costs."""
    shape = (len(plan), arm.states, arm.actions)
    used = np.where(plan > MASS, plan, 0.0).reshape(shape)
    best = np.arange(arm.actions) == reduced.reshape(shape).argmin(axis=2, keepdims=True)
    split = np.where(used.any(axis=2, keepdims=True), used, best)
    split /= split.sum(axis=2, keepdims=True)

    costs = arm.costs[arm.cost_layer]
    slack = arm.budgets - np.einsum("tjp,tp->tj", costs, plan)
    held = arm.exact | ((prices > 0) & (slack <= SETTLED))
    by_state = (costs * held[:, :, None]).reshape(len(plan), -1, *shape[1:])
    centred = by_state - (by_state * split[:, None]).sum(axis=3, keepdims=True)
    centred[np.abs(centred) < ROUND_OFF] = 0.0
    weighted = (centred * used[:, None]).reshape(costs.shape)
    gram = weighted @ centred.reshape(costs.shape).swapaxes(1, 2)

    terms = plan * np.where(plan > 0, arm.rewards, 0.0)
    return Course(
        plan=plan,
        shares=plan.reshape(shape).sum(axis=2),
        split=split.reshape(plan.shape),
        held=held,
        directions=np.linalg.pinv(gram, ROUND_OFF, hermitian=True) @ weighted,
        earned=_to_go(terms),
        size=_to_go(np.abs(terms)),
        worth=_to_go(prices * arm.budgets),
        worth_size=_to_go(np.abs(prices) * np.maximum(arm.budgets, LEAST_BUDGET)),
    )


def growth_of(arm: Arm, course: Course) -> Floats:
    """For each epoch, the factor by which a small disturbance grows in the epochs after it."""
    growth = np.zeros(len(arm.rewards))
    probe(arm, course, np.random.default_rng(0).normal(size=arm.states), new_trail(arm), growth)
    return np.nan_to_num(growth, nan=np.inf)


def _to_go(terms: Floats) -> Floats:
    """The sum from each epoch on, and a last zero."""
    return np.append(np.cumsum(terms.sum(axis=1)[::-1])[::-1], 0.0)
