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
    if one_cost and not _has_one_cost(model):
        raise NotApplicableError(
            f"{policy} needs action 1 to be allowed in every state, at the same positive cost"
        )


def _has_one_cost(model: Model) -> bool:
    costs = model.costs[..., 1]
    same_in_all_states = (costs == costs[..., :1]).all()
    return bool(model.allowed.all() and same_in_all_states and costs.all())


def require_plain(model: Model, policy: str, *, sees_targets: bool = False) -> None:
    """Raise NotApplicableError for carry or targets, which the policy would silently ignore."""
    lacks = []
    if any(model.carry):
        lacks.append("keep a balance (carry)")
    if model.targets and not sees_targets:
        lacks.append("see a target")
    if lacks:
        raise NotApplicableError(
            f"{policy} cannot {' or '.join(lacks)}; use lp_update_knapsack or lookahead"
        )


def max_active(rules: Rules) -> int:
    """How many arms can be active, when all cost the same."""
    return min(units_within(rules.limits[0], rules.costs[0, 0, 1]), MAX_ARMS)


def sample_arms(streams: Streams, groups: Ints, wanted: Ints) -> Ints:
    """Draw up to `wanted[replica]` of the arms in `groups[replica, ...]`, without replacement."""
    flat_groups = np.ascontiguousarray(groups.reshape(len(groups), -1))
    draws = np.minimum(wanted, flat_groups.sum(axis=1))
    taken = np.empty_like(flat_groups)
    draw_arms(streams, flat_groups, draws, taken)
    return taken.reshape(groups.shape)
