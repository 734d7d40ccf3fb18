"""The work that each replica took: its time, and what its policy counted."""

import numpy as np

from wcmdp.decisions.block import Block
from wcmdp.environments.interface import Step
from wcmdp.recorders.columns import COUNTERS, SECONDS
from wcmdp.statistics.columns import Column


class Effort:
    """A block's time is shared evenly among its replicas, without the work that blocks share."""

    def __init__(self, block: Block) -> None:
        self._block = block
        _ = block.problem.packed, block.truth.packed  # packed before the clock starts
        self._began = self._ended = block.problem.clock()

    def add(self, step: Step) -> None:
        self._ended = self._block.problem.clock()

    def columns(self) -> dict[Column, np.ndarray]:
        block = self._block
        seconds = np.full(block.size, (self._ended - self._began) / block.size)
        return {SECONDS: seconds} | {column: block.tally[column.name] for column in COUNTERS}
