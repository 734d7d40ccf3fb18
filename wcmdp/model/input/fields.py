"""The check of each of a model's fields but the transitions.

Each `read_…` function takes what the user gave, and returns the field as `Model` keeps it.
"""

import math
from collections.abc import Sequence

import numpy as np

from wcmdp import checks, limits
from wcmdp.arrays import Bools, Floats
from wcmdp.errors import ModelError, ModelTooLargeError
from wcmdp.model.input.layouts import shape_of

PAIR = ("state", "action")
ALWAYS_MAXIMISED = "rewards are always maximised, so negate costs that are to be minimised"
_REST_IS_ALLOWED = "but action 0 is always allowed; list first an action that every state allows"


def check_size(horizon: int, n_states: int, n_actions: int) -> None:
    """Check that the relaxation has some variables, and not too many."""
    if n_states == 0 or n_actions == 0:
        raise ModelError(
            f"rewards has {n_states} states and {n_actions} actions; it needs one of each"
        )
    if horizon * n_states * n_actions > limits.MAX_VARIABLES:
        raise ModelTooLargeError(
            f"horizon × states × actions is {horizon:,} × {n_states:,} × {n_actions:,}; "
            f"the LP may have at most {limits.MAX_VARIABLES:,} variables. Shorten the horizon, "
            "lower the discount that sets it, or group the arms into fewer types"
        )


def default_horizon(discount: float) -> int:
    """Return the first epoch whose weight, discount^epoch, is negligible."""
    return math.ceil(math.log(limits.TRUNCATION) / math.log(discount))


def read_horizon(horizon: object, discount: float) -> int:
    """Return the number of epochs, which follows from the discount if it is None."""
    if discount == 0:
        raise ModelError("discount is 0; it must be above 0")
    if horizon is None:
        if discount == 1:
            raise ModelError("horizon is missing; only a model with a discount can do without")
        horizon = default_horizon(discount)
    epochs = checks.whole("horizon", horizon, 1, limits.MAX_HORIZON)
    if discount ** (epochs - 1) < 1 / limits.MAX_MAGNITUDE:
        raise ModelError(
            f"horizon is {epochs}, but with discount {discount} its last epochs weigh less "
            f"than {1 / limits.MAX_MAGNITUDE:g}; shorten it or leave it out"
        )
    return epochs


def read_rewards(value: object, allowed: object, horizon: int) -> tuple[Floats, Bools]:
    """Return the rewards and the allowed actions. A reward of −∞ forbids, and is kept as 0."""
    rewards = checks.real_array("rewards", value, PAIR, may_have_epochs=True)
    forbidden = rewards == -np.inf
    finite_rewards = checks.array("rewards", np.where(forbidden, 0.0, rewards), PAIR, horizon)
    n_states, n_actions = finite_rewards.shape[-2:]
    check_size(horizon, n_states, n_actions)
    checks.forbid("rewards", PAIR, rewards, forbidden & _is_rest(n_actions), _REST_IS_ALLOWED)

    is_allowed = _read_allowed(allowed, n_states, n_actions, horizon)
    if forbidden.any():  # only then, or it would take on the rewards' epoch axis for nothing
        is_allowed = is_allowed & ~forbidden
    return finite_rewards, is_allowed


def _read_allowed(value: object, n_states: int, n_actions: int, horizon: int) -> Bools:
    if value is None:
        return np.ones((n_states, n_actions), dtype=bool)
    flags = checks.array("allowed", value, PAIR, horizon)
    checks.expect_shape("allowed", flags, PAIR, (n_states, n_actions))
    _check_flags("allowed", PAIR, flags)
    checks.forbid("allowed", PAIR, flags, (flags == 0) & _is_rest(n_actions), _REST_IS_ALLOWED)
    return flags == 1


def read_costs(value: object, n_states: int, n_actions: int, horizon: int) -> Floats:
    """Return the costs [resource, state, action], which set the number of resources."""
    axes = ("resource", *PAIR)
    costs = checks.array("costs", value, axes, horizon, clip=True)
    checks.expect_shape("costs", costs, axes, (costs.shape[-3], n_states, n_actions))
    checks.forbid("costs", axes, costs, costs < 0, "but a cost cannot be negative")
    if costs[..., 0].any():
        why = f"but action 0 must be free; {_costly_rest_advice(costs)}"
        checks.forbid("costs", axes, costs, (costs != 0) & _is_rest(n_actions), why)
    return costs


def _costly_rest_advice(costs: Floats) -> str:
    """Return what to change in a model whose action 0 is not free."""
    has_cost = costs.reshape(-1, costs.shape[-1]).any(axis=0)  # [action]
    free_actions = np.flatnonzero(~has_cost)
    if len(free_actions):
        return f"action {free_actions[0]} is, so list it first, in every field"
    return (
        "costs are what actions use of the budgets; negate a cost to minimise, "
        "and put it in rewards. For a cap on the arms' condition, use targets"
    )


def read_budgets(value: object, n_resources: int, horizon: int) -> Floats:
    """Return the budgets [resource] or [epoch, resource], per arm."""
    axes = ("resource",)
    budgets = checks.array("budgets", value, axes, horizon, clip=True)
    checks.expect_shape("budgets", budgets, axes, (n_resources,))
    checks.forbid("budgets", axes, budgets, budgets < 0, "but a budget cannot be negative")
    return budgets


def read_shares(
    name: str, value: object, size: int, rescale: bool = False, axis: str = "state"
) -> Floats:
    """Return `size` shares of the arms, one for each state, type or group, scaled to sum to 1."""
    shares = checks.array(name, value, (axis,), clip=True)
    checks.expect_shape(name, shares, (axis,), (size,))
    checks.forbid(name, (axis,), shares, shares < 0, "but a share cannot be negative")
    total = math.fsum(shares.tolist())
    if not checks.sums_to_one(total, rescale):
        advice = ""
        if total >= 2:
            advice = f"; give shares of the arms, not counts: divide by {total:.9g}"
        elif name == "initial" and abs(total - 1) <= limits.PRINTED_SUM:
            advice = checks.RESCALE_HINT
        raise ModelError(f"{name} sums to {total:.9g}, not 1{advice}")
    # Shares that are right up to round-off keep their bits, so a saved model loads unchanged.
    return shares / total if abs(total - 1) > limits.ROUND_OFF else shares


def read_terminal(value: object, n_states: int) -> Floats | None:
    """Return the terminal rewards [state], or None if there are none or all are 0."""
    if value is None:
        return None
    terminal = checks.array("terminal", value, ("state",))
    checks.expect_shape("terminal", terminal, ("state",), (n_states,))
    return terminal if terminal.any() else None


def read_senses(value: object, n_resources: int) -> tuple[str, ...]:
    """Return "<=" or "==" for each resource."""
    if value is None:
        return ("<=",) * n_resources
    if not isinstance(value, list | tuple | np.ndarray) or len(value) != n_resources:
        raise ModelError(f"senses is {value!r}; expected a list with {n_resources} of '<=' or '=='")
    senses = tuple(map(str, value))
    for resource, sense in enumerate(senses):
        if sense.lower().startswith(("min", "max")):
            raise ModelError(f"senses is {sense!r}, but it takes '<=' or '=='; {ALWAYS_MAXIMISED}")
        checks.one_of("senses", sense, ("<=", "=="), resource=resource)
    return senses


def read_carry(value: object, senses: tuple[str, ...]) -> tuple[bool, ...]:
    """Return for each resource whether it carries over. One flag stands for all resources."""
    n_resources = len(senses)
    # `replace` hands on a model's tuple of False, even to a copy with more or fewer resources.
    if isinstance(value, tuple) and all(flag is False for flag in value):
        value = False
    if value is None or isinstance(value, bool | np.bool_):
        value = [bool(value)] * n_resources
    if not isinstance(value, list | tuple | np.ndarray) or shape_of(value) != (n_resources,):
        raise ModelError(
            f"carry is {value!r:.60}; expected a list with {n_resources} of true or false"
        )
    flags = checks.array("carry", value, ("resource",))
    _check_flags("carry", ("resource",), flags)
    for resource, sense in enumerate(senses):
        if flags[resource] and sense == "==":
            complaint = "is true, but an exact (==) budget leaves nothing over; use the sense '<='"
            raise checks.entry_error("carry", ("resource",), (resource,), complaint)
    return tuple(bool(flag) for flag in flags)


def _check_flags(field: str, axes: Sequence[str], flags: Floats) -> None:
    checks.forbid(field, axes, flags, (flags != 0) & (flags != 1), "not true or false")


def _is_rest(n_actions: int) -> Bools:
    """Return a mask [action] that is true for action 0 alone."""
    return np.arange(n_actions) == 0
