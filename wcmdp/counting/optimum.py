"""The optimal value, by backward induction on populations.

    V_t(x) = max over feasible whole actions y of  rewards · y + E[V_{t+1}(X′) | y].

An action is one *split* of each state's arms among the actions. The expectation is taken one state
at a time, for all of that state's splits at once, which makes it a few matrix products.
"""

from collections.abc import Hashable, Iterator
from dataclasses import dataclass

import numpy as np

from wcmdp.arrays import Bools, Floats, Ints
from wcmdp.counting import lattice
from wcmdp.counting.stages import Arms, Reach, Stage, make_stages
from wcmdp.counting.work import CALL_WORK, MAX_NUMBERS, PRODUCT_SPEED, Meter
from wcmdp.limits import CHECKED, COUNTED, MAX_ARMS, ceiling, fits
from wcmdp.lp.arm import Rules
from wcmdp.lp.problem import Problem
from wcmdp.model.offsets import without_offsets

TIE = 1e-12  # values this close, in relative terms, are equal


@dataclass(frozen=True, eq=False)
class BestActions:
    """An optimal policy's actions in one epoch."""

    reach: Reach
    everyone: Arms
    actions: Ints  # [population, state in reach, action], by the populations' numbers
    states: int

    def covers(self, counts: Ints) -> Bools:
        """Whether each population is one that the model allows for."""
        return (self.reach.arms(counts[:, self.reach.states]) == self.everyone).all(axis=1)

    def at(self, counts: Ints) -> Ints:
        own, numbers = counts[:, self.reach.states], np.zeros(1, dtype=np.int64)
        if len(self.actions) > 1:
            numbers = self.reach.lattice.numbers_of_sums(own, 0 * own[:1])[:, 0]
        actions = np.zeros((len(counts), self.states, self.actions.shape[2]), dtype=np.int64)
        actions[:, self.reach.states] = self.actions[numbers]
        return actions


def optimal_value(problem: Problem, meter: Meter) -> float:
    *_, (values, _) = _induction(problem, meter)
    return float(values[0] / problem.n + without_offsets(problem.model)[1].sum())


def optimal_actions(problem: Problem, meter: Meter) -> list[BestActions]:
    """For each epoch from the problem's on."""
    return [best for _, best in _induction(problem, meter)][::-1]


def _induction(problem: Problem, meter: Meter) -> Iterator[tuple[Floats, BestActions]]:
    stages = make_stages(problem, meter)
    _foresee(problem, stages, meter)
    centred, values = without_offsets(problem.model)[0], np.zeros(1)
    for epoch, stage in reversed(list(enumerate(stages, problem.epoch))):
        backup = _Backup(stage, problem.rules(epoch), centred.at(epoch).rewards, values)
        best = map(backup.best, _populations(problem, stage, epoch))
        values, actions = map(np.array, zip(*best, strict=True))
        yield values, BestActions(stage.sources, stage.everyone, actions, centred.n_states)


def _populations(problem: Problem, stage: Stage, epoch: int) -> Ints:
    """[population, source]"""
    if epoch == problem.epoch:
        return problem.start[None, stage.sources.states]
    return stage.sources.lattice.points(stage.everyone)


class _Backup:
    def __init__(self, stage: Stage, rules: Rules, rewards: Floats, later: Floats) -> None:
        self.stage, self.rules, self.rewards, self.later = stage, rules, rewards, later
        self.rules_key = (rules.allowed.tobytes(), rules.costs.tobytes(), rules.limits.tobytes())

    def best(self, counts: Ints) -> tuple[float, Ints]:
        """The optimal value, and actions [source, action] that earn it."""
        groups = [(int(self.stage.sources.states[i]), int(counts[i])) for i in counts.nonzero()[0]]
        earned, used = np.zeros(1), np.zeros((len(self.rules.limits), 1))
        options = [self._splits(state, arms) for state, arms in groups]
        for (state, _), splits in zip(groups, options, strict=True):
            earned = (earned[:, None] + splits @ self.rewards[state]).ravel()
            costs = self.rules.costs[:, state] @ splits.T
            used = (used[:, :, None] + costs[:, None]).reshape(len(used), len(earned))
        if self.stage.matrix is not None:
            earned += self._expected(groups)
        feasible = fits(used, self.rules.limits[:, None], self.rules.exact[:, None], CHECKED).all(
            axis=0
        )
        value = float(earned.max(where=feasible, initial=-np.inf))
        # The first of equals, so that the round-off of a matrix product decides nothing.
        first = int((feasible & (earned >= value - TIE * abs(value))).argmax())
        actions = np.zeros((len(counts), self.rewards.shape[1]), dtype=np.int64)
        for source, splits in zip(np.flatnonzero(counts)[::-1], options[::-1], strict=True):
            first, own = divmod(first, len(splits))
            actions[source] = splits[own]
        return value, actions

    def _expected(self, groups: list[tuple[int, int]]) -> Floats:
        """E[V(X′)] for each combination of splits."""
        values = self.later[None]  # [splits of the states so far, landing of the other arms]
        others = self.stage.everyone
        for state, arms in groups:
            others = self.stage.joined(state, -arms, others)
            by_landing = values[:, self.stage.sums(others, state, arms)]
            laws = self._laws(state, arms)
            means = by_landing.reshape(-1, laws.shape[1]) @ laws.T
            values = means.reshape(len(values), -1, len(laws)).swapaxes(1, 2)
            values = values.reshape(-1, by_landing.shape[1])
        return values[:, 0]

    def _splits(self, state: int, arms: int) -> Ints:
        """[split, action]: those that pass no budget on their own."""

        def compute() -> Ints:
            allowed = self.rules.allowed[state]
            acting = min(arms, _most_acting(self.rules, state))
            ways = lattice.compositions(acting, int(allowed.sum()))
            splits = np.zeros((len(ways), len(allowed)), dtype=np.int64)
            splits[:, allowed] = ways
            splits[:, 0] += arms - acting
            used = splits @ self.rules.costs[:, state].T
            return splits[fits(used, self.rules.limits, False, CHECKED).all(axis=1)]

        return self.stage.cache.get((self.rules_key, state, arms), compute)

    def _laws(self, state: int, arms: int) -> Floats:
        key = (self.stage, self.rules_key, state, arms)
        return self.stage.cache.get(key, lambda: self.stage.laws(state, self._splits(state, arms)))


def _most_acting(rules: Rules, state: int) -> int:
    """No more arms than this can take an action other than 0 in one state."""
    cheapest = rules.costs[:, state, 1:].min(axis=1, where=rules.allowed[state, 1:], initial=np.inf)
    affordable = ceiling(rules.limits[cheapest > 0], COUNTED) / cheapest[cheapest > 0]
    return int(affordable.min(initial=MAX_ARMS))


def _foresee(problem: Problem, stages: list[Stage], meter: Meter) -> None:
    """Add up the sizes of the arrays that the induction would make, before making any."""
    known: dict[Hashable, float] = {}
    total = 0.0
    for epoch, stage in enumerate(stages, problem.epoch):
        rules = problem.rules(epoch)
        key = (stage, epoch == problem.epoch, rules.costs.tobytes(), rules.limits.tobytes())
        if key not in known:
            populations = _populations(problem, stage, epoch)
            known[key], once, largest = _sizes(stage, rules, populations)
            total += once
            meter.foresee(0.0, largest)
        total += known[key]
        meter.foresee(total)


def _sizes(stage: Stage, rules: Rules, populations: Ints) -> tuple[float, float, float]:
    """The work of each backup, that of the laws which backups share, and the largest array."""
    work, combinations = np.zeros(len(populations)), np.ones(len(populations))
    others, once, largest = np.tile(stage.everyone, (len(populations), 1)), 0.0, 0.0
    for state, kind, arms in zip(
        stage.sources.states, stage.sources.kinds, populations.T, strict=True
    ):
        others[:, kind] -= arms
        boxes = stage.targets.lattice.boxes[kind]
        acting = np.minimum(arms, _most_acting(rules, state))
        actions = int(rules.allowed[state].sum())
        splits, landings = lattice.counts(acting, actions), lattice.counts(arms, boxes)
        rest = stage.targets.lattice.count(others)
        gathered, means = combinations * rest * landings, combinations * rest * splits
        combinations = combinations * splits
        largest = max(largest, gathered.max(), means.max(), (splits * landings).max())
        largest = max(largest, combinations.max() * len(rules.limits), splits.max() * actions)
        if largest > MAX_NUMBERS:  # going on could overflow
            break
        work += (arms > 0) * (CALL_WORK + gathered * (1 + splits / PRODUCT_SPEED) + means)
        if stage.matrix is not None:
            _, first = np.unique(arms, return_index=True)
            halves = lattice.counts(acting[first] // 2, boxes)
            convolved = halves * lattice.counts(arms[first] - acting[first] // 2, boxes)
            once += float(splits[first] @ (actions * CALL_WORK + convolved * (boxes + 1)))
    return float((work + combinations * (1 + 2 * len(rules.limits))).sum()), once, largest
