"""Every epoch's actions, as the policy gave them."""

import math

import numpy as np

from wcmdp.arrays import Ints
from wcmdp.decisions.block import Block
from wcmdp.environments.interface import Step
from wcmdp.errors import TooLargeError
from wcmdp.lp.problem import Problem
from wcmdp.statistics.columns import Column, Kind

ACTIONS = Column("actions", Kind.ARRAY)  # [replica, epoch, state, action]
MAX_RECORD = 250_000_000  # numbers, of 8 bytes each


class Actions:
    def __init__(self, block: Block) -> None:
        self._first_epoch = block.problem.epoch
        self._actions = np.empty((block.size, *_shape(block.problem)), dtype=np.int64)

    def add(self, step: Step) -> None:
        self._actions[:, step.epoch - self._first_epoch] = step.decision.actions

    def columns(self) -> dict[Column, Ints]:
        return {ACTIONS: self._actions}


def check_record_size(problem: Problem, replicas: int) -> None:
    """Raise TooLargeError if these replicas' actions are too many to keep."""
    per_replica = math.prod(_shape(problem))
    if replicas * per_replica > MAX_RECORD:
        raise TooLargeError(
            f"record=True would keep {replicas * per_replica * 8 / 1e9:,.1f} GB for {replicas:,} "
            f"replicas, and the limit is {MAX_RECORD * 8 / 1e9:g} GB; record at most "
            f"{MAX_RECORD // per_replica:,} at a time, with run_replicas"
        )


def _shape(problem: Problem) -> tuple[int, int, int]:
    return len(problem.epochs), problem.model.n_states, problem.model.n_actions
