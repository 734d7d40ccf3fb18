"""Each replica's penalties, and its reward: that of its actions, less those. Both are per arm."""

import numpy as np

from wcmdp.arrays import Floats
from wcmdp.decisions.block import Block
from wcmdp.environments.interface import Step
from wcmdp.recorders.accounts import OpenAccounts
from wcmdp.recorders.columns import PENALTY, REWARD
from wcmdp.statistics.columns import Column


class Reward:
    def __init__(self, block: Block, accounts: OpenAccounts) -> None:
        self._accounts = accounts(block.truth)
        self.earned = np.zeros(block.size)  # so far, by all arms together
        self._paid = np.zeros(block.size)

    def add(self, step: Step) -> None:
        if step.epoch not in self._accounts.counted:
            return
        self._accounts.add_reward(step, self.earned)
        for target in step.targets:
            self._paid += target.penalty

    def columns(self) -> dict[Column, Floats]:
        divisor = self._accounts.divisor
        return {REWARD: self.earned / divisor, PENALTY: self._paid / divisor}
