"""What a policy is. A policy holds settings only; what changes over the epochs is in its `Decider`.

Any policy may also have `check(model)`, which raises NotApplicableError, and `choices`, which
`exact_value` needs from a policy that is random or has a memory. One that keeps a number for each
arm sets `keeps_arms`, and gets smaller blocks.
"""

from collections.abc import Hashable, Iterable
from typing import NamedTuple, Protocol, runtime_checkable

import numpy as np
from numpy.typing import ArrayLike

from wcmdp.arrays import Ints
from wcmdp.decisions.block import Block
from wcmdp.errors import InfeasibleActionError
from wcmdp.lp.problem import Problem
from wcmdp.model import Model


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
        """From arms [state] to arms [state, action]."""


Policy = BlockPolicy | PopulationPolicy


class Choice(NamedTuple):
    """One outcome of a decision."""

    chance: float
    actions: Ints  # [state, action]
    memory: Hashable = None  # all that the policy carries to the next epoch


@runtime_checkable
class Enumerable(Protocol):
    def choices(
        self, problem: Problem, epoch: int, counts: Ints, memory: Hashable
    ) -> Iterable[Choice]:
        """The law of the decision for one population. `memory` starts as None."""


def check_policy(policy: Policy, model: Model) -> None:
    """Raise if this is no policy, or NotApplicableError if it does not apply to the model."""
    if isinstance(policy, type) or not isinstance(policy, BlockPolicy | PopulationPolicy):
        raise TypeError(f"{policy!r} is not a policy: an object with a method `decide` or `start`")
    if hasattr(policy, "check"):
        policy.check(model)


def start_decider(policy: Policy, block: Block) -> Decider:
    if isinstance(policy, BlockPolicy):
        return policy.start(block)
    return _OneByOne(policy, block.problem.model, block.generators())


def whole_actions(value: ArrayLike, shape: tuple[int, ...], epoch: int) -> Ints:
    """What a policy returned, as an integer array of this shape."""
    actions = np.asarray(value)
    if actions.shape != shape or actions.dtype.kind not in "iuf":
        raise InfeasibleActionError(
            f"at epoch {epoch} the policy returned {actions.dtype} values of shape "
            f"{actions.shape}; expected numbers of arms of shape {shape}"
        )
    if actions.dtype.kind == "f":
        for wrong in actions[~np.isfinite(actions) | (actions != np.rint(actions))][:1]:
            raise InfeasibleActionError(
                f"at epoch {epoch} the policy returned {wrong}, not a whole number of arms"
            )
    return np.require(actions, np.int64, ["C", "W"])


class _OneByOne:
    def __init__(
        self, policy: PopulationPolicy, model: Model, generators: list[np.random.Generator]
    ) -> None:
        self.policy, self.model, self.generators = policy, model, generators

    def act(self, epoch: int, counts: Ints) -> Ints:
        actions = np.empty((*counts.shape, self.model.n_actions), dtype=np.int64)
        for replica, rng in enumerate(self.generators):
            decision = self.policy.decide(self.model, epoch, counts[replica], rng)
            actions[replica] = whole_actions(decision, actions.shape[1:], epoch)
        return actions
