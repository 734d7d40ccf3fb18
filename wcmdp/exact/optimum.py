"""The optimal value, by backward induction on populations.

    V_t(x) = max over feasible whole actions y of  rewards · y + E[V_{t+1}(X′) | y].

An action is one *split* of each state's arms among the actions. The expectation is taken one state
at a time, for all of that state's splits at once, which makes it a few matrix products.
"""

from collections.abc import Hashable

import numpy as np

from wcmdp.arrays import Floats, Ints
from wcmdp.counting import lattice
from wcmdp.counting.work import CALL_WORK, MAX_NUMBERS, PRODUCT_SPEED, Meter
from wcmdp.exact.stages import Stage
from wcmdp.kernels.arm import Rules
from wcmdp.limits import BUDGET, MAX_ARMS
from wcmdp.lp.problem import Problem
from wcmdp.model.offsets import without_offsets


def optimal_value(problem: Problem, stages: list[Stage], meter: Meter) -> float:
    _foresee(problem, stages, meter)
    centred, offsets = without_offsets(problem.model)
    values = np.zeros(1)
    for epoch, stage in reversed(list(enumerate(stages))):
        backup = _Backup(stage, problem.rules(epoch), centred.at(epoch).rewards, values)
        values = np.array([backup.best(counts) for counts in _populations(problem, stage, epoch)])
    return float(values[0] / problem.n + offsets.sum())


def _populations(problem: Problem, stage: Stage, epoch: int) -> Ints:
    """[population, source]"""
    if epoch == 0:
        return problem.start[None, stage.sources]
    return lattice.compositions(problem.n, len(stage.sources))


class _Backup:
    def __init__(self, stage: Stage, rules: Rules, rewards: Floats, later: Floats) -> None:
        self.stage, self.rules, self.rewards, self.later = stage, rules, rewards, later
        self.ceilings = rules.limits * (1 + BUDGET)
        self.floors = np.where(rules.exact, rules.limits * (1 - BUDGET), 0.0)
        self.rules_key = (rules.allowed.tobytes(), rules.costs.tobytes(), rules.limits.tobytes())

    def best(self, counts: Ints) -> float:
        groups = [(int(self.stage.sources[i]), int(counts[i])) for i in np.flatnonzero(counts)]
        earned, used = np.zeros(1), np.zeros((len(self.ceilings), 1))
        for state, arms in groups:
            splits = self._splits(state, arms)
            earned = (earned[:, None] + splits @ self.rewards[state]).ravel()
            costs = self.rules.costs[:, state] @ splits.T
            used = (used[:, :, None] + costs[:, None]).reshape(len(used), len(earned))
        if len(self.stage.targets):
            earned += self._expected(groups)
        feasible = ((used <= self.ceilings[:, None]) & (used >= self.floors[:, None])).all(axis=0)
        return float(earned.max(where=feasible, initial=-np.inf))

    def _expected(self, groups: list[tuple[int, int]]) -> Floats:
        """E[V(X′)] for each combination of splits."""
        values = self.later[None]  # [splits of the states so far, landing of the other arms]
        others = sum(arms for _, arms in groups)
        for state, arms in groups:
            others -= arms
            by_landing = values[:, self.stage.sums(others, arms)]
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
            return splits[(splits @ self.rules.costs[:, state].T <= self.ceilings).all(axis=1)]

        splits: Ints = self.stage.cache.get((self.rules_key, state, arms), compute)
        return splits

    def _laws(self, state: int, arms: int) -> Floats:
        key = (self.stage, self.rules_key, state, arms)
        laws: Floats = self.stage.cache.get(
            key, lambda: self.stage.laws(state, self._splits(state, arms))
        )
        return laws


def _most_acting(rules: Rules, state: int) -> int:
    """No more arms than this can take an action other than 0 in one state."""
    cheapest = rules.costs[:, state, 1:].min(axis=1, where=rules.allowed[state, 1:], initial=np.inf)
    affordable = rules.limits[cheapest > 0] * (1 + 2 * BUDGET) / cheapest[cheapest > 0]
    return int(affordable.min(initial=MAX_ARMS))


def _foresee(problem: Problem, stages: list[Stage], meter: Meter) -> None:
    """Add up the sizes of the arrays that the induction would make, before making any."""
    known: dict[Hashable, float] = {}
    total = 0.0
    for epoch, stage in enumerate(stages):
        rules = problem.rules(epoch)
        key = (stage, epoch == 0, rules.costs.tobytes(), rules.limits.tobytes())
        if key not in known:
            populations = _populations(problem, stage, epoch)
            known[key], once, largest = _sizes(stage, rules, populations)
            total += once
            meter.foresee(0.0, largest)
        total += known[key]
        meter.foresee(total)


def _sizes(stage: Stage, rules: Rules, populations: Ints) -> tuple[float, float, float]:
    """The work of each backup, that of the laws which backups share, and the largest array."""
    boxes = max(len(stage.targets), 1)
    work = np.zeros(len(populations))
    combinations, others = np.ones(len(populations)), populations.sum(axis=1)
    once = largest = 0.0
    for state, arms in zip(stage.sources, populations.T, strict=True):
        others = others - arms
        acting = np.minimum(arms, _most_acting(rules, state))
        actions = int(rules.allowed[state].sum())
        splits, landings = lattice.counts(acting, actions), lattice.counts(arms, boxes)
        rest = lattice.counts(others, boxes)
        gathered, means = combinations * rest * landings, combinations * rest * splits
        combinations = combinations * splits
        largest = max(largest, gathered.max(), means.max(), (splits * landings).max())
        largest = max(largest, combinations.max() * len(rules.limits), splits.max() * actions)
        if largest > MAX_NUMBERS:  # going on could overflow
            break
        work += (arms > 0) * (CALL_WORK + gathered * (1 + splits / PRODUCT_SPEED) + means)
        if len(stage.targets):
            _, first = np.unique(arms, return_index=True)
            halves = lattice.counts(acting[first] // 2, boxes)
            convolved = halves * lattice.counts(arms[first] - acting[first] // 2, boxes)
            once += float(splits[first] @ (actions * CALL_WORK + convolved * (boxes + 1)))
    return float((work + combinations * (1 + 2 * len(rules.limits))).sum()), once, largest
