"""Arms that start, move and pay as a model says, each on its own, and are seen as they are."""

import numpy as np

from wcmdp.arm import Arm
from wcmdp.arrays import Floats, Ints, Streams
from wcmdp.decisions.block import Block
from wcmdp.decisions.feasibility import Decision
from wcmdp.environments.first_states import first_counts
from wcmdp.environments.interface import Step, TargetOutcome
from wcmdp.kernels.simulation.dynamics import accumulate, move, new_move_scratch
from wcmdp.lp.problem import Problem
from wcmdp.model.targets import Caps, past


class ModelEnvironment:
    """The arms follow `truth`, which is the planned problem or another on the same states."""

    def __init__(self, block: Block, truth: Problem) -> None:
        self.truth = truth
        self.counts: Ints = first_counts(truth, block.streams)  # [replica, state]
        self.streams = block.streams
        self._counts_moves = False

    def observed(self) -> Ints:
        return self.counts

    def count_moves(self) -> None:
        self._counts_moves = True

    def step(self, epoch: int, decision: Decision) -> Step:
        actions = self.taken(decision)
        targets = judge_targets(self.truth.model.caps, epoch, actions, self.truth.n)
        is_last = epoch + 1 == self.truth.model.horizon
        if is_last and self.truth.model.terminal is None:
            return Step(epoch, decision, actions, targets, counts=None, moves=None)
        with_moves = self._counts_moves and not is_last
        self.counts, moves = next_counts(
            self.truth.packed, epoch, self.streams, actions, with_moves
        )
        return Step(epoch, decision, actions, targets, self.counts, moves if with_moves else None)

    def taken(self, decision: Decision) -> Ints:
        """The actions [replica, state, action] that the arms take, on the truth's states."""
        return decision.actions


def judge_targets(caps: Caps, epoch: int, actions: Ints, n: int) -> list[TargetOutcome]:
    """How each target fares under these actions [replica, state, action] of N arms."""
    if not len(caps.measures):
        return []
    by_target = excesses(caps, epoch, actions, n)
    return [
        TargetOutcome(excess, penalty * np.maximum(excess, 0.0), missed=excess > 0)
        for excess, penalty in zip(by_target, caps.penalties[epoch], strict=True)
    ]


def excesses(caps: Caps, epoch: int, actions: Ints, n: int) -> Floats:
    """[target, replica], by how much all arms together pass each level; 0 before its start."""
    totals = np.zeros((len(caps.measures), len(actions)))
    for measure, level, total in zip(caps.measures, caps.levels[epoch], totals, strict=True):
        if level < np.inf:
            accumulate(actions, measure, total)
            total[:] = past(total, n * level, n * np.abs(measure).max())
    return totals


def next_counts(
    arm: Arm, epoch: int, streams: Streams, actions: Ints, with_moves: bool = False
) -> tuple[Ints, Ints]:
    """Draw where the arms land [replica, state].

    With `with_moves`, also give how many took each non-zero of the transitions [replica, i].
    """
    replicas = len(actions)
    row_starts = arm.starts[arm.layer[epoch]]
    n_transitions = row_starts[-1] - row_starts[0]
    counts = np.zeros(actions.shape[:2], dtype=np.int64)
    moves = np.zeros((replicas if with_moves else 0, n_transitions), dtype=np.int64)
    scratch = new_move_scratch(arm)
    move(arm, epoch, streams, actions.reshape(replicas, -1), counts, moves, scratch)
    return counts, moves
