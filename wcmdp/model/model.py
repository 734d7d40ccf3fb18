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
from scipy import sparse

from wcmdp import checks
from wcmdp.arrays import Bools, Floats, Ints
from wcmdp.model import doubts
from wcmdp.model.beliefs import Beliefs
from wcmdp.model.episodes import check_episodes
from wcmdp.model.epoch import Epoch
from wcmdp.model.evidence import Evidence, read_evidence
from wcmdp.model.input import fields, layouts
from wcmdp.model.input.arrays import read_arrays
from wcmdp.model.input.fields import PAIR
from wcmdp.model.input.labelled import aligned
from wcmdp.model.input.targets import read_targets
from wcmdp.model.input.transitions import by_action, matrix_bytes
from wcmdp.model.pickles import in_todays_form
from wcmdp.model.slices import Slices
from wcmdp.model.targets import Caps, Target, as_caps
from wcmdp.model.transforms.types import side_by_side
from wcmdp.model.underlying import read_underlying
from wcmdp.support.frozen import FrozenDict
from wcmdp.support.warning import warn

# The arrays that may lead with an epoch axis, and how many axes each has without it.
RANKS = {"rewards": 2, "costs": 3, "budgets": 1, "allowed": 2}


def _argument_from(field_name: str, part: str) -> Any:
    """An argument of `Model` that is kept as a part of one of its fields.

    It reads as an attribute, which is where `dataclasses.replace` finds it to hand it on.
    """

    def read(model: "Model") -> object:
        whole = getattr(model, field_name)
        return None if whole is None else getattr(whole, part)

    return property(read)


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
        episodes: how many equally long episodes the horizon has, as `repeated` sets it.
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

    transitions: Any  # as they were given: an array, or sparse matrices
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
    episodes: int
    name: str
    description: str
    states: tuple[str, ...]
    actions: tuple[str, ...]
    resources: tuple[str, ...]
    types: tuple[str, ...]
    type_sizes: Ints
    beliefs: Beliefs | None = field(init=False)
    evidence: Evidence | None = field(init=False)
    underlying: InitVar["Model | None"] = _argument_from("beliefs", "model")
    counts: InitVar[Ints | None] = _argument_from("evidence", "counts")
    prior: InitVar[float | None] = _argument_from("evidence", "prior")
    prior_transitions: InitVar[Floats | None] = _argument_from("evidence", "prior_transitions")
    from_log: InitVar[Mapping[str, Any] | None] = _argument_from("evidence", "from_log")
    # The transitions [state · action, next]: one matrix, or one for each epoch.
    _stacked: tuple[sparse.csr_array, ...] = field(init=False)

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
        episodes: int = 1,
        axes: str | Sequence[str] | None = None,
        rescale: bool = False,
        name: str = "",
        description: str = "",
        states: Sequence[str] | None = None,
        actions: Sequence[str] | None = None,
        resources: Sequence[str] | None = None,
        types: Sequence[str] | None = None,
        type_sizes: ArrayLike | None = None,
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
        timed_order = order if "epoch" in order else ("epoch", *order)
        named = {"states": states, "actions": actions, "resources": resources}
        arrays, labels = aligned(
            {
                "transitions": (transitions, timed_order),
                "rewards": (rewards, ("epoch", *PAIR)),
                "costs": (costs, ("epoch", "resource", *PAIR)),
                "budgets": (budgets, ("epoch", "resource")),
                "allowed": (allowed, ("epoch", *PAIR)),
                "initial": (initial, ("state",)),
                "terminal": (terminal, ("state",)),
                "senses": (senses, ("resource",)),
                "carry": (carry, ("resource",)),
            },
            {
                axis: None if names is None else checks.labels(axis, names, None)
                for axis, names in named.items()
            },
        )
        slices = Slices.read(types, type_sizes)
        with slices.naming_the_type():
            checked = read_arrays(arrays, labels, order, slices, horizon, rescale)
        states, actions = checked["states"], checked["actions"]
        states_by_type = slices.sizes if slices.types else np.array([len(states)])
        checked |= {
            "horizon": horizon,
            "discount": discount,
            "episodes": checks.whole("episodes", episodes, 1),
            "name": str(name),
            "description": str(description),
            "carry": fields.read_carry(arrays["carry"], checked["senses"]),
            "targets": read_targets(targets, states, actions, slices, horizon),
            "evidence": read_evidence(
                counts, prior, prior_transitions, from_log, states_by_type, len(actions)
            ),
        }
        self._freeze(checked)
        check_episodes(self)
        self._freeze({"beliefs": read_underlying(self, underlying)})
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
        episodes: int = 1,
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
        state = in_todays_form(state)
        underlying = state.pop("underlying", None)
        self._freeze(state)
        if "beliefs" not in state:  # pickled by an earlier release
            self._freeze({"beliefs": read_underlying(self, underlying)})

    def _freeze(self, values: Mapping[str, object]) -> None:
        """Set these attributes, each in a form that cannot be changed."""
        for name, value in values.items():
            if isinstance(value, np.ndarray):
                value.flags.writeable = False
            object.__setattr__(self, name, FrozenDict(value) if isinstance(value, dict) else value)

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
        """The targets as arrays, with each floor turned into a cap."""
        return as_caps(self.targets, (self.n_states, self.n_actions), self.horizon, self.discount)

    @cached_property
    def slices(self) -> Slices:
        """Which states belong to which type."""
        return Slices(self.types, self.type_sizes)

    @property
    def transitions_vary(self) -> bool:
        """Whether the transitions differ between epochs."""
        return any(matrix is not self._stacked[0] for matrix in self._stacked)

    @cached_property
    def stationary(self) -> bool:
        """Whether every epoch has the same data, but for discount, terminal reward and targets."""
        if self.transitions_vary:
            return False
        for name, rank in RANKS.items():
            values = getattr(self, name)
            if values.ndim > rank and (values != values[0]).any():
                return False
        return True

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
        if self.episodes > 1:
            digest.update(repr(self.episodes).encode())
        return digest.hexdigest()

    def at(self, epoch: int) -> Epoch:
        """One epoch's `transitions`, discounted `rewards`, `costs`, `budgets` and `allowed`."""
        matrix = self._stacked[epoch if len(self._stacked) > 1 else 0]
        rewards = self._in_epoch("rewards", epoch)
        if self.terminal is not None and epoch == self.horizon - 1:
            rewards = rewards + self.discount * (matrix @ self.terminal).reshape(rewards.shape)
        return Epoch(
            transitions=matrix,
            rewards=rewards * self.discount**epoch,
            costs=self._in_epoch("costs", epoch),
            budgets=self._in_epoch("budgets", epoch),
            allowed=self._in_epoch("allowed", epoch),
        )

    def running_rewards(self, epoch: int) -> Floats:
        """An epoch's discounted rewards, without the terminal reward that `at` adds to the last."""
        return self._in_epoch("rewards", epoch) * self.discount**epoch

    def _in_epoch(self, name: str, epoch: int) -> np.ndarray:
        values: np.ndarray = getattr(self, name)
        return values if values.ndim == RANKS[name] else values[epoch]

    def __repr__(self) -> str:
        types = f"{len(self.types)} types, " if self.types else ""
        return (
            f"<Model {self.name!r}: {types}{self.n_states} states, {self.n_actions} actions, "
            f"{self.n_resources} resources, {self.horizon} epochs>"
        )


def replace_unchecked(
    model: Model, moves: Callable[[sparse.csr_array], sparse.csr_array] | None = None, **values: Any
) -> Model:
    """As `dataclasses.replace`, for fields that the library itself made, and that need no check.

    `moves` turns an epoch's transitions, as `Epoch` has them, into the copy's.
    """
    if moves:
        distinct = {id(matrix): matrix for matrix in model._stacked}
        turned = {key: moves(matrix) for key, matrix in distinct.items()}
        stacked = tuple(turned[id(matrix)] for matrix in model._stacked)
        values |= {"_stacked": stacked, "transitions": by_action(stacked, timed=len(stacked) > 1)}
    old_values = {field.name: getattr(model, field.name) for field in dataclasses.fields(model)}
    copy = object.__new__(Model)
    copy._freeze(old_values | values)
    return copy
