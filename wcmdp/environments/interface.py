"""What an environment is, and what it tells of each epoch."""

from typing import NamedTuple, Protocol

from wcmdp.arrays import Bools, Floats, Ints
from wcmdp.decisions.feasibility import Decision
from wcmdp.lp.problem import Problem


class TargetOutcome(NamedTuple):
    """How a target fared in one epoch. Each array is [replica], for all arms together."""

    excess: Floats  # the measure less its level, as a cap: negative if there is slack
    penalty: Floats  # the reward that this takes away
    missed: Bools


class Step(NamedTuple):
    """All that happened in one epoch. States are those of `Environment.truth`."""

    epoch: int
    decision: Decision  # as the policy made it, on the states that it sees
    actions: Ints  # [replica, state, action], as the arms took them
    targets: list[TargetOutcome]
    counts: Ints | None  # [replica, state], where they landed; None if nothing follows to need it
    moves: Ints | None  # after `count_moves`: [replica, i], the arms that took the i-th transition


class Environment(Protocol):
    """A block's arms: it shows a policy their population, takes its actions, and moves them."""

    truth: Problem  # whose model pays the arms, and whose root the gap is measured against

    def observed(self) -> Ints:
        """The arms [replica, state] as the policy sees them now."""

    def step(self, epoch: int, decision: Decision) -> Step:
        """Let the arms take these actions, and move on to the next epoch."""

    def count_moves(self) -> None:
        """Fill in `Step.moves`, for a policy that follows single arms. It may be refused."""
