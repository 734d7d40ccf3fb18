"""A weakly coupled MDP: one arm's dynamics, and the budgets that N such arms share.

In epoch t an arm in state s that takes action a earns rewards[s, a] (the paper's r), uses
costs[j, s, a] (D) of each resource j, and moves to s' with probability transitions[a, s, s'] (P).
Together the arms may use N · budgets[j] (N·b) in each epoch.
"""

import dataclasses
import hashlib
from collections.abc import Callable, Mapping, Sequence
from dataclasses import InitVar, dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from wcmdp import checks
from wcmdp.arrays import Bools, Floats, Ints
from wcmdp.model import doubts
from wcmdp.model.evidence import Evidence, read_evidence
from wcmdp.model.input import fields, layouts
from wcmdp.model.input.fields import PAIR
from wcmdp.model.input.labelled import aligned
from wcmdp.model.input.transitions import by_action, matrix_bytes, read_transitions
from wcmdp.model.slices import Slices
from wcmdp.model.transforms.types import side_by_side
from wcmdp.support.warning import warn

_SINCE_FIRST_RELEASE: dict[str, Any] = {
    "terminal": None,
    "types": (),
    "underlying": None,
    "type_sizes": np.zeros(0, dtype=np.int64),
}


@dataclass(frozen=True)
class Epoch:
    """A model's data in one epoch."""

    transitions: Any  # SciPy CSR; the row of (state, action) is state · n_actions + action
    rewards: Floats  # [state, action], discounted to epoch 0; the last has the mean terminal one
    costs: Floats  # [resource, state, action]
    budgets: Floats  # [resource]
    allowed: Bools  # [state, action]


@dataclass(frozen=True, init=False, eq=False, repr=False)
class Model:
    """A checked, immutable model. `dataclasses.replace` makes a changed copy.

    Args:
        transitions: [action, state, next], as an array or one SciPy sparse matrix an action.
        rewards: [state, action], of any sign; −∞ forbids the action.
        costs: [resource, state, action], not negative; action 0 is free.
        budgets: [resource], per arm.
        initial: [state], the shares of the arms at epoch 0.
        horizon: the number of epochs. With a discount it defaults to the first epoch whose
            weight is below 1e-6.
        allowed: [state, action], booleans; action 0 is always allowed.
        senses: [resource], "<=" (the default) or "==".
        discount: the reward of epoch t counts discount^t.
        terminal: [state], a reward on the state after the last epoch.
        axes: the order of the transitions' axes, as in "state,action,next".
        rescale: accept rows and shares that sum to within 0.02 of 1.
        states, actions, resources: labels; by default the indices as text. A labelled Series or
            frame is put in their order.
        types, type_sizes: each type's label and number of states, as `of_types` sets them.
        underlying: the model of the true states, as `seen_when_acted` sets it.
        counts, prior, prior_transitions, from_log: what `estimate` saw, assumed and found.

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
    terminal: Floats | None
    name: str
    description: str
    states: tuple[str, ...]
    actions: tuple[str, ...]
    resources: tuple[str, ...]
    types: tuple[str, ...]
    type_sizes: Ints
    underlying: "Model | None"
    evidence: Evidence | None = field(init=False)
    # As arguments that are also attributes, `dataclasses.replace` hands these on.
    counts: InitVar[Any] = property(lambda m: m.evidence and m.evidence.counts)
    prior: InitVar[Any] = property(lambda m: m.evidence and m.evidence.prior)
    prior_transitions: InitVar[Any] = property(
        lambda m: m.evidence and m.evidence.prior_transitions
    )
    from_log: InitVar[Any] = property(lambda m: m.evidence and m.evidence.from_log)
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
        terminal: ArrayLike | None = None,
        axes: str | Sequence[str] | None = None,
        rescale: bool = False,
        name: str = "",
        description: str = "",
        states: Sequence[str] | None = None,
        actions: Sequence[str] | None = None,
        resources: Sequence[str] | None = None,
        types: Sequence[str] | None = None,
        type_sizes: Any = None,
        underlying: "Model | None" = None,
        counts: ArrayLike | None = None,
        prior: float | None = None,
        prior_transitions: ArrayLike | None = None,
        from_log: Mapping[str, Any] | None = None,
    ) -> None:
        discount = checks.number("discount", discount, 0, 1)
        horizon = fields.read_horizon(horizon, discount)
        checks.one_of("rescale", rescale, (False, True))
        order = layouts.read_axes(axes)
        named = {"states": states, "actions": actions, "resources": resources}
        given, labels = aligned(
            {
                "transitions": (transitions, order if "epoch" in order else ("epoch", *order)),
                "rewards": (rewards, ("epoch", *PAIR)),
                "costs": (costs, ("epoch", "resource", *PAIR)),
                "budgets": (budgets, ("epoch", "resource")),
                "allowed": (allowed, ("epoch", *PAIR)),
                "initial": (initial, ("state",)),
                "terminal": (terminal, ("state",)),
                "senses": (senses, ("resource",)),
            },
            {k: v if v is None else checks.labels(k, v, None) for k, v in named.items()},
        )
        slices = Slices.read(types, type_sizes)
        with slices.naming_the_type():
            if sizes := layouts.sizes_of(given["transitions"], order):
                layouts.check_rewards(layouts.shape_of(given["rewards"]), *sizes, horizon)
            rewards, allowed = fields.read_rewards(given["rewards"], given["allowed"], horizon)
            n_states, n_actions = rewards.shape[-2:]
            moves, stacked = read_transitions(
                given["transitions"], order, allowed, horizon, rescale
            )
            costs = fields.read_costs(given["costs"], n_states, n_actions, horizon)
            n_resources, names = costs.shape[-3], labels["states"]
            if slices.types:
                names = slices.checked_states(names, stacked)
            checked = {
                "transitions": moves,
                "rewards": rewards,
                "costs": costs,
                "budgets": fields.read_budgets(given["budgets"], n_resources, horizon),
                "initial": fields.read_shares("initial", given["initial"], n_states, rescale),
                "horizon": horizon,
                "allowed": allowed,
                "senses": fields.read_senses(given["senses"], n_resources),
                "discount": discount,
                "terminal": fields.read_terminal(given["terminal"], n_states),
                "name": str(name),
                "description": str(description),
                "states": checks.labels("states", names, n_states),
                "actions": checks.labels("actions", labels["actions"], n_actions),
                "resources": checks.labels("resources", labels["resources"], n_resources),
                "types": slices.types,
                "type_sizes": slices.sizes,
                "underlying": underlying,
                "_stacked": stacked,
            }
        own_sizes = slices.sizes if slices.types else np.array([n_states])
        checked["evidence"] = read_evidence(
            counts, prior, prior_transitions, from_log, own_sizes, n_actions
        )
        self.__setstate__(checked)
        for doubt in doubts_of(self):
            warn(doubt)

    @classmethod
    def of_types(
        cls,
        transitions: Any,
        rewards: ArrayLike,
        costs: ArrayLike,
        budgets: ArrayLike,
        initial: ArrayLike,
        horizon: int | None = None,
        allowed: ArrayLike | None = None,
        senses: Sequence[str] | None = None,
        *,
        types: Sequence[str] | None = None,
        discount: float = 1.0,
        terminal: ArrayLike | None = None,
        axes: str | Sequence[str] | None = None,
        rescale: bool = False,
        name: str = "",
        description: str = "",
        states: Sequence[str] | None = None,
        actions: Sequence[str] | None = None,
        resources: Sequence[str] | None = None,
        counts: ArrayLike | None = None,
        prior: float | None = None,
        prior_transitions: ArrayLike | None = None,
        from_log: Mapping[str, Any] | None = None,
    ) -> "Model":
        """Arms that differ. The model's states are the pairs, labelled TYPE/STATE.

        `transitions`, `rewards`, `costs`, `allowed`, `terminal` and `initial` lead with a type
        axis, unless all types share them. `initial` sums to 1 over all types.
        """
        arguments = {key: value for key, value in locals().items() if key != "cls"}
        return cls(**side_by_side(arguments))

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Unpickling comes here too, so that a copy is as immutable as its original."""
        state = _SINCE_FIRST_RELEASE | state
        if "evidence" not in state:  # pickled by an earlier release
            parts = [state.pop(key, None) for key in Evidence.__dataclass_fields__]
            state["evidence"] = None if parts[0] is None else Evidence(*parts)
        for key, value in state.items():
            object.__setattr__(self, key, value)
        for value in (*state.values(), *getattr(self.evidence, "__dict__", {}).values()):
            if isinstance(value, np.ndarray):
                value.flags.writeable = False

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
    def slices(self) -> Slices:
        return Slices(self.types, self.type_sizes)

    @cached_property
    def stationary(self) -> bool:
        """Whether every epoch has the same data, the discount and the terminal reward aside."""
        timed = ((self.rewards, 2), (self.costs, 3), (self.budgets, 1), (self.allowed, 2))
        return all(matrix is self._stacked[0] for matrix in self._stacked) and all(
            values.ndim == rank or (values == values[0]).all() for values, rank in timed
        )

    @cached_property
    def digest(self) -> str:
        """A hash of the numbers that define the model; names, labels and evidence play no part."""
        digest = hashlib.sha256(repr((self.horizon, self.senses, self.discount)).encode())
        for values in (self.rewards, self.costs, self.budgets, self.initial, self.allowed):
            digest.update(repr(values.shape).encode() + values.tobytes())
        for matrix in self._stacked:
            digest.update(matrix_bytes(matrix))
        if self.terminal is not None:
            digest.update(self.terminal.tobytes())
        digest.update(self.type_sizes.tobytes())
        return digest.hexdigest()

    def at(self, epoch: int) -> Epoch:
        """The data of one epoch, whether or not the model varies in time."""

        def pick(values: Any, rank: int) -> Any:
            return values if values.ndim == rank else values[epoch]

        matrix = self._stacked[epoch if len(self._stacked) > 1 else 0]
        rewards = pick(self.rewards, 2)
        if self.terminal is not None and epoch == self.horizon - 1:
            rewards = rewards + self.discount * (matrix @ self.terminal).reshape(rewards.shape)
        return Epoch(
            transitions=matrix,
            rewards=rewards * self.discount**epoch,
            costs=pick(self.costs, 3),
            budgets=pick(self.budgets, 1),
            allowed=pick(self.allowed, 2),
        )

    def __repr__(self) -> str:
        types = f"{len(self.types)} types, " if self.types else ""
        return (
            f"<Model {self.name!r}: {types}{self.n_states} states, {self.n_actions} actions, "
            f"{self.n_resources} resources, {self.horizon} epochs>"
        )


def changed(model: Model, moves: Callable[[Any], Any] | None = None, **values: Any) -> Model:
    """A copy with fields that the library itself made, and that need no check.

    `moves` turns an epoch's transitions, as `Epoch` has them, into the copy's.
    """
    if moves:
        known = {id(matrix): matrix for matrix in model._stacked}
        known = {key: moves(matrix) for key, matrix in known.items()}
        values["_stacked"] = stacked = tuple(known[id(matrix)] for matrix in model._stacked)
        values["transitions"] = by_action(stacked, timed=len(stacked) > 1)
    copy = object.__new__(Model)
    copy.__setstate__({f.name: getattr(model, f.name) for f in dataclasses.fields(model)} | values)
    return copy


def doubts_of(model: Model) -> list[Warning]:
    """What is legal but probably not meant, each with its mend."""
    allowed = model.allowed
    return [
        *doubts.idle_budgets(model.costs, allowed, model.budgets, model.exact, model.resources),
        *doubts.huge_penalties(model.rewards, allowed, model.terminal),
        *doubts.distant_types(model.rewards, allowed, model.slices),
    ]
