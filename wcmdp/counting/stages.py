"""An epoch, restricted to the states that an arm can be in, and the law of its moves.

A *landing* of some arms is how many of them go to each next state, and a *split* of a state's arms
is how many take each action. The arms of one state and action land by a multinomial law. The next
population is the sum of those independent landings, so its law is their convolution.
"""

from collections.abc import Callable, Hashable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from wcmdp.arrays import Floats, Ints
from wcmdp.counting import lattice
from wcmdp.counting.lattice import ArmsByType, Lattice
from wcmdp.counting.work import CALL_WORK, LOG_WORK, MAX_CACHED, Meter
from wcmdp.errors import NotApplicableError
from wcmdp.lp.problem import Problem
from wcmdp.model import Model
from wcmdp.model.graph import reached
from wcmdp.model.transforms.seen import true_targets


class Cache:
    """Arrays by key, all dropped when they grow too many."""

    def __init__(self) -> None:
        self.arrays: dict[Hashable, np.ndarray] = {}
        self.entries = 0

    def get(self, key: Hashable, compute: Callable[[], np.ndarray]) -> np.ndarray:
        array = self.arrays.get(key)
        if array is None:
            array = compute()
            if self.entries + array.size > MAX_CACHED:
                self.arrays = {}
                self.entries = 0
            self.arrays[key] = array
            self.entries += array.size
        return array


class Support:
    """The states that can hold arms in an epoch, and the ranking of the populations on them."""

    def __init__(self, states: Ints, type_of_state: Ints) -> None:
        """`type_of_state[model's state]` numbers only the types that have arms."""
        self.states = states
        self.types = type_of_state[states]
        self.lattice = Lattice(tuple(np.bincount(self.types).tolist()))

    def arms_by_type(self, counts: Ints) -> Ints:
        """[..., type], from `counts[..., state of the support]`."""
        first_states = np.flatnonzero(np.diff(self.types, prepend=-1))
        return np.add.reduceat(counts, first_states, axis=-1)


@dataclass(frozen=True, eq=False)
class Stage:
    """Epochs with the same moves share one stage.

    Attributes:
        transitions: [pair, next]. The last epoch's moves do not matter, so it has None.
        sources: where arms can be before they move.
        destinations: where they can be after. In the last epoch, each type's arms land in one box.
        all_arms: the N arms, by type.
    """

    transitions: sparse.csr_array | None
    sources: Support
    destinations: Support
    all_arms: ArmsByType
    cache: Cache
    meter: Meter

    @cached_property
    def _type_of_source(self) -> dict[int, int]:
        return dict(zip(self.sources.states.tolist(), self.sources.types.tolist(), strict=True))

    def by_type(self, state: int, arms: int, others: ArmsByType | None = None) -> ArmsByType:
        """So many arms of a state's type, alone or added to `others`."""
        result = list(others or [0] * len(self.all_arms))
        result[self._type_of_source[state]] += int(arms)
        return tuple(result)

    def landings(self, arms: ArmsByType) -> Ints:
        """[landing, destination]: all the landings of these arms, by rank."""
        next_lattice = self.destinations.lattice
        return self.cache.get(("landings", arms, next_lattice), lambda: next_lattice.points(arms))

    def ranks_of_sums(self, others: ArmsByType, state: int, arms: int) -> Ints:
        """[i, j]: the rank of the `others`' landing i plus the landing j of a state's arms."""
        next_lattice = self.destinations.lattice
        added = self.by_type(state, arms)

        def compute() -> Ints:
            size = next_lattice.size(others) * next_lattice.size(added)
            self.meter.spend(CALL_WORK + size * sum(next_lattice.boxes), entries=size)
            return next_lattice.ranks_of_sums(self.landings(others), self.landings(added))

        return self.cache.get(("sums", others, added, next_lattice), compute)

    def laws(self, state: int, splits: Ints) -> Floats:
        """[split, landing], for a state's arms under each of `splits[split, action]`."""
        return np.array([self._split_law(state, tuple(split)) for split in splits.tolist()])

    def _split_law(self, state: int, split: tuple[int, ...]) -> Floats:
        """[landing], the convolution of the laws of each action's arms."""

        def compute() -> Floats:
            law = np.ones(1)
            n_placed = 0
            for action, arms in enumerate(split):
                if not arms:
                    continue
                pair_law = self._pair_law(state, state * len(split) + action, arms)
                self.meter.spend(CALL_WORK + len(law) * len(pair_law))
                if n_placed:
                    ranks = self.ranks_of_sums(self.by_type(state, n_placed), state, arms)
                    law = lattice.collect(ranks, np.outer(law, pair_law))
                else:
                    law = pair_law
                n_placed += arms
            return law

        return self.cache.get((self, state, split), compute)

    def _pair_law(self, state: int, pair: int, arms: int) -> Floats:
        """[landing], the multinomial law of so many arms in one pair of this state."""

        def compute() -> Floats:
            assert self.transitions is not None
            landings = self.landings(self.by_type(state, arms))
            self.meter.spend(CALL_WORK + landings.size * LOG_WORK)
            chances = self.transitions[[pair]].toarray()[0, self.destinations.states]
            return lattice.multinomial(landings, chances)

        return self.cache.get((self, pair, arms), compute)


def check_countable(model: Model) -> None:
    """Raise NotApplicableError if the reward is not a function of the populations."""
    for name, target in true_targets(model).items():
        if target.penalty != 0:
            raise NotApplicableError(
                f"there is no exact value, as the target {name!r} is paid on unseen states; "
                "simulate, or give replace(model, underlying=None) to pay on its expected measure"
            )


def make_stages(problem: Problem, meter: Meter) -> list[Stage]:
    """One for each epoch. It stops at the first sign that the populations are too many."""
    model = problem.model
    check_countable(model)
    occupied = problem.start > 0
    owners = model.slices.owners if model.types else np.zeros_like(problem.start)
    type_of_state = np.searchsorted(np.unique(owners[occupied]), owners)
    sources = Support(np.flatnonzero(occupied), type_of_state)
    all_arms = tuple(sources.arms_by_type(problem.start[occupied]).tolist())

    cache = Cache()
    distinct_stages: dict[Hashable, Stage] = {}
    stages = []
    case = meter.case
    most_populations = 0.0
    total_populations = 0.0
    for epoch in range(problem.epoch, model.horizon - 1):
        data = model.at(epoch)
        key = (id(data.transitions), sources.states.tobytes(), data.allowed.tobytes())
        if key not in distinct_stages:
            destinations = Support(reached(data, sources.states), type_of_state)
            distinct_stages[key] = Stage(
                data.transitions, sources, destinations, all_arms, cache, meter
            )
        stages.append(distinct_stages[key])
        sources = distinct_stages[key].destinations

        populations = sources.lattice.size(all_arms)
        if populations > most_populations:  # any later refusal names the largest epoch
            most_populations = populations
            meter.case = f"{case}, with {populations:.3g} populations at epoch {epoch + 1}"
        total_populations += populations
        meter.check(total_populations * CALL_WORK, entries=populations * len(sources.states))

    types = np.arange(len(all_arms))
    last_stage = Stage(None, sources, Support(types, types), all_arms, cache, meter)
    return [*stages, last_stage]


def populations_at(problem: Problem, stage: Stage, epoch: int) -> Ints:
    """[population, source]: all that the epoch can begin with, by rank. The first has only one."""
    if epoch == problem.epoch:
        return problem.start[None, stage.sources.states]
    return stage.sources.lattice.points(stage.all_arms)
