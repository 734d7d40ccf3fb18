"""The gap of each replica to the LP's bound. `accounts` says how it is found."""

import numpy as np

from wcmdp.arrays import Floats
from wcmdp.decisions.block import Block
from wcmdp.environments.interface import Step
from wcmdp.recorders.accounts import FiniteHorizon, OpenAccounts
from wcmdp.recorders.columns import BOUND, GAP
from wcmdp.statistics.columns import Column


class Gap:
    def __init__(self, block: Block, accounts: OpenAccounts = FiniteHorizon) -> None:
        self._accounts = accounts(block.truth)
        self.lost = np.zeros(block.size)  # so far, by all arms together

    def add(self, step: Step) -> None:
        if step.epoch in self._accounts.counted:
            self._accounts.add_gap(step, self.lost)

    def per_arm(self) -> Floats:
        """[replica], the gap over the epochs so far."""
        return self.lost / self._accounts.divisor

    def columns(self) -> dict[Column, Floats]:
        return {GAP: self.per_arm(), BOUND: np.full(len(self.lost), self._accounts.bound)}
