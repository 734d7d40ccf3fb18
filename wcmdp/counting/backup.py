"""One Bellman backup: the best actions of a population, given the next epoch's values.

The actions of a population are a *combination*: one split of each occupied state's arms among the
actions. Combinations are ranked with the splits as digits, the first state's the most significant.
The expectation of the next value is taken one state at a time, for all of that state's splits at
once, which makes it a few matrix products.
"""

from typing import NamedTuple

import numpy as np

from wcmdp.arm import Rules
from wcmdp.arrays import Floats, Ints
from wcmdp.counting import lattice
from wcmdp.counting.balances import Grid
from wcmdp.counting.stages import Stage
from wcmdp.limits import CHECKED, COUNTED, MAX_ARMS, ceiling, fits
from wcmdp.lp.problem import Problem
from wcmdp.model.targets import past

TIE = 1e-12  # values this close, in relative terms, are equal


class Optimum(NamedTuple):
    """The best that one population can do with each balance."""

    values: Floats  # [balance]
    actions: Ints  # [balance, source, action]


class _Group(NamedTuple):
    """The arms in one occupied state."""

    source: int  # the state's place among the stage's sources
    state: int
    arms: int
    splits: Ints  # [split, action]


class Backup:
    """What the backups of all populations in one epoch share.

    Args:
        rewards: the epoch's [state, action].
        grid: the balances that the epoch can begin with.
        next_grid: those of the next epoch.
        next_values: [population, balance], by their ranks in the next epoch.
    """

    def __init__(
        self,
        problem: Problem,
        epoch: int,
        stage: Stage,
        rewards: Floats,
        grid: Grid,
        next_grid: Grid,
        next_values: Floats,
    ) -> None:
        self.stage = stage
        self.rewards = rewards
        self.next_grid = next_grid
        self.next_values = np.ascontiguousarray(next_values.T)  # [balance, population]

        rules = widest_rules(problem, epoch, grid)
        self.rules = rules
        self.rules_key = (rules.allowed.tobytes(), rules.costs.tobytes(), rules.limits.tobytes())
        self.limits = problem.rules(epoch).limits + grid.points()  # [balance, resource]

        caps = problem.model.caps
        in_force = caps.in_force(epoch)
        measures = caps.measures[in_force]
        self.levels = problem.n * caps.levels[epoch, in_force]
        self.penalties = caps.penalties[epoch, in_force]
        self.largest_totals = problem.n * np.abs(measures).max(axis=(1, 2))
        self.amounts = np.vstack([rules.costs, measures])  # [resource or target, state, action]

    def best(self, counts: Ints) -> Optimum:
        """Back up the population `counts[source]`."""
        groups = []
        for source in np.flatnonzero(counts).tolist():
            state = int(self.stage.sources.states[source])
            arms = int(counts[source])
            groups.append(_Group(source, state, arms, self._splits(state, arms)))
        rewards, used = self._rewards_and_use(groups)
        is_last = self.stage.transitions is None
        expected = np.zeros((1, 1)) if is_last else self._expected_next_values(groups)

        values = np.empty(len(self.limits))
        actions = np.zeros((len(values), len(counts), self.rewards.shape[1]), dtype=np.int64)
        for balance, limits in enumerate(self.limits):
            values[balance], combination = self._best_within(limits, rewards, used, expected)
            for group in reversed(groups):
                combination, split = divmod(combination, len(group.splits))
                actions[balance, group.source] = group.splits[split]
        return Optimum(values, actions)

    def _rewards_and_use(self, groups: list[_Group]) -> tuple[Floats, Floats]:
        """The rewards less the fines [combination], and the use [resource, combination]."""
        rewards = np.zeros(1)
        totals = np.zeros((len(self.amounts), 1))
        for group in groups:
            split_rewards = group.splits @ self.rewards[group.state]
            rewards = (rewards[:, None] + split_rewards).ravel()
            split_totals = self.amounts[:, group.state] @ group.splits.T
            totals = (totals[:, :, None] + split_totals[:, None]).reshape(len(totals), len(rewards))
        n_resources = len(self.rules.limits)
        measured = totals[n_resources:]
        if len(measured):
            excesses = past(measured.T, self.levels, self.largest_totals)
            rewards -= np.maximum(excesses, 0.0) @ self.penalties
        return rewards, totals[:n_resources]

    def _expected_next_values(self, groups: list[_Group]) -> Floats:
        """E[V(X′, B′)], as [B′, combination]."""
        # The rows are B′ and the splits of the groups so far. The columns are the landings of the
        # other groups' arms, over which the mean is yet to be taken.
        values = self.next_values
        others = self.stage.all_arms
        for group in groups:
            others = self.stage.by_type(group.state, -group.arms, others)
            ranks = self.stage.ranks_of_sums(others, group.state, group.arms)
            by_landing = values[:, ranks]  # [row, others' landing, group's landing]
            laws = self._laws(group)
            means = by_landing.reshape(-1, laws.shape[1]) @ laws.T
            means = means.reshape(len(values), -1, len(laws))  # [row, others' landing, split]
            values = means.swapaxes(1, 2).reshape(-1, len(ranks))
        return values.reshape(len(self.next_values), -1)

    def _best_within(
        self, limits: Floats, rewards: Floats, used: Floats, expected: Floats
    ) -> tuple[float, int]:
        """The best value within `limits[resource]`, and the combination that has it."""
        feasible = fits(used, limits[:, None], self.rules.exact[:, None], CHECKED).all(axis=0)
        if len(expected) > 1:
            next_balances = self.next_grid.ranks(limits - used.T)
            values = rewards + expected[next_balances, np.arange(len(rewards))]
        else:
            values = rewards + expected[0]
        best = float(values.max(where=feasible, initial=-np.inf))
        # The first of equals, so that the round-off of a matrix product decides nothing.
        optimal = feasible & (values >= best - TIE * abs(best))
        return best, int(optimal.argmax())

    def _splits(self, state: int, arms: int) -> Ints:
        """[split, action]: those that pass no budget on their own."""

        def compute() -> Ints:
            allowed = self.rules.allowed[state]
            may_act = min(arms, most_acting(self.rules, state))
            compositions = lattice.compositions(may_act, int(allowed.sum()))
            splits = np.zeros((len(compositions), len(allowed)), dtype=np.int64)
            splits[:, allowed] = compositions
            splits[:, 0] += arms - may_act
            used = splits @ self.rules.costs[:, state].T
            return splits[fits(used, self.rules.limits, False, CHECKED).all(axis=1)]

        return self.stage.cache.get((self.rules_key, state, arms), compute)

    def _laws(self, group: _Group) -> Floats:
        """[split, landing]"""
        key = (self.stage, self.rules_key, group.state, group.arms)
        return self.stage.cache.get(key, lambda: self.stage.laws(group.state, group.splits))


def widest_rules(problem: Problem, epoch: int, grid: Grid) -> Rules:
    """The rules at the largest balances."""
    return problem.rules(epoch).at_balance(grid.largest)


def most_acting(rules: Rules, state: int) -> int:
    """No more arms than this can take an action other than 0 in one state."""
    cheapest = rules.costs[:, state, 1:].min(axis=1, where=rules.allowed[state, 1:], initial=np.inf)
    needed = cheapest > 0  # [resource], whether every such action uses it
    affordable = ceiling(rules.limits[needed], COUNTED) / cheapest[needed]
    return int(affordable.min(initial=MAX_ARMS))
