"""How LP-update keeps a margin: it plans on a problem with tighter levels.

The arms are still paid and judged by the true problem, which a policy never changes.

An epoch's margin is for the chance that comes before it, so it ends when that epoch arrives. For a
measure of the states that changes no decision, and one tighter problem serves all epochs. If the
actions can still change the measure, each epoch has a problem of its own, with its true level.
"""

import copy
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from wcmdp.arrays import Bools, Floats, Ints
from wcmdp.decisions.block import Block
from wcmdp.decisions.policy import Decider
from wcmdp.lp.margins import margins_of, spreads_of, tightened
from wcmdp.lp.problem import Problem


@dataclass(frozen=True)
class Margins:
    """A problem's margins at z standard deviations."""

    z: float
    sizes: Floats  # [epoch, target]
    ends_on_arrival: Bools  # [epoch, target], where that changes a decision

    @classmethod
    def of(cls, problem: Problem, z: float) -> "Margins":
        def find() -> Margins:
            spreads = spreads_of(problem.model)
            sizes = margins_of(problem, z, spreads)
            is_seen = np.array([spread.is_seen for spread in spreads])
            return cls(z, sizes, (sizes > 0) & problem.model.caps.by_action & is_seen)

        return problem.once(("margins", z), find)

    def planned(self, problem: Problem, epoch: int) -> Problem:
        """The problem to plan on in this epoch. It is made and solved once."""
        if not self.sizes.any():
            return problem
        has_ended = self.ends_on_arrival[epoch]

        def build() -> Problem:
            sizes = self.sizes.copy()
            sizes[epoch, has_ended] = 0.0
            model = tightened(problem.model, sizes)
            tighter = problem.with_model(model)
            _ = tighter.arm  # solved now, while the replicas' clock stands still
            return tighter

        return problem.once(("tighter", self.z, epoch if has_ended.any() else None), build)


class OnTighterLevels:
    """A decider that shows another, which `start` makes, the block with its tighter problem."""

    _view: Block | None = None  # it shares the block's streams and tally
    _decider: Decider

    def __init__(self, block: Block, margins: Margins, start: Callable[[Block], Decider]) -> None:
        self._block = block
        self._margins = margins
        self._start = start

    def act(self, epoch: int, counts: Ints) -> Ints:
        block = self._block
        planned = self._margins.planned(block.problem, epoch)
        if self._view is None or self._view.problem is not planned:
            self._view = copy.copy(block)
            self._view.problem = planned
            self._decider = self._start(self._view)
            if planned is not block.problem:
                block.tally["handovers"] += planned.root.handed_over
        self._view.balances = block.balances
        return self._decider.act(epoch, counts)
