"""What the policies for restless bandits (two actions, one resource) share."""

import numpy as np

from wcmdp.arm import Rules
from wcmdp.arrays import Ints, Streams
from wcmdp.errors import NotApplicableError
from wcmdp.kernels.simulation.queue import draw_arms
from wcmdp.limits import MAX_ARMS
from wcmdp.model import Model
from wcmdp.model.budgets import units_within


def require_bandit(
    model: Model, policy: str, *, stationary: bool = False, one_cost: bool = False
) -> None:
    """Raise NotApplicableError unless the model is a restless bandit of the kind asked for."""
    if (model.n_actions, model.n_resources) != (2, 1):
        raise NotApplicableError(
            f"{policy} needs 2 actions and 1 resource, "
            f"but the model has {model.n_actions} and {model.n_resources}"
        )
    if stationary and not model.stationary:
        raise NotApplicableError(f"{policy} needs a model that does not vary in time")
    costs = model.costs[..., 1]
    if one_cost and not (model.allowed.all() and (costs == costs[..., :1]).all() and costs.all()):
        raise NotApplicableError(
            f"{policy} needs action 1 to be allowed in every state, at the same positive cost"
        )


def require_plain(model: Model, policy: str, *, sees_targets: bool = False) -> None:
    """Raise NotApplicableError for carry or targets, which the policy would silently ignore."""
    lacks = ["keep a balance (carry)"] * any(model.carry)
    lacks += ["see a target"] * (bool(model.targets) and not sees_targets)
    if lacks:
        raise NotApplicableError(
            f"{policy} cannot {' or '.join(lacks)}; use lp_update_knapsack or lookahead"
        )


def places(rules: Rules) -> int:
    """How many arms can be active, when all cost the same."""
    return min(units_within(rules.limits[0], rules.costs[0, 0, 1]), MAX_ARMS)


def draw(streams: Streams, groups: Ints, wanted: Ints) -> Ints:
    """For each replica, up to `wanted` arms at random from `groups[replica, ...]`."""
    flat = np.ascontiguousarray(groups.reshape(len(groups), -1))
    taken = np.empty_like(flat)
    draw_arms(streams, flat, np.minimum(wanted, flat.sum(axis=1)), taken)
    return taken.reshape(groups.shape)
