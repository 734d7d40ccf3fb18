"""An epoch, restricted to the states that an arm can be in, and the law of its moves.

The arms of one state and action land by a multinomial law. The next population is the sum of those
independent draws, so its law is their convolution.
"""

from collections.abc import Callable, Hashable
from typing import Any

import numpy as np

from wcmdp.arrays import Floats, Ints
from wcmdp.counting import lattice
from wcmdp.counting.work import CALL_WORK, LOG_WORK, MAX_KEPT, Meter
from wcmdp.lp.problem import Problem
from wcmdp.model.graph import reached


class Cache:
    """Arrays by key, all dropped when they grow too many."""

    def __init__(self) -> None:
        self.arrays: dict[Hashable, Any] = {}
        self.numbers = 0

    def get(self, key: Hashable, compute: Callable[[], Any]) -> Any:
        if (array := self.arrays.get(key)) is None:
            array = compute()
            if self.numbers + array.size > MAX_KEPT:
                self.arrays, self.numbers = {}, 0
            self.arrays[key], self.numbers = array, self.numbers + array.size
        return array


class Stage:
    """Epochs with the same moves share one stage.

    Attributes:
        sources, targets: the states that can hold arms before and after. The last epoch's moves
            do not matter, so it has no targets.
    """

    def __init__(
        self, matrix: Any, sources: Ints, targets: Ints, cache: Cache, meter: Meter
    ) -> None:
        self.matrix, self.sources, self.targets = matrix, sources, targets
        self.cache, self.meter = cache, meter

    def landings(self, arms: int) -> Ints:
        """[way, target]: where this many arms can land."""
        boxes = len(self.targets)
        return self.cache.get(("ways", arms, boxes), lambda: lattice.compositions(arms, boxes))

    def sums(self, left: int, right: int) -> Ints:
        """[i, j]: the landing of left + right arms that is the sum of landings i and j."""

        def compute() -> Ints:
            size = lattice.count(left, boxes) * lattice.count(right, boxes)
            self.meter.spend(CALL_WORK + size * boxes, size)
            return lattice.numbers_of_sums(self.landings(left), self.landings(right))

        boxes = len(self.targets)
        return self.cache.get(("sums", left, right, boxes), compute)

    def laws(self, state: int, splits: Ints) -> Floats:
        """[split, landing], for a state's arms under each of `splits[split, action]`."""
        return np.array([self._law(state, tuple(split)) for split in splits.tolist()])

    def _law(self, state: int, split: tuple[int, ...]) -> Floats:
        def compute() -> Floats:
            law, placed = np.ones(1), 0
            for action, arms in enumerate(split):
                if arms:
                    draw = self._draw(state * len(split) + action, arms)
                    self.meter.spend(CALL_WORK + len(law) * len(draw))
                    if placed:
                        draw = lattice.collect(self.sums(placed, arms), np.outer(law, draw))
                    law, placed = draw, placed + arms
            return law

        return self.cache.get((self, state, split), compute)

    def _draw(self, pair: int, arms: int) -> Floats:
        def compute() -> Floats:
            self.meter.spend(CALL_WORK + self.landings(arms).size * LOG_WORK)
            return lattice.multinomial(self.landings(arms), row)

        row = self.cache.get((self, pair), lambda: self.matrix[[pair]].toarray()[0, self.targets])
        return self.cache.get((self, pair, arms), compute)


def make_stages(problem: Problem, meter: Meter) -> list[Stage]:
    """One for each epoch. It stops at the first sign that the populations are too many."""
    model, cache, case = problem.model, Cache(), meter.case
    known: dict[Hashable, Stage] = {}
    stages, sources = [], np.flatnonzero(problem.start)
    most, total = 0.0, 0.0
    for epoch in range(problem.epoch, model.horizon - 1):
        data = model.at(epoch)
        key = (id(data.transitions), sources.tobytes(), data.allowed.tobytes())
        if key not in known:
            known[key] = Stage(data.transitions, sources, reached(data, sources), cache, meter)
        stages.append(known[key])
        sources = known[key].targets
        populations = lattice.count(problem.n, len(sources))
        if populations > most:
            most = populations
            meter.case = f"{case}, with {most:.3g} populations at epoch {epoch + 1}"
        total += populations
        meter.foresee(total * CALL_WORK, populations * len(sources))
    return [*stages, Stage(None, sources, sources[:0], cache, meter)]
