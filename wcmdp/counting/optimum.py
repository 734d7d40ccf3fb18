"""The optimal value, by backward induction on populations.

    V_t(x, B) = max over feasible whole y of  rewards · y − fines(y) + E[V_{t+1}(X′, B′) | y]

B is the balance of what carries over, and the fines are the targets' penalties.

An action is one *split* of each state's arms among the actions. The expectation is taken one state
at a time, for all of that state's splits at once, which makes it a few matrix products.
"""

from collections.abc import Hashable, Iterator
from dataclasses import dataclass

import numpy as np

from wcmdp.arm import Rules
from wcmdp.arrays import Bools, Floats, Ints
from wcmdp.counting import lattice
from wcmdp.counting.balances import Grid, grids_of
from wcmdp.counting.stages import Arms, Reach, Stage, make_stages
from wcmdp.counting.work import CALL_WORK, MAX_NUMBERS, PRODUCT_SPEED, Meter
from wcmdp.limits import CHECKED, COUNTED, MAX_ARMS, ceiling, fits
from wcmdp.lp.problem import Problem
from wcmdp.model.offsets import without_offsets
from wcmdp.model.targets import past

TIE = 1e-12  # values this close, in relative terms, are equal


@dataclass(frozen=True, eq=False)
class BestActions:
    """An optimal policy's actions in one epoch."""

    reach: Reach
    everyone: Arms
    grid: Grid
    actions: Ints  # [population, balance, state in reach, action], by their numbers
    states: int

    def covers(self, counts: Ints, balances: Floats) -> Bools:
        """Whether each case is one that the model allows for."""
        arms = self.reach.arms(counts[:, self.reach.states])
        return np.asarray((arms == self.everyone).all(axis=1) & self.grid.has(balances))

    def at(self, counts: Ints, balances: Floats) -> Ints:
        own, numbers = counts[:, self.reach.states], np.zeros(1, dtype=np.int64)
        if len(self.actions) > 1:
            numbers = self.reach.lattice.numbers_of_sums(own, 0 * own[:1])[:, 0]
        actions = np.zeros((len(counts), self.states, self.actions.shape[-1]), dtype=np.int64)
        actions[:, self.reach.states] = self.actions[numbers, self.grid.numbers(balances)]
        return actions


def optimal_value(problem: Problem, meter: Meter) -> float:
    *_, (values, _) = _induction(problem, meter)
    return float(values[0, 0] / problem.n + without_offsets(problem.model)[1].sum())


def optimal_actions(problem: Problem, meter: Meter) -> list[BestActions]:
    """For each epoch from the problem's on."""
    return [best for _, best in _induction(problem, meter)][::-1]


def _induction(problem: Problem, meter: Meter) -> Iterator[tuple[Floats, BestActions]]:
    stages = make_stages(problem, meter)
    grids = grids_of(problem, meter)
    _foresee(problem, stages, grids, meter)
    centred, values = without_offsets(problem.model)[0], np.zeros((1, 1))
    for t, stage in reversed(list(enumerate(stages))):
        epoch = problem.epoch + t
        backup = _Backup(problem, epoch, stage, grids[t : t + 2], centred.at(epoch).rewards, values)
        best = map(backup.best, _populations(problem, stage, epoch))
        values, actions = map(np.array, zip(*best, strict=True))
        yield (
            values,
            BestActions(stage.sources, stage.everyone, grids[t], actions, centred.n_states),
        )


def _populations(problem: Problem, stage: Stage, epoch: int) -> Ints:
    """[population, source]"""
    if epoch == problem.epoch:
        return problem.start[None, stage.sources.states]
    return stage.sources.lattice.points(stage.everyone)


class _Backup:
    """`grids` are this epoch's and any next one's, and `later` is [population, balance]."""

    def __init__(
        self,
        problem: Problem,
        epoch: int,
        stage: Stage,
        grids: list[Grid],
        rewards: Floats,
        later: Floats,
    ) -> None:
        self.stage, self.rewards, self.later = stage, rewards, np.ascontiguousarray(later.T)
        self.rules = rules = _widest(problem, epoch, grids[0])
        self.limits, self.next_grid = problem.rules(epoch).limits + grids[0].points(), grids[-1]
        self.rules_key = (rules.allowed.tobytes(), rules.costs.tobytes(), rules.limits.tobytes())
        caps = problem.model.caps
        due = caps.in_force(epoch)
        self.levels, self.penalties = (
            problem.n * caps.levels[epoch, due],
            caps.penalties[epoch, due],
        )
        self.largest = problem.n * np.abs(caps.measures[due]).max(axis=(1, 2))
        self.amounts = np.vstack([rules.costs, caps.measures[due]])

    def best(self, counts: Ints) -> tuple[Floats, Ints]:
        """For each balance, the optimal value, and actions [source, action] that earn it."""
        groups = [(int(self.stage.sources.states[i]), int(counts[i])) for i in counts.nonzero()[0]]
        earned, used = np.zeros(1), np.zeros((len(self.amounts), 1))
        options = [self._splits(state, arms) for state, arms in groups]
        for (state, _), splits in zip(groups, options, strict=True):
            earned = (earned[:, None] + splits @ self.rewards[state]).ravel()
            costs = self.amounts[:, state] @ splits.T
            used = (used[:, :, None] + costs[:, None]).reshape(len(used), len(earned))
        used, measured = used[: len(self.rules.limits)], used[len(self.rules.limits) :]
        if len(measured):
            earned -= np.maximum(past(measured.T, self.levels, self.largest), 0.0) @ self.penalties
        ahead = np.zeros((1, 1)) if self.stage.matrix is None else self._expected(groups)
        values = np.empty(len(self.limits))
        actions = np.zeros((len(values), len(counts), self.rewards.shape[1]), dtype=np.int64)
        for balance, limits in enumerate(self.limits):
            values[balance], first = self._best_within(limits, used, earned, ahead)
            for source, splits in zip(np.flatnonzero(counts)[::-1], options[::-1], strict=True):
                first, own = divmod(first, len(splits))
                actions[balance, source] = splits[own]
        return values, actions

    def _best_within(
        self, limits: Floats, used: Floats, earned: Floats, ahead: Floats
    ) -> tuple[float, int]:
        """The best value within these limits, and which combination of splits has it."""
        feasible = fits(used, limits[:, None], self.rules.exact[:, None], CHECKED).all(axis=0)
        if len(ahead) > 1:
            ahead = ahead[None, self.next_grid.numbers(limits - used.T), np.arange(len(earned))]
        earned = earned + ahead[0]
        value = float(earned.max(where=feasible, initial=-np.inf))
        # The first of equals, so that the round-off of a matrix product decides nothing.
        return value, int((feasible & (earned >= value - TIE * abs(value))).argmax())

    def _expected(self, groups: list[tuple[int, int]]) -> Floats:
        """E[V(X′, B′)] for each B′ and each combination of splits."""
        values = self.later  # [B′ and the splits of the states so far, landing of the other arms]
        others = self.stage.everyone
        for state, arms in groups:
            others = self.stage.joined(state, -arms, others)
            by_landing = values[:, self.stage.sums(others, state, arms)]
            laws = self._laws(state, arms)
            means = by_landing.reshape(-1, laws.shape[1]) @ laws.T
            values = means.reshape(len(values), -1, len(laws)).swapaxes(1, 2)
            values = values.reshape(-1, by_landing.shape[1])
        return values.reshape(len(self.later), -1)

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


def _widest(problem: Problem, epoch: int, grid: Grid) -> Rules:
    """The rules at the largest balances."""
    return problem.rules(epoch).at_balance(np.array([own[-1] for own in grid.amounts]))


def _most_acting(rules: Rules, state: int) -> int:
    """No more arms than this can take an action other than 0 in one state."""
    cheapest = rules.costs[:, state, 1:].min(axis=1, where=rules.allowed[state, 1:], initial=np.inf)
    affordable = ceiling(rules.limits[cheapest > 0], COUNTED) / cheapest[cheapest > 0]
    return int(affordable.min(initial=MAX_ARMS))


def _foresee(problem: Problem, stages: list[Stage], grids: list[Grid], meter: Meter) -> None:
    """Add up the sizes of the arrays that the induction would make, before making any."""
    known: dict[Hashable, float] = {}
    total = 0.0
    for epoch, stage in enumerate(stages, problem.epoch):
        own = grids[epoch - problem.epoch :][:2]
        rules, balances = _widest(problem, epoch, own[0]), max(grid.size for grid in own)
        key = (stage, epoch == problem.epoch, rules.costs.tobytes(), rules.limits.tobytes())
        if key not in known:
            populations = _populations(problem, stage, epoch)
            known[key], once, largest = _sizes(stage, rules, populations)
            total += once
            meter.foresee(0.0, balances * max(largest, populations.size))
        total += balances * known[key]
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
