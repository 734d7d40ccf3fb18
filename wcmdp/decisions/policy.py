"""What a policy is. A policy holds settings only; what changes over the epochs is in its `Decider`.

Any policy may also have these, which docs/plugins.md describes:

    check(model)      raises NotApplicableError
    train(problem)    gives the policy to run in its place
    choices(…)        the law of a decision, which `exact_value` needs if it is random or remembers
    keeps_arms        True if it keeps a number for each arm; it then gets smaller blocks
    most_replicas(…)  how many a block of this problem may have
    see_moves(…)      beside `decide`: it is told each epoch's `Moves`

A built-in one with `ignores_truth = True` reads neither `block.truth` nor `block.misses`, and the
moves only through `moves_seen`. Its replicas may share a block even if each has its own truth.
"""

import inspect
import math
from abc import ABC, abstractmethod
from collections.abc import Hashable, Iterable
from dataclasses import dataclass
from functools import partial
from types import SimpleNamespace
from typing import ClassVar, NamedTuple, Protocol, TypeGuard, cast, runtime_checkable

import numpy as np
from numpy.typing import ArrayLike

from wcmdp.arrays import Ints
from wcmdp.decisions.block import Block
from wcmdp.decisions.copies import Copier
from wcmdp.decisions.moves import Moves, moves_seen
from wcmdp.errors import InfeasibleActionError
from wcmdp.limits import MAX_REPLICAS
from wcmdp.lp.problem import Problem
from wcmdp.model import Model
from wcmdp.model.budgets import with_balances

COPIED_BYTES = 2**27  # in all of a block's copies of a `decide` policy


class Decider(Protocol):
    def act(self, epoch: int, counts: Ints) -> Ints:
        """From arms [replica, state] to arms [replica, state, action]. Epochs come in order."""


@runtime_checkable
class Observer(Protocol):
    """A decider that follows individual moves."""

    def observe(self, epoch: int, moves: Ints) -> None:
        """`moves[replica, i]` arms took the i-th non-zero of the transitions of `block.truth`."""


@runtime_checkable
class BlockPolicy(Protocol):
    """A policy that decides for a block of replicas at once."""

    def start(self, block: Block) -> Decider: ...


@runtime_checkable
class PopulationPolicy(Protocol):
    """A policy that decides for one population at a time."""

    def decide(self, model: Model, epoch: int, counts: Ints, rng: np.random.Generator) -> ArrayLike:
        """From arms [state] to arms [state, action]. The epoch's budgets include any balance."""


@runtime_checkable
class SeesMoves(Protocol):
    """A `PopulationPolicy` that learns."""

    def see_moves(self, epoch: int, moves: Moves) -> None:
        """Take note of what the arms did after this epoch's decision."""


class Trainable(Protocol):
    def train(self, problem: Problem) -> BlockPolicy | PopulationPolicy: ...


Policy = BlockPolicy | PopulationPolicy | Trainable
"""An object with `decide(model, epoch, counts, rng)`, `start(block)` or `train(problem)`."""


class Choice(NamedTuple):
    """One outcome of a decision, as a policy's `choices` lists them for `exact_value`.

    Attributes:
        chance: its probability.
        actions: the arms [state, action].
        memory: all that the policy carries to the next epoch.
    """

    chance: float
    actions: Ints
    memory: Hashable = None


class Memoryless(ABC):
    """A base for a `BlockPolicy` that carries nothing from one epoch to the next."""

    ignores_truth: ClassVar[bool] = True

    @abstractmethod
    def act(self, block: Block, epoch: int, counts: Ints) -> Ints: ...

    def start(self, block: Block) -> Decider:
        return SimpleNamespace(act=partial(self.act, block))

    def choices(
        self, problem: Problem, epoch: int, counts: Ints, memory: Hashable
    ) -> Iterable[Choice]:
        """The law of the decision for one population. One that draws at random has its own."""
        return [Choice(1.0, self.act(Block(problem), epoch, counts[None])[0])]


@dataclass(frozen=True)
class Ready:
    """A policy that needs no more training, even if it has a method `train`."""

    policy: BlockPolicy | PopulationPolicy
    training_seconds: float = math.nan

    def start(self, block: Block) -> Decider:
        if isinstance(self.policy, BlockPolicy):
            return self.policy.start(block)
        copier = Copier(self.policy)
        generators = block.generators()
        return _decider_of([copier.copy(rng) for rng in generators], block, generators, copier)

    def start_itself(self, block: Block) -> Decider:
        """As `start`, for one real population: a `decide` policy is not copied."""
        if isinstance(self.policy, BlockPolicy):
            return self.policy.start(block)
        return _decider_of([self.policy], block, block.generators(), None)

    @property
    def ignores_truth(self) -> bool:
        if not isinstance(self.policy, BlockPolicy):
            return True  # it is shown no block
        is_built_in = type(self.policy).__module__.startswith("wcmdp.")  # a subclass may look
        return is_built_in and getattr(self.policy, "ignores_truth", False)

    def most_replicas(self, problem: Problem) -> int:
        """How many a block may have, as far as the policy itself tells."""
        if not isinstance(self.policy, BlockPolicy):
            return max(1, COPIED_BYTES // (1 + Copier(self.policy).size))
        if hasattr(self.policy, "most_replicas"):
            return int(self.policy.most_replicas(problem))
        return MAX_REPLICAS


def ready(policy: Policy, problem: Problem) -> Ready:
    """The policy to run on a problem. It is trained at most once for each."""
    if isinstance(policy, Ready):
        return policy
    if not trains(policy):
        return Ready(cast(BlockPolicy | PopulationPolicy, policy))
    # The policy is kept beside its result, so that no other object can take its `id`.
    _, trained = problem.once(("trained", id(policy)), lambda: (policy, _train(policy, problem)))
    return trained


def _train(policy: Trainable, problem: Problem) -> Ready:
    began = problem.clock()
    trained = policy.train(problem)
    seconds = problem.clock() - began
    if _decides(trained):
        return Ready(trained, seconds)
    if _decides(policy):  # it has trained itself in place
        return Ready(policy, seconds)
    raise TypeError(f"train returned {trained!r:.60}, which has no `decide` or `start`")


def trains(policy: object) -> TypeGuard[Trainable]:
    """Whether it has `train(problem)`. A neural network's `train(mode)` means something else."""
    train = getattr(policy, "train", None)
    if not callable(train):
        return False
    return not _decides(policy) or list(inspect.signature(train).parameters)[:1] == ["problem"]


def _decides(policy: object) -> TypeGuard[BlockPolicy | PopulationPolicy]:
    return isinstance(policy, BlockPolicy | PopulationPolicy)


def check_policy(policy: Policy, model: Model) -> None:
    """Raise unless the policy applies to the model.

    Args:
        policy: a policy, such as `LPUpdate()`.
        model: the model.

    Raises:
        TypeError: this is no policy.
        NotApplicableError: the policy does not apply to the model.
    """
    check_is_policy(policy)
    if hasattr(policy, "check"):
        policy.check(model)


def check_is_policy(policy: object) -> None:
    if isinstance(policy, type) or not (_decides(policy) or trains(policy)):
        raise TypeError(f"{policy!r} is not a policy: an object with a method `decide` or `start`")


def whole_actions(value: ArrayLike, shape: tuple[int, ...], epoch: int) -> Ints:
    """What a policy returned, as an integer array of this shape."""
    actions = np.asarray(value)
    if actions.shape != shape or actions.dtype.kind not in "iuf":
        raise InfeasibleActionError(
            f"at epoch {epoch} the policy returned {actions.dtype} values of shape "
            f"{actions.shape}; expected numbers of arms of shape {shape}"
        )
    if actions.dtype.kind == "f":
        fractional = actions[~np.isfinite(actions) | (actions != np.rint(actions))]
        if len(fractional):
            raise InfeasibleActionError(
                f"at epoch {epoch} the policy returned {fractional[0]}, not a whole number of arms"
            )
    return np.require(actions, np.int64, ["C", "W"])


@dataclass(frozen=True)
class OneByOne:
    """A block's decider, from a policy that decides for one population at a time."""

    policies: list[PopulationPolicy]  # by replica
    block: Block
    generators: list[np.random.Generator]
    copier: Copier[PopulationPolicy] | None  # which made the policies, if they are copies

    def act(self, epoch: int, counts: Ints) -> Ints:
        problem = self.block.problem
        balances = self.block.balances / problem.n
        actions = np.empty((*counts.shape, problem.model.n_actions), dtype=np.int64)
        for replica, (policy, rng) in enumerate(zip(self.policies, self.generators, strict=True)):
            funded_model = with_balances(problem.model, epoch, balances[replica])
            decision = policy.decide(funded_model, epoch, counts[replica], rng)
            actions[replica] = whole_actions(decision, actions.shape[1:], epoch)
        if self.copier and epoch in (problem.epoch, problem.model.horizon - 1):
            self.copier.check_weights()
        return actions


class SeeingOneByOne(OneByOne):
    """For a policy with `see_moves`. It sees what its arms did, and nothing of the truth."""

    def observe(self, epoch: int, moves: Ints) -> None:
        for replica, seen in moves_seen(self.block, epoch, moves):
            self.tell(replica, epoch, seen)

    def tell(self, replica: int, epoch: int, moves: Moves) -> None:
        cast(SeesMoves, self.policies[replica]).see_moves(epoch, moves)


def _decider_of(
    policies: list[PopulationPolicy],
    block: Block,
    generators: list[np.random.Generator],
    copier: Copier[PopulationPolicy] | None,
) -> Decider:
    kind = SeeingOneByOne if isinstance(policies[0], SeesMoves) else OneByOne
    return kind(policies, block, generators, copier)
