"""A weakly coupled MDP: one arm's dynamics, and the budgets that N such arms share.

In epoch t an arm in state s that takes action a earns rewards[s, a] (the paper's r), uses
costs[j, s, a] (D) of each resource j, and moves to s' with probability transitions[a, s, s'] (P).
Together the arms may use N · budgets[j] (N·b) in each epoch.
"""

import hashlib
import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from wcmdp import checks, limits
from wcmdp.arrays import Bools, Floats
from wcmdp.errors import ModelError
from wcmdp.model.transitions import matrix_bytes, read_transitions

PAIR = ("state", "action")


@dataclass(frozen=True)
class Epoch:
    """A model's data in one epoch."""

    transitions: Any  # SciPy CSR; the row of (state, action) is state · n_actions + action
    rewards: Floats  # [state, action], discounted to epoch 0
    costs: Floats  # [resource, state, action]
    budgets: Floats  # [resource]
    allowed: Bools  # [state, action]


@dataclass(frozen=True, init=False, eq=False, repr=False)
class Model:
    """A checked, immutable model. `dataclasses.replace` makes a changed copy.

    Args:
        transitions: [action, state, next], as an array or one SciPy sparse matrix an action.
        rewards: [state, action], of any sign.
        costs: [resource, state, action], not negative; action 0 is free.
        budgets: [resource], per arm.
        initial: [state], the shares of the arms at epoch 0.
        horizon: the number of epochs. With a discount it defaults to the first epoch whose
            weight is below 1e-6.
        allowed: [state, action], booleans; action 0 is always allowed.
        senses: [resource], "<=" (the default) or "==".
        discount: the reward of epoch t counts discount^t.
        states, actions, resources: labels; by default the indices as text.

    `transitions`, `rewards`, `costs`, `budgets` and `allowed` may lead with an epoch axis.
    """

    transitions: Any
    rewards: Floats
    costs: Floats
    budgets: Floats
    initial: Floats
    horizon: int
    allowed: Bools
    senses: tuple[str, ...]
    discount: float
    name: str
    description: str
    states: tuple[str, ...]
    actions: tuple[str, ...]
    resources: tuple[str, ...]
    _stacked: tuple[Any, ...] = field(init=False)

    def __init__(
        self,
        transitions: Any,
        rewards: ArrayLike,
        costs: ArrayLike,
        budgets: ArrayLike,
        initial: ArrayLike,
        horizon: int | None = None,
        allowed: ArrayLike | None = None,
        senses: Sequence[str] | None = None,
        *,
        discount: float = 1.0,
        name: str = "",
        description: str = "",
        states: Sequence[str] | None = None,
        actions: Sequence[str] | None = None,
        resources: Sequence[str] | None = None,
    ) -> None:
        discount = checks.number("discount", discount, 0, 1)
        horizon = _horizon(horizon, discount)
        rewards = checks.array("rewards", rewards, PAIR, horizon)
        n_states, n_actions = rewards.shape[-2:]
        check_size(horizon, n_states, n_actions)
        allowed = _allowed(allowed, n_states, n_actions, horizon)
        transitions, stacked = read_transitions(transitions, allowed, horizon)
        costs = _costs(costs, n_states, n_actions, horizon)
        n_resources = costs.shape[-3]
        checked = {
            "transitions": transitions,
            "rewards": rewards,
            "costs": costs,
            "budgets": _budgets(budgets, n_resources, horizon),
            "initial": shares("initial", initial, n_states),
            "horizon": horizon,
            "allowed": allowed,
            "senses": _senses(senses, n_resources),
            "discount": discount,
            "name": str(name),
            "description": str(description),
            "states": checks.labels("states", states, n_states),
            "actions": checks.labels("actions", actions, n_actions),
            "resources": checks.labels("resources", resources, n_resources),
            "_stacked": stacked,
        }
        self.__setstate__(checked)

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Unpickling comes here too, so that a copy is as immutable as its original."""
        for key, value in state.items():
            if isinstance(value, np.ndarray):
                value.flags.writeable = False
            object.__setattr__(self, key, value)

    @property
    def n_states(self) -> int:
        return len(self.states)

    @property
    def n_actions(self) -> int:
        return len(self.actions)

    @property
    def n_resources(self) -> int:
        return len(self.resources)

    @property
    def exact(self) -> Bools:
        """Which resources have an exact (`==`) budget."""
        return np.array([sense == "==" for sense in self.senses], dtype=bool)

    @cached_property
    def stationary(self) -> bool:
        """Whether every epoch has the same data, the discount aside."""
        fields = ((self.rewards, 2), (self.costs, 3), (self.budgets, 1), (self.allowed, 2))
        return all(matrix is self._stacked[0] for matrix in self._stacked) and all(
            values.ndim == rank or (values == values[0]).all() for values, rank in fields
        )

    @cached_property
    def digest(self) -> str:
        """A hash of the numbers that define the model; names and labels play no part."""
        digest = hashlib.sha256(repr((self.horizon, self.senses, self.discount)).encode())
        for values in (self.rewards, self.costs, self.budgets, self.initial, self.allowed):
            digest.update(repr(values.shape).encode() + values.tobytes())
        for matrix in self._stacked:
            digest.update(matrix_bytes(matrix))
        return digest.hexdigest()

    def at(self, epoch: int) -> Epoch:
        """The data of one epoch, whether or not the model varies in time."""

        def pick(values: Any, rank: int) -> Any:
            return values if values.ndim == rank else values[epoch]

        return Epoch(
            transitions=self._stacked[epoch if len(self._stacked) > 1 else 0],
            rewards=pick(self.rewards, 2) * self.discount**epoch,
            costs=pick(self.costs, 3),
            budgets=pick(self.budgets, 1),
            allowed=pick(self.allowed, 2),
        )

    def __repr__(self) -> str:
        return (
            f"<Model {self.name!r}: {self.n_states} states, {self.n_actions} actions, "
            f"{self.n_resources} resources, {self.horizon} epochs>"
        )


def check_size(horizon: int, states: int, actions: int) -> None:
    if states == 0 or actions == 0:
        raise ModelError(f"rewards has {states} states and {actions} actions; it needs one of each")
    if horizon * states * actions > limits.MAX_VARIABLES:
        raise ModelError(
            f"horizon × states × actions is {horizon:,} × {states:,} × {actions:,}; "
            f"the LP may have at most {limits.MAX_VARIABLES:,} variables"
        )


def shares(name: str, value: ArrayLike, states: int) -> Floats:
    """Checked shares of the arms, one a state."""
    values = checks.array(name, value, ("state",))
    checks.expect_shape(name, values, ("state",), (states,))
    checks.forbid(name, ("state",), values, values < 0, "but a share cannot be negative")
    total = math.fsum(values)
    if abs(total - 1) > limits.ROW_SUM:
        raise ModelError(f"{name} sums to {total:.9g}, not 1")
    return values / total if abs(total - 1) > limits.ROUND_OFF else values


def default_horizon(discount: float) -> int:
    return math.ceil(math.log(limits.TRUNCATION) / math.log(discount))


def _horizon(horizon: int | None, discount: float) -> int:
    if discount == 0:
        raise ModelError("discount is 0; it must be above 0")
    if horizon is None:
        if discount == 1:
            raise ModelError("horizon is missing; only a model with a discount can do without")
        horizon = default_horizon(discount)
    horizon = checks.whole("horizon", horizon, 1, limits.MAX_HORIZON)
    if discount ** (horizon - 1) < 1 / limits.MAX_MAGNITUDE:
        raise ModelError(
            f"horizon is {horizon}, but with discount {discount} its last epochs weigh less "
            f"than {1 / limits.MAX_MAGNITUDE:g}; shorten it or leave it out"
        )
    return horizon


def _allowed(value: ArrayLike | None, states: int, actions: int, horizon: int) -> Bools:
    if value is None:
        return np.ones((states, actions), dtype=bool)
    flags = checks.array("allowed", value, PAIR, horizon)
    checks.expect_shape("allowed", flags, PAIR, (states, actions))
    checks.forbid("allowed", PAIR, flags, (flags != 0) & (flags != 1), "not true or false")
    passive = np.arange(actions) == 0
    checks.forbid("allowed", PAIR, flags, (flags == 0) & passive, "but action 0 is always allowed")
    return flags.astype(bool)


def _costs(value: ArrayLike, states: int, actions: int, horizon: int) -> Floats:
    axes = ("resource", *PAIR)
    costs = checks.array("costs", value, axes, horizon)
    checks.expect_shape("costs", costs, axes, (costs.shape[-3], states, actions))
    checks.forbid("costs", axes, costs, costs < 0, "but a cost cannot be negative")
    passive = np.arange(actions) == 0
    checks.forbid("costs", axes, costs, (costs != 0) & passive, "but action 0 must be free")
    return costs


def _budgets(value: ArrayLike, resources: int, horizon: int) -> Floats:
    axes = ("resource",)
    budgets = checks.array("budgets", value, axes, horizon)
    checks.expect_shape("budgets", budgets, axes, (resources,))
    checks.forbid("budgets", axes, budgets, budgets < 0, "but a budget cannot be negative")
    return budgets


def _senses(value: Sequence[str] | None, resources: int) -> tuple[str, ...]:
    if value is None:
        return ("<=",) * resources
    if not isinstance(value, list | tuple | np.ndarray) or len(value) != resources:
        raise ModelError(f"senses is {value!r}; expected a list with {resources} of '<=' or '=='")
    for resource, sense in enumerate(value):
        checks.one_of(f"senses[resource={resource}]", str(sense), ("<=", "=="))
    return tuple(map(str, value))
