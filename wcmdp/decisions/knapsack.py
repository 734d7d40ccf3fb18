"""Knapsack rounding: spend what the floor leaves, on what a solve's own duals say is worth most."""

from typing import NamedTuple

import numpy as np

from wcmdp.arrays import Floats, Ints
from wcmdp.decisions.block import Block, distinct
from wcmdp.kernels.passes import everywhere
from wcmdp.kernels.rounding import knapsack
from wcmdp.limits import CERTIFICATE
from wcmdp.lp.arm import Arm
from wcmdp.lp.problem import Problem
from wcmdp.solvers import interface


class Duals(NamedTuple):
    """The prices behind each replica's step."""

    arm: Arm  # what was solved
    epoch: int  # the step's, among the arm's
    prices: Floats  # [replica, epoch · resource] from there on, in the arm's units
    problem: Problem | None = None  # whose root's prices follow, if these stop short

    def first_epoch(self) -> tuple[Floats, Floats, Ints]:
        """Distinct reduced costs [i, state, action] and prices [i, resource]; each replica's i."""
        arm, prices = self.arm.between(self.epoch), np.ascontiguousarray(self.prices)
        if prices.shape[1] < arm.budgets.size:
            arm, prices = self._shortened(arm)
        rows, which = distinct(prices.view(np.int64))
        firsts = np.empty((len(rows), arm.states, arm.actions))
        scratch = np.zeros((len(arm.rewards), arm.states)), np.empty(arm.rewards.shape)
        knapsack.first_reduced(arm, prices[rows], everywhere(arm), *scratch, firsts)
        return firsts, prices[rows, : arm.budgets.shape[1]] / arm.cost_scale[0], which

    def _shortened(self, arm: Arm) -> tuple[Arm, Floats]:
        """Let one free epoch pay the root's values, in place of all that have the root's prices."""
        problem, resources = self.problem, arm.budgets.shape[1]
        assert problem is not None
        guide, own = problem.guide, self.prices.shape[1] // resources
        values = problem.once(
            "root values",
            lambda: interface.duals(self.arm.between(guide.first), guide.prices.flatten())[0],
        )
        ending = values[self.epoch + own - guide.first].repeat(arm.actions)
        arm = arm.between(0, own + 1)._replace(rewards=np.vstack([arm.rewards[:own], ending]))
        return arm, np.hstack([self.prices, np.zeros((len(self.prices), resources))])


def improved(
    block: Block, epoch: int, counts: Ints, targets: Floats, actions: Ints, duals: Duals, limit: int
) -> Ints:
    """Feasible `actions`, or better ones near the targets. Equal cases are searched once."""
    rules, (reduced, prices, which) = block.problem.rules(epoch), duals.first_epoch()
    prices[:, rules.exact] = 0.0  # no slack is left there
    rows, inverse = distinct(np.c_[targets.reshape(len(targets), -1).view(np.int64), which])
    actions, cut_short = actions[rows], np.empty(len(rows), bool)
    search = knapsack.new_search(rules)
    search.best[knapsack.TIE] = CERTIFICATE * duals.arm.reward_scale[duals.epoch]
    knapsack.improve_all(
        rules, counts[rows], targets[rows], reduced, prices, which[rows], int(limit), search,
        np.empty(len(rules.limits)), actions, cut_short,
    )  # fmt: skip
    block.tally["node_limit_hits"] += cut_short[inverse]
    return actions[inverse]
