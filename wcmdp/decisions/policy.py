"""What a policy is. A policy holds settings only; what changes over the epochs is in its `Decider`.

Any policy may also have these, which docs/plugins.md describes:

    check(model)      raises NotApplicableError
    train(problem)    gives the policy to run in its place
    choices(…)        the law of a decision, which `exact_value` needs if it is random or remembers
    keeps_arms        True if it keeps a number for each arm; it then gets smaller blocks
"""

import inspect
import math
from abc import ABC, abstractmethod
from collections.abc import Hashable, Iterable
from dataclasses import dataclass
from functools import partial
from types import SimpleNamespace
from typing import Any, NamedTuple, Protocol, runtime_checkable

import numpy as np
from numpy.typing import ArrayLike

from wcmdp.arrays import Ints
from wcmdp.decisions.block import Block
from wcmdp.errors import InfeasibleActionError
from wcmdp.lp.problem import Problem
from wcmdp.model import Model
from wcmdp.model.budgets import with_balances


class Decider(Protocol):
    def act(self, epoch: int, counts: Ints) -> Ints:
        """From arms [replica, state] to arms [replica, state, action]. Epochs come in order."""


@runtime_checkable
class Observer(Protocol):
    """A decider that follows individual moves."""

    def observe(self, epoch: int, moves: Ints) -> None:
        """`moves[replica, i]` arms took the i-th non-zero of the world's transitions."""


@runtime_checkable
class BlockPolicy(Protocol):
    """A policy that decides for a block of replicas at once."""

    def start(self, block: Block) -> Decider: ...


@runtime_checkable
class PopulationPolicy(Protocol):
    """A policy that decides for one population at a time."""

    def decide(self, model: Model, epoch: int, counts: Ints, rng: np.random.Generator) -> ArrayLike:
        """From arms [state] to arms [state, action]. The epoch's budgets include any balance."""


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

    @abstractmethod
    def act(self, block: Block, epoch: int, counts: Ints) -> Ints: ...

    def start(self, block: Block) -> Decider:
        return SimpleNamespace(act=partial(self.act, block))

    def choices(self, problem: Problem, epoch: int, counts: Ints, memory: Any) -> Iterable[Choice]:
        """The law of the decision for one population. One that draws at random has its own."""
        return [Choice(1.0, self.act(Block(problem), epoch, counts[None])[0])]


@dataclass(frozen=True)
class Ready:
    """A policy that needs no more training, even if it has a method `train`."""

    policy: Any
    training_seconds: float = math.nan

    def start(self, block: Block) -> Decider:
        if isinstance(self.policy, BlockPolicy):
            return self.policy.start(block)
        return SimpleNamespace(act=partial(_one_by_one, self.policy, block, block.generators()))


def ready(policy: Policy, problem: Problem) -> Ready:
    """The policy to run on a problem. It is trained at most once for each."""

    def train(own: Any) -> tuple[Policy, Ready]:
        began = problem.clock()
        trained = own.train(problem)
        if not (deciders := list(filter(_decides, (trained, own)))):
            raise TypeError(f"train returned {trained!r:.60}, which has no `decide` or `start`")
        # The policy is kept too, so that no other takes its `id`.
        return own, Ready(deciders[0], problem.clock() - began)

    if trains(policy):
        return problem.once(("trained", id(policy)), lambda: train(policy))[1]
    return policy if isinstance(policy, Ready) else Ready(policy)


def trains(policy: object) -> bool:
    """Whether it has `train(problem)`. A neural network's `train(mode)` means something else."""
    if not callable(train := getattr(policy, "train", None)):
        return False
    return not _decides(policy) or list(inspect.signature(train).parameters)[:1] == ["problem"]


def _decides(policy: object) -> bool:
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
    if isinstance(policy, type) or not (_decides(policy) or trains(policy)):
        raise TypeError(f"{policy!r} is not a policy: an object with a method `decide` or `start`")
    if hasattr(policy, "check"):
        policy.check(model)


def whole_actions(value: ArrayLike, shape: tuple[int, ...], epoch: int) -> Ints:
    """What a policy returned, as an integer array of this shape."""
    actions = np.asarray(value)
    if actions.shape != shape or actions.dtype.kind not in "iuf":
        raise InfeasibleActionError(
            f"at epoch {epoch} the policy returned {actions.dtype} values of shape "
            f"{actions.shape}; expected numbers of arms of shape {shape}"
        )
    if actions.dtype.kind == "f" and len(
        wrong := actions[~np.isfinite(actions) | (actions != np.rint(actions))]
    ):
        raise InfeasibleActionError(
            f"at epoch {epoch} the policy returned {wrong[0]}, not a whole number of arms"
        )
    return np.require(actions, np.int64, ["C", "W"])


def _one_by_one(policy: Any, block: Block, generators: list[Any], epoch: int, counts: Ints) -> Ints:
    model, n = block.problem.model, block.problem.n
    actions = np.empty((*counts.shape, model.n_actions), dtype=np.int64)
    for replica, rng in enumerate(generators):
        own = with_balances(model, epoch, block.balances[replica] / n)
        decision = policy.decide(own, epoch, counts[replica], rng)
        actions[replica] = whole_actions(decision, actions.shape[1:], epoch)
    return actions
