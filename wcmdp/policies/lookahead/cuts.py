"""Each epoch's problem, with cuts on the loss to go.

Losses are the root relaxation's, in arms, and divided by the epoch's reward scale:

    L_t(x) = min over Y of  reduced_costs · Y + prices · slack + W_t(φ(Y))

W_t(m) stands for the expected L_{t+1} of a next population whose mean is m.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from wcmdp.arrays import Bools, Floats, Ints
from wcmdp.decisions.block import Block, distinct
from wcmdp.decisions.rounding import round_steps
from wcmdp.kernels.cuts import branching, cut_lp
from wcmdp.lp.problem import Problem
from wcmdp.model.graph import reached

GOOD_ENOUGH = 0.01  # of the loss to go: the cuts themselves are no more exact than this


class Sampled(NamedTuple):
    losses: Floats  # [sample], the mean of L
    slopes: Floats  # [sample, state]
    basis: cut_lp.Basis
    effort: int


class Decided(NamedTuple):
    actions: Ints  # [replica, state, action]
    cut_short: Bools  # [replica]
    effort: int


@dataclass(frozen=True, eq=False)
class Cuts:
    """One epoch's problem. It is never changed, so any block can share it."""

    lp: cut_lp.CutLP
    constant: float  # prices · limits, which the LP's objective leaves out
    unit: float
    reach: Ints  # the states that can hold arms
    warm: cut_lp.Basis  # that each solve starts from
    draws: Ints  # [cut], how many each rests on

    def covers(self, counts: Ints) -> Bools:
        """Whether each population is one that the model allows for."""
        return counts[:, self.reach].sum(axis=1) == counts.sum(axis=1)

    def ahead(self, actions: Ints) -> Floats:
        """[population, cut]: what each cut says of the loss after these actions."""
        first, flat = len(self.lp.exact), actions.reshape(len(actions), -1).astype(float)
        return np.asarray(
            np.einsum("rp,pc->rc", flat, self.lp.rows[:, first:]) - self.lp.limits[first:]
        )

    def adding(self, slopes: Floats, levels: Floats, draws: int) -> "Cuts":
        """With the cuts W ≥ levels + slopes[pair, cut] · Y as well."""
        rows = np.hstack([self.lp.rows, slopes / self.unit])
        limits = np.append(self.lp.limits, -levels / self.unit)
        sizes = np.append(self.draws, np.full(len(levels), draws))
        return replace(self, lp=self.lp._replace(rows=rows, limits=limits), draws=sizes)

    def keeping(self, cuts: Bools) -> "Cuts":
        """With these cuts alone, and W ≥ 0."""
        cuts = np.r_[True, cuts[1:]]
        kept = np.r_[np.ones(len(self.lp.exact), dtype=bool), cuts]
        rows = np.ascontiguousarray(self.lp.rows[:, kept])
        lp = self.lp._replace(rows=rows, limits=self.lp.limits[kept])
        return replace(self, lp=lp, warm=cut_lp.new_work(lp).basis, draws=self.draws[cuts])

    def sample(self, populations: Ints) -> Sampled:
        """Solve at each of `populations[sample, draw]`."""
        work, tree = cut_lp.new_work(self.lp), cut_lp.new_branches(1)
        slopes, means = np.zeros(populations.shape[::2]), np.empty(len(populations))
        cut_lp.mean_cuts(self.lp, tree, self.reach, populations, work, slopes, means)
        losses = self.unit * (means + self.constant)
        return Sampled(losses, self.unit * slopes, work.basis, int(work.effort[0]))

    def decide(self, problem: Problem, epoch: int, counts: Ints, node_limit: int) -> Decided:
        """The best whole actions for each of `counts[replica]`."""
        rows, inverse = distinct(counts)
        rules, work = problem.rules(epoch), cut_lp.new_work(self.lp)
        actions = np.empty((len(rows), *rules.allowed.shape), dtype=np.int64)
        verdicts, tree = np.empty(len(rows), dtype=np.int64), cut_lp.new_branches(node_limit)
        search = branching.new_search(work, self.lp.actions, node_limit, self.constant, GOOD_ENOUGH)
        branching.search_all(
            self.lp, rules, tree, search, self.warm, counts[rows], work, actions, verdicts
        )
        if len(lost := np.flatnonzero(verdicts == branching.NOT_FOUND)):  # exact budgets are hard
            spare, own = Block(problem, len(lost)), counts[rows[lost]]
            actions[lost] = round_steps("floor", spare, epoch, own, spare.resolve(epoch, own)[:, 0])
        return Decided(actions[inverse], verdicts[inverse] != branching.SOLVED, int(work.effort[0]))


def without_cuts(problem: Problem) -> list[Cuts]:
    """Each epoch from the problem's on, with W = 0."""
    arm, root, result = problem.arm, problem.root, []
    reach, rng = np.flatnonzero(problem.start), np.random.default_rng(0)
    acting = np.arange(arm.states * arm.actions) % arm.actions > 0
    for t, epoch in enumerate(range(problem.epoch, problem.model.horizon)):
        unit, costs = float(arm.reward_scale[epoch]), arm.costs[arm.cost_layer[epoch]]
        prices = root.prices[t] * arm.cost_scale[epoch] / unit
        limits = problem.n * arm.budgets[epoch]
        loss = root.reduced_costs[t].ravel() / unit - (prices[:, None] * costs).sum(axis=0)
        lp = cut_lp.CutLP(
            loss=loss + cut_lp.PERTURBATION * rng.uniform(0.5, 1, len(loss)) * acting,
            rows=np.ascontiguousarray(np.pad(costs.T, ((0, 0), (0, 1)))),
            limits=np.append(limits, 0.0),
            exact=arm.exact[epoch].copy(),
            tolerance=problem.rules(epoch).snap,
            actions=arm.actions,
        )
        constant, cold = float((prices * limits).sum()), cut_lp.new_work(lp).basis
        result.append(Cuts(lp, constant, unit, reach, cold, np.zeros(1, dtype=np.int64)))
        reach = reached(problem.model.at(epoch), reach)
    return result
