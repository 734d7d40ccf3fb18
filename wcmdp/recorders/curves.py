"""Each replica's reward and gap in every epoch, per arm."""

import numpy as np

from wcmdp.arrays import Floats
from wcmdp.decisions.block import Block
from wcmdp.environments.interface import Step
from wcmdp.errors import TooLargeError
from wcmdp.lp.problem import Problem
from wcmdp.recorders.accounts import OpenAccounts
from wcmdp.recorders.actions import MAX_RECORD
from wcmdp.recorders.columns import CURVES
from wcmdp.statistics.columns import Column


class Curves:
    def __init__(self, block: Block, accounts: OpenAccounts) -> None:
        self._truth = block.truth
        self._accounts = accounts(block.truth)
        self._earned, self._lost = np.zeros((2, len(block.truth.epochs), block.size))

    def add(self, step: Step) -> None:
        t = step.epoch - self._truth.epoch
        self._accounts.add_reward(step, self._earned[t])
        self._accounts.add_gap(step, self._lost[t])

    def columns(self) -> dict[Column, Floats]:
        n = self._truth.n
        return {CURVES["reward"]: self._earned.T / n, CURVES["gap"]: self._lost.T / n}


def most_replicas_with_curves(epochs: int) -> int:
    """Return how many replicas' curves may be in memory at once."""
    return MAX_RECORD // (len(CURVES) * epochs)


def check_curves_size(problem: Problem, replicas: int) -> None:
    most = most_replicas_with_curves(len(problem.epochs))
    if replicas > most:
        raise TooLargeError(
            f"curves=True can keep {most:,} replicas of so many epochs, not {replicas:,}; take "
            "them in parts with run_replicas, or use a run, which keeps only their sums"
        )
