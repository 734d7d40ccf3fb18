"""What the windows of a long horizon need of the root: its totals, and its feedback rule.

With D the root's step and C the costs of its binding budgets, centred within each state, the move
D Cᵀ (C D Cᵀ)⁺ restores those budgets with the least relative change. At a vertex it is the only
move that does, and so the linear update. It also serves a degenerate root, and one that mixes ties.
"""

import numpy as np

from wcmdp.arm import Arm
from wcmdp.arrays import Floats
from wcmdp.kernels.certificate import LEAST_BUDGET
from wcmdp.kernels.simplex.extend_plan import (
    JOIN_TOLERANCE,
    RootTrajectory,
    measure_growth,
    new_scratch,
)
from wcmdp.limits import MASS, ROUND_OFF


def trajectory_of(arm: Arm, plan: Floats, prices: Floats, reduced: Floats) -> RootTrajectory:
    """Return the trajectory of an optimal solution.

    `plan` and its reduced costs are [epoch, pair], and `prices` [epoch, resource].
    """
    by_state = (len(plan), arm.states, arm.actions)
    support = np.where(plan > MASS, plan, 0.0).reshape(by_state)
    policy = _policy(support, reduced.reshape(by_state))

    costs = arm.costs[arm.cost_layer]
    slack = arm.budgets - np.einsum("tjp,tp->tj", costs, plan)
    binding = arm.exact | ((prices > 0) & (slack <= JOIN_TOLERANCE))

    rewards = plan * np.where(plan > 0, arm.rewards, 0.0)
    return RootTrajectory(
        plan=plan,
        shares=plan.reshape(by_state).sum(axis=2),
        policy=policy.reshape(plan.shape),
        binding=binding,
        directions=_directions(costs * binding[:, :, None], support, policy),
        reward_to_go=_to_go(rewards),
        reward_size_to_go=_to_go(np.abs(rewards)),
        budget_worth_to_go=_to_go(prices * arm.budgets),
        budget_size_to_go=_to_go(np.abs(prices) * np.maximum(arm.budgets, LEAST_BUDGET)),
    )


def growth_of(arm: Arm, root: RootTrajectory) -> Floats:
    """Return for each epoch the factor by which a small disturbance grows in those after it."""
    growth = np.zeros(len(arm.rewards))
    noise = np.random.default_rng(0).normal(size=arm.states)
    measure_growth(arm, root, noise, new_scratch(arm), growth)
    return np.nan_to_num(growth, nan=np.inf)  # a NaN comes from an overflow


def _policy(support: Floats, reduced: Floats) -> Floats:
    """Return the part of its state's arms that an action takes. All are [epoch, state, action].

    In a state where the plan has no mass, the best action takes them all.
    """
    actions = np.arange(support.shape[2])
    is_best = actions == reduced.argmin(axis=2, keepdims=True)
    has_mass = support.any(axis=2, keepdims=True)
    weights = np.where(has_mass, support, is_best)
    weights /= weights.sum(axis=2, keepdims=True)
    return weights


def _directions(binding_costs: Floats, support: Floats, policy: Floats) -> Floats:
    """Return (C D Cᵀ)⁺ C D for each epoch, as [epoch, resource, pair] like the costs."""
    epochs, states, actions = policy.shape
    by_state = binding_costs.reshape(epochs, -1, states, actions)
    state_means = (by_state * policy[:, None]).sum(axis=3, keepdims=True)
    centred = by_state - state_means
    centred[np.abs(centred) < ROUND_OFF] = 0.0
    weighted = (centred * support[:, None]).reshape(binding_costs.shape)
    gram = weighted @ centred.reshape(binding_costs.shape).swapaxes(1, 2)
    return np.linalg.pinv(gram, ROUND_OFF, hermitian=True) @ weighted


def _to_go(terms: Floats) -> Floats:
    """Return the sum of `terms[epoch, :]` from each epoch on, and a last zero."""
    by_epoch = terms.sum(axis=1)
    return np.append(np.cumsum(by_epoch[::-1])[::-1], 0.0)
