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
from wcmdp.recorders.gap import Gap
from wcmdp.recorders.reward import Reward
from wcmdp.statistics.columns import Column


class Curves:
    """It stands in for `Reward` and `Gap`, and notes how far each epoch moves their totals."""

    def __init__(self, block: Block, accounts: OpenAccounts) -> None:
        self._truth = block.truth
        self._accounts = accounts(block.truth)
        self._reward = Reward(block, accounts)
        self._gap = Gap(block, accounts)
        self._earned, self._lost = np.zeros((2, len(block.truth.epochs), block.size))

    def add(self, step: Step) -> None:
        t = step.epoch - self._truth.epoch
        earned, lost = self._earned[t], self._lost[t]
        if step.epoch not in self._accounts.counted:  # a curve shows the burn-in too
            self._accounts.add_reward(step, earned)
            self._accounts.add_gap(step, lost)
            return
        earned -= self._reward.earned
        lost -= self._gap.lost
        self._reward.add(step)
        self._gap.add(step)
        earned += self._reward.earned
        lost += self._gap.lost

    def columns(self) -> dict[Column, Floats]:
        n = self._truth.n
        curves = {CURVES["reward"]: self._earned.T / n, CURVES["gap"]: self._lost.T / n}
        return self._reward.columns() | self._gap.columns() | curves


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
