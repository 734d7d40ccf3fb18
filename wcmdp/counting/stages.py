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


Arms = tuple[int, ...]  # a number for each type that has arms


class Reach:
    """The states that can hold arms in an epoch, and the numbering of the populations on them."""

    def __init__(self, states: Ints, kinds: Ints) -> None:
        """`kinds[state]` is its type's place among those that have arms."""
        self.states, self.kinds = states, kinds[states]
        self.lattice = lattice.Lattice(tuple(np.bincount(self.kinds).tolist()))

    def arms(self, counts: Ints) -> Ints:
        """[..., type], from `counts[..., state in reach]`."""
        return np.add.reduceat(counts, np.flatnonzero(np.diff(self.kinds, prepend=-1)), axis=-1)


class Stage:
    """Epochs with the same moves share one stage.

    Attributes:
        sources, targets: where arms can be before and after. The last epoch's moves do not matter,
            so it has no `matrix`, and each type's arms land in one box.
        everyone: all the arms.
    """

    def __init__(
        self,
        matrix: Any,
        sources: Reach,
        targets: Reach,
        everyone: Arms,
        cache: Cache,
        meter: Meter,
    ) -> None:
        self.matrix, self.sources, self.targets = matrix, sources, targets
        self.everyone, self.cache, self.meter = everyone, cache, meter
        self._kinds = dict(zip(sources.states.tolist(), sources.kinds.tolist(), strict=True))

    def joined(self, state: int, arms: int, others: Arms | None = None) -> Arms:
        """So many arms of a state's type, alone or with `others`."""
        result = list(others or [0] * len(self.everyone))
        result[self._kinds[state]] += int(arms)
        return tuple(result)

    def landings(self, arms: Arms) -> Ints:
        """[way, target]: where these arms can land."""
        own = self.targets.lattice
        return self.cache.get(("ways", arms, own), lambda: own.points(arms))

    def sums(self, others: Arms, state: int, arms: int) -> Ints:
        """[i, j]: the landing of all that is the sum of the `others`' i and a state's arms' j."""

        def compute() -> Ints:
            size = float(own.count(others) * own.count(added))
            self.meter.spend(CALL_WORK + size * sum(own.boxes), size)
            return own.numbers_of_sums(self.landings(others), self.landings(added))

        own, added = self.targets.lattice, self.joined(state, arms)
        return self.cache.get(("sums", others, added, own), compute)

    def laws(self, state: int, splits: Ints) -> Floats:
        """[split, landing], for a state's arms under each of `splits[split, action]`."""
        return np.array([self._law(state, tuple(split)) for split in splits.tolist()])

    def _law(self, state: int, split: tuple[int, ...]) -> Floats:
        def compute() -> Floats:
            law, placed = np.ones(1), 0
            for action, arms in enumerate(split):
                if arms:
                    draw = self._draw(state, state * len(split) + action, arms)
                    self.meter.spend(CALL_WORK + len(law) * len(draw))
                    if placed:
                        sums = self.sums(self.joined(state, placed), state, arms)
                        draw = lattice.collect(sums, np.outer(law, draw))
                    law, placed = draw, placed + arms
            return law

        return self.cache.get((self, state, split), compute)

    def _draw(self, state: int, pair: int, arms: int) -> Floats:
        def compute() -> Floats:
            ways = self.landings(self.joined(state, arms))
            self.meter.spend(CALL_WORK + ways.size * LOG_WORK)
            return lattice.multinomial(ways, self.matrix[[pair]].toarray()[0, self.targets.states])

        return self.cache.get((self, pair, arms), compute)


def make_stages(problem: Problem, meter: Meter) -> list[Stage]:
    """One for each epoch. It stops at the first sign that the populations are too many."""
    model, cache, case = problem.model, Cache(), meter.case
    owners, held = model.slices.owners if model.types else 0 * problem.start, problem.start > 0
    kinds = np.searchsorted(np.unique(owners[held]), owners)
    sources = Reach(np.flatnonzero(held), kinds)
    everyone = tuple(sources.arms(problem.start[held]).tolist())
    known: dict[Hashable, Stage] = {}
    stages, most, total = [], 0.0, 0.0
    for epoch in range(problem.epoch, model.horizon - 1):
        data = model.at(epoch)
        key = (id(data.transitions), sources.states.tobytes(), data.allowed.tobytes())
        if key not in known:
            targets = Reach(reached(data, sources.states), kinds)
            known[key] = Stage(data.transitions, sources, targets, everyone, cache, meter)
        stages.append(known[key])
        sources = known[key].targets
        populations = float(sources.lattice.count(everyone))
        if populations > most:
            most = populations
            meter.case = f"{case}, with {most:.3g} populations at epoch {epoch + 1}"
        total += populations
        meter.foresee(total * CALL_WORK, populations * len(sources.states))
    boxes = np.arange(len(everyone))
    return [*stages, Stage(None, sources, Reach(boxes, boxes), everyone, cache, meter)]
