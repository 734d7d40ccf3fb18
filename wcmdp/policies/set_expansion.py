"""The set-expansion policy, of Hong, Xie, Chen and Wang (arXiv 2402.05689).

Each arm draws a wish from the stationary LP's policy. The arms of a *focus set* get their wishes
first, and the others make up the budget. With μ the stationary shares of the states, and
β = min(budget, 1 − budget), a set of m arms with the counts z *fits* if

    ‖z − m μ‖₁ / 2 ≤ β (N − m).

If the last epoch's set still fits, it grows to the largest superset that does. Otherwise it shrinks
to the largest subset. Arms in one state are exchangeable, so the set is only counted.
"""

from dataclasses import dataclass

import numpy as np

from wcmdp.arrays import Floats, Ints
from wcmdp.decisions.block import Block
from wcmdp.decisions.policy import Decider
from wcmdp.kernels.simulation.twins import draw_advice
from wcmdp.limits import MASS
from wcmdp.lp.stationary import stationary_of, stationary_policy
from wcmdp.model import Model
from wcmdp.policies.bandit import max_active, require_bandit, require_plain, sample_arms

FOCUS, OTHERS = 0, 1  # the two groups of arms


@dataclass(frozen=True)
class SetExpansion:
    """Let a growing set of arms follow the stationary LP's policy. It is for the long run."""

    def check(self, model: Model) -> None:
        require_plain(model, "set_expansion")
        require_bandit(model, "set_expansion", stationary=True, one_cost=True)

    def start(self, block: Block) -> Decider:
        return _Decider(block)


class _Decider:
    focus_actions: Ints  # [replica, state, action], once the arms have acted

    def __init__(self, block: Block) -> None:
        problem = block.problem
        model = problem.model
        self.block = block
        chances = stationary_policy(problem)
        self.activation_chances = chances[:, 1].copy()  # [state]
        shares = stationary_of(problem).plan.sum(axis=1)
        budget = min(model.at(0).budgets[0] / model.at(0).costs[0, 0, 1], 1.0)
        self.rule = FocusRule(shares, min(budget, 1 - budget), problem.n, problem.rules(0).snap)
        self.focus = np.zeros((block.size, model.n_states), dtype=np.int64)  # [replica, state]

    def act(self, epoch: int, counts: Ints) -> Ints:
        rules = self.block.problem.rules(epoch)
        streams = self.block.streams
        focus = self.rule.next_set(self.focus, counts)
        groups = np.stack([focus, counts - focus], axis=1)  # [replica, group, state]
        asking = np.empty_like(groups)
        draw_advice(streams, groups, self.activation_chances, asking)

        # The budget goes to these classes in turn, so that the focus set is the last to be crossed.
        classes = [(FOCUS, asking), (OTHERS, asking)]
        if rules.exact[0]:  # arms may have to act against their wish
            classes += [(OTHERS, groups - asking), (FOCUS, groups - asking)]
        active = np.zeros_like(groups)
        room = np.full(len(counts), max_active(rules))
        for group, arms in classes:
            activated = sample_arms(streams, arms[:, group], room)
            active[:, group] += activated
            room -= activated.sum(axis=1)

        actions = np.stack([groups - active, active], axis=-1)
        self.focus_actions = actions[:, FOCUS]
        return np.asarray(actions.sum(axis=1))

    def observe(self, epoch: int, moves: Ints) -> None:
        """The set's arms of each pair draw their part of its moves, without replacement."""
        transitions = self.block.truth.model.at(epoch).transitions
        by_pair = self.focus_actions.reshape(self.block.size, -1)
        self.focus = np.zeros_like(self.focus)
        for pair in np.flatnonzero(by_pair.any(axis=0)):
            entries = slice(transitions.indptr[pair], transitions.indptr[pair + 1])
            moved = sample_arms(self.block.streams, moves[:, entries], by_pair[:, pair])
            self.focus[:, transitions.indices[entries]] += moved


@dataclass(frozen=True)
class FocusRule:
    """Which sets of arms fit. A set is given by its counts [replica, state]."""

    shares: Floats  # μ
    slack: float  # β
    n: int
    snap: float  # the round-off in a number of arms

    def next_set(self, focus: Ints, counts: Ints) -> Ints:
        """The largest set that fits, around `focus` if that fits, and else within it.

        It is found in real numbers, and then rounded down in each state.
        """
        size = focus.sum(axis=1, keepdims=True)
        distance = np.abs(focus - size * self.shares).sum(axis=1, keepdims=True) / 2
        fits = distance <= self.slack * (self.n - size) + self.snap
        fewest = np.where(fits, focus, 0)
        most = np.where(fits, counts, focus)
        nearest = self._nearest_set(self._largest_size(fewest, most), fewest, most)
        return np.asarray(np.floor(nearest + self.snap).clip(fewest, most), dtype=np.int64)

    def _largest_size(self, fewest: Ints, most: Ints) -> Floats:
        """[replica, 1]: the largest m at which a set between these counts fits.

        The least distance at m is the larger of Σ (m μ − most)⁺ and Σ (fewest − m μ)⁺. Each sum is
        over the states that come first by arms for each share, so each such prefix limits m.
        """
        allowance = self.slack * self.n
        arms, mass = self._prefix_sums(most, sign=1)
        by_shortage = _least_ratio(allowance + arms, self.slack + mass)
        arms, mass = self._prefix_sums(fewest, sign=-1)
        by_surplus = _least_ratio(allowance - arms, self.slack - mass)
        size = np.minimum(by_shortage, by_surplus).clip(fewest.sum(axis=1), most.sum(axis=1))
        return np.asarray(size[:, None])

    def _prefix_sums(self, arms: Ints, sign: int) -> tuple[Floats, Floats]:
        """The running sums of the arms and of μ, in the rising order of sign · arms / μ."""
        order = np.argsort(sign * arms / np.maximum(self.shares, MASS), axis=1, kind="stable")
        ordered_arms = np.take_along_axis(arms, order, axis=1)
        return ordered_arms.cumsum(axis=1, dtype=np.float64), self.shares[order].cumsum(axis=1)

    def _nearest_set(self, size: Floats, fewest: Ints, most: Ints) -> Floats:
        """A set of this size between these counts, as near as can be to the stationary shares.

        Where several are, the states make up the size in proportion to the room that they have.
        """
        nearest = (size * self.shares).clip(fewest, most)
        missing = size - nearest.sum(axis=1, keepdims=True)
        room = np.where(missing > 0, most - nearest, nearest - fewest)
        all_room = np.maximum(room.sum(axis=1, keepdims=True), self.snap)
        return np.asarray(nearest + missing * room / all_room)


def _least_ratio(limits: Floats, slopes: Floats) -> Floats:
    """[replica]: the largest m with slope · m ≤ limit, for each slope that is positive."""
    ratios = np.divide(limits, slopes, out=np.full(limits.shape, np.inf), where=slopes > MASS)
    return np.asarray(ratios.min(axis=1))
