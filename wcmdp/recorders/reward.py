"""Each replica's penalties, and its reward: that of its actions, less those. Both are per arm."""

import numpy as np

from wcmdp.arrays import Floats
from wcmdp.decisions.block import Block
from wcmdp.environments.interface import Step
from wcmdp.kernels.simulation.dynamics import accumulate
from wcmdp.recorders.columns import PENALTY, REWARD
from wcmdp.statistics.columns import Column


class Reward:
    def __init__(self, block: Block) -> None:
        self._model = block.truth.model
        self._n = block.truth.n
        self._earned = np.zeros(block.size)
        self._paid = np.zeros(block.size)

    def add(self, step: Step) -> None:
        model = self._model
        accumulate(step.actions, model.running_rewards(step.epoch), self._earned)
        for target in step.targets:
            self._earned -= target.penalty
            self._paid += target.penalty
        if model.terminal is not None and step.epoch + 1 == model.horizon:
            # Plans count on its mean, but it is paid on the states that the arms do reach.
            assert step.counts is not None
            terminal = model.discount**model.horizon * model.terminal
            accumulate(step.counts[:, :, None], terminal[:, None], self._earned)

    def columns(self) -> dict[Column, Floats]:
        return {REWARD: self._earned / self._n, PENALTY: self._paid / self._n}
