"""What a recorder is."""

from collections.abc import Callable, Mapping
from typing import Protocol

import numpy as np

from wcmdp.decisions.block import Block
from wcmdp.environments.interface import Step
from wcmdp.statistics.columns import Column


class Listener(Protocol):
    def add(self, step: Step) -> None:
        """Take note of an epoch. Epochs come in order."""


class Recorder(Listener, Protocol):
    """It keeps one thing of each epoch of a block, whose `truth` is the problem that pays."""

    def columns(self) -> Mapping[Column, np.ndarray]:
        """After the last epoch, each of its columns, with the replica as the first axis."""


RecorderFactory = Callable[[Block], Recorder]  # usually the recorder's class
