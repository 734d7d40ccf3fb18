"""Which targets each replica missed, and when."""

import numpy as np

from wcmdp.decisions.block import Block
from wcmdp.environments.interface import Step
from wcmdp.recorders.columns import MISSED, MISSES
from wcmdp.statistics.columns import Column


class Misses:
    """It keeps them in `block.misses`, where a policy may look at those so far."""

    def __init__(self, block: Block) -> None:
        truth = block.truth
        self._first_epoch = truth.epoch
        shape = (block.size, len(truth.epochs), len(truth.model.targets))
        block.misses = self._misses = np.zeros(shape, dtype=bool)

    def add(self, step: Step) -> None:
        for k, target in enumerate(step.targets):
            self._misses[:, step.epoch - self._first_epoch, k] = target.missed

    def columns(self) -> dict[Column, np.ndarray]:
        return {MISSED: self._misses.sum(axis=(1, 2)), MISSES: self._misses}
