"""A weakly coupled MDP: one arm's dynamics, and the budgets that N such arms share.

In epoch t an arm in state s that takes action a earns rewards[s, a] (the paper's r), uses
costs[j, s, a] (D) of each resource j, and moves to s' with probability transitions[a, s, s'] (P).
Together the arms may use N · budgets[j] (N·b) in each epoch, and what is left of a resource that
carries over.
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
from wcmdp.model.epoch import Epoch
from wcmdp.model.evidence import Evidence, read_evidence
from wcmdp.model.input import fields, layouts
from wcmdp.model.input.fields import PAIR
from wcmdp.model.input.labelled import aligned
from wcmdp.model.input.transitions import by_action, matrix_bytes, read_transitions
from wcmdp.model.slices import Slices
from wcmdp.model.targets import Caps, Target, as_caps, read_targets
from wcmdp.model.transforms.types import side_by_side
from wcmdp.support.warning import warn

_SINCE_FIRST_RELEASE: dict[str, Any] = {
    "terminal": None,
    "types": (),
    "underlying": None,
    "targets": {},
    "type_sizes": np.zeros(0, dtype=np.int64),
}


@dataclass(frozen=True, init=False, eq=False, repr=False)
class Model:
    """A checked, immutable model. `dataclasses.replace` makes a changed copy.

    `transitions`, `rewards`, `costs`, `budgets` and `allowed` may lead with an epoch axis.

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
        carry: [resource], whether what is left unspent is added to the next epoch's budget.
        targets: by name, each a dict of `measure` [state] or [state, action], `at_most` or
            `at_least` (a level, or one for each epoch), and maybe `start` and `penalty`.
        axes: the order of the transitions' axes, as in "state,action,next".
        rescale: accept rows and shares that sum to within 0.02 of 1.
        name: for tables and reports.
        description: for readers.
        states: their labels; by default the indices as text. A labelled Series or frame is put in
            their order.
        actions: their labels.
        resources: their labels.
        types: their labels, as `of_types` sets them.
        type_sizes: each type's number of states.
        underlying: the model of the true states, as `seen_when_acted` sets it.
        counts: the moves that `estimate` saw.
        prior: the weight that it was given.
        prior_transitions: those of its template.
        from_log: what else it found.

    Raises:
        ModelError: a field is wrong. The message names the field, the place and the value.

    Examples:
        >>> wait, mend = [[0.8, 0.2], [0, 1]], [[1, 0], [1, 0]]
        >>> rewards, costs = [[1, 1], [0, 0]], [[[0, 1], [0, 1]]]
        >>> wcmdp.Model([wait, mend], rewards, costs, [0.1], [1, 0], horizon=10, name="pumps")
        <Model 'pumps': 2 states, 2 actions, 1 resources, 10 epochs>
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
    carry: tuple[bool, ...]
    targets: Mapping[str, Target]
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
        carry: Sequence[bool] | bool | None = None,
        targets: Mapping[str, Mapping[str, Any]] | None = None,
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
                "carry": (carry, ("resource",)),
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
        checked["carry"] = fields.read_carry(given["carry"], checked["senses"])
        checked["targets"] = read_targets(
            targets, checked["states"], checked["actions"], slices, horizon
        )
        own_sizes = slices.sizes if slices.types else np.array([n_states])
        checked["evidence"] = read_evidence(
            counts, prior, prior_transitions, from_log, own_sizes, n_actions
        )
        self.__setstate__(checked)
        for doubt in doubts.about(self):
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
        carry: Sequence[bool] | bool | None = None,
        targets: Mapping[str, Mapping[str, Any]] | None = None,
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

        The arguments are those of `Model`. `transitions`, `rewards`, `costs`, `allowed`, `terminal`
        and `initial` lead with a type axis, unless all types share them. `initial` sums to 1 over
        all types, and `states` are the labels within one.
        """
        arguments = {key: value for key, value in locals().items() if key != "cls"}
        return cls(**side_by_side(arguments))

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Unpickling comes here too, so that a copy is as immutable as its original."""
        state = _SINCE_FIRST_RELEASE | {"carry": (False,) * len(state["senses"])} | state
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

    @property
    def plain(self) -> bool:
        """Whether it has neither carry nor targets, as the paper's models do not."""
        return not (any(self.carry) or self.targets)

    @cached_property
    def caps(self) -> Caps:
        return as_caps(self.targets, (self.n_states, self.n_actions), self.horizon, self.discount)

    @cached_property
    def slices(self) -> Slices:
        return Slices(self.types, self.type_sizes)

    @property
    def _moves_vary(self) -> bool:
        return any(matrix is not self._stacked[0] for matrix in self._stacked)

    @cached_property
    def stationary(self) -> bool:
        """Whether every epoch has the same data, but for discount, terminal reward and targets."""
        timed = ((self.rewards, 2), (self.costs, 3), (self.budgets, 1), (self.allowed, 2))
        return not self._moves_vary and all(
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
        if not self.plain:
            digest.update(repr(self.carry).encode() + b"".join(x.tobytes() for x in self.caps))
        return digest.hexdigest()

    def at(self, epoch: int) -> Epoch:
        """One epoch's `transitions`, discounted `rewards`, `costs`, `budgets` and `allowed`."""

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


def replace_unchecked(
    model: Model, moves: Callable[[Any], Any] | None = None, **values: Any
) -> Model:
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
