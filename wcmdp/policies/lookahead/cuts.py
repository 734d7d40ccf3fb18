"""Each epoch's problem, with cuts on the loss to go.

Losses are the root relaxation's, in arms, and divided by the epoch's reward scale:

    L_t(x, B) = min over Y of  reduced_costs · Y + prices · slack + fines(Y) + W_t(φ(Y), B′)

W_t(m, B′) stands for the expected L_{t+1} of a next population whose mean is m, with the balance
B′. That is B plus the budgets less their use, so a balance only shifts the limits of the LP's rows.

The fines are the targets' penalties. Where the states alone decide them, training adds them to
the cuts before. For the others, each cut stands once for each set of targets that may be missed.
"""

from dataclasses import dataclass, replace
from itertools import product
from typing import NamedTuple

import numpy as np

from wcmdp.arm import worth_of_slack
from wcmdp.arrays import Bools, Floats, Ints
from wcmdp.decisions.block import Block
from wcmdp.decisions.rounding import round_steps
from wcmdp.kernels.cuts import branching, cut_lp
from wcmdp.kernels.cuts.means import Means, mean_cuts
from wcmdp.lp.problem import Problem
from wcmdp.model.graph import reached

GOOD_ENOUGH = 0.01  # of the loss to go: the cuts themselves are no more exact than this


class Sampled(NamedTuple):
    losses: Floats  # [sample], the mean of L, but for the fines of the states
    slopes: Floats  # [sample, state]
    balance_slopes: Floats  # [sample, resource]
    basis: cut_lp.Basis
    effort: int


class Decided(NamedTuple):
    actions: Ints  # [replica, state, action]
    cut_short: Bools  # [replica]
    effort: int


class Fines(NamedTuple):
    """Each is max(slopes · arms − limit, 0)."""

    slopes: Floats  # [state or pair, fine]
    limits: Floats  # [fine]


@dataclass(frozen=True, eq=False)
class Cuts:
    """One epoch's problem. It is never changed, so any block can share it."""

    lp: cut_lp.CutLP
    lift: Floats  # [row, resource], what a unit of balance adds to each limit
    constant: float  # prices · limits, which the LP's objective leaves out
    idle: Floats  # [resource], what a unit of balance adds to that
    of_states: Fines
    missed: Fines  # the sum of each set of the others, from the empty one on
    unit: float
    reach: Ints  # the states that can hold arms
    warm: cut_lp.Basis  # that each solve starts from
    draws: Ints  # [cut], how many each rests on

    def covers(self, counts: Ints, balances: Floats) -> Bools:
        """Whether each population is one that the model allows for."""
        return counts[:, self.reach].sum(axis=1) == counts.sum(axis=1)

    def limits(self, balances: Floats) -> Floats:
        """[replica, row]"""
        return np.asarray(self.lp.limits + np.einsum("rj,cj->rc", balances, self.lift))

    def ahead(self, actions: Ints, balances: Floats) -> Floats:
        """[population, cut]: what each cut says of the loss after these actions."""
        own = slice(len(self.lp.exact), None, len(self.missed.limits))
        flat = actions.reshape(len(actions), -1).astype(float)
        heights = np.einsum("rp,pc->rc", flat, self.lp.rows[:, own])
        return np.asarray(heights - self.limits(balances)[:, own])

    def adding(self, slopes: Floats, levels: Floats, by_balance: Floats, draws: int) -> "Cuts":
        """With the cuts W ≥ levels + slopes[pair, cut] · Y + by_balance[cut, resource] · B too."""
        rows = slopes[:, :, None] / self.unit + self.missed.slopes[:, None]
        limits = -levels[:, None] / self.unit + self.missed.limits
        lift = np.repeat(-by_balance / self.unit, len(self.missed.limits), axis=0)
        lp = self.lp._replace(
            rows=np.hstack([self.lp.rows, rows.reshape(len(rows), -1)]),
            limits=np.append(self.lp.limits, limits),
        )
        sizes = np.append(self.draws, np.full(len(levels), draws))
        return replace(self, lp=lp, lift=np.vstack([self.lift, lift]), draws=sizes)

    def keeping(self, cuts: Bools) -> "Cuts":
        """With these cuts alone, and W ≥ 0."""
        cuts = np.r_[True, cuts[1:]]
        kept = np.r_[np.ones(len(self.lp.exact), dtype=bool), cuts.repeat(len(self.missed.limits))]
        rows = np.ascontiguousarray(self.lp.rows[:, kept])
        lp = self.lp._replace(rows=rows, limits=self.lp.limits[kept])
        cold = cut_lp.new_work(lp).basis
        return replace(self, lp=lp, lift=self.lift[kept], warm=cold, draws=self.draws[cuts])

    def sample(self, populations: Ints, balances: Floats) -> Sampled:
        """Solve at each of `populations[sample, draw]`, with `balances[sample]`."""
        work, tree, limits = cut_lp.new_work(self.lp), cut_lp.new_branches(1), self.limits(balances)
        means = Means(np.empty(len(limits)), np.zeros(populations.shape[::2]), 0 * limits)
        mean_cuts(self.lp, tree, self.reach, populations, limits, work, means)
        losses = means.optima + self.constant + (balances * self.idle).sum(axis=1)
        by_balance = self.idle - np.einsum("ic,cj->ij", means.duals, self.lift)
        unit, effort = self.unit, int(work.effort[0])
        return Sampled(unit * losses, unit * means.slopes, unit * by_balance, work.basis, effort)

    def decide(self, block: Block, epoch: int, counts: Ints, node_limit: int) -> Decided:
        """The best whole actions for each of `counts[replica]`."""
        rows, inverse = block.distinct(counts)
        rules, work = block.rules(epoch).among(rows), cut_lp.new_work(self.lp)
        actions = np.empty((len(rows), *rules.allowed.shape), dtype=np.int64)
        verdicts, tree = np.empty(len(rows), dtype=np.int64), cut_lp.new_branches(node_limit)
        search = branching.new_search(work, self.lp.actions, node_limit, self.constant, GOOD_ENOUGH)
        limits = self.limits(block.balances[rows])
        branching.search_all(
            self.lp, rules, tree, search, self.warm, counts[rows], limits, work, actions, verdicts
        )
        if len(lost := np.flatnonzero(verdicts == branching.NOT_FOUND)):  # exact budgets are hard
            spare, own = block.spare(rows[lost]), counts[rows[lost]]
            actions[lost] = round_steps("floor", spare, epoch, own, spare.resolve(epoch, own)[:, 0])
        return Decided(actions[inverse], verdicts[inverse] != branching.SOLVED, int(work.effort[0]))


def without_cuts(problem: Problem) -> list[Cuts]:
    """Each epoch from the problem's on, with W = 0."""
    arm, root, result = problem.arm, problem.root, []
    reach, rng = np.flatnonzero(problem.start), np.random.default_rng(0)
    acting, own = np.arange(arm.states * arm.actions) % arm.actions > 0, slice(arm.first_target)
    worth = worth_of_slack(arm, problem.guide.prices)
    for t, epoch in enumerate(range(problem.epoch, problem.model.horizon)):
        unit, costs = float(arm.reward_scale[epoch]), arm.costs[arm.cost_layer[epoch]]
        prices, limits = worth[t] / unit, problem.n * arm.budgets[epoch]
        loss = root.reduced_costs[t].ravel() / unit - (prices[:, None] * costs).sum(axis=0)
        of_states, missed = _fines(problem, epoch, unit)
        lp = cut_lp.CutLP(
            loss=loss + cut_lp.PERTURBATION * rng.uniform(0.5, 1, len(loss)) * acting,
            rows=np.ascontiguousarray(np.hstack([costs[own].T, missed.slopes])),
            limits=np.append(limits[own], missed.limits),
            exact=arm.exact[epoch, own].copy(),
            tolerance=problem.rules(epoch).snap,
            actions=arm.actions,
        )
        per_unit = arm.carried[own] / arm.cost_scale[epoch, own]
        cuts = Cuts(
            lp=lp,
            lift=np.eye(len(lp.limits), len(per_unit)) * per_unit,
            constant=float((prices * limits).sum()),
            idle=prices[own] * per_unit,
            of_states=of_states,
            missed=missed,
            unit=unit,
            reach=reach,
            warm=cut_lp.new_work(lp).basis,
            draws=np.zeros(1, dtype=np.int64),
        )
        result.append(cuts)
        reach = reached(problem.model.at(epoch), reach)
    return result


def _fines(problem: Problem, epoch: int, unit: float) -> tuple[Fines, Fines]:
    caps = problem.model.caps
    in_force, weights = caps.in_force(epoch), caps.penalties[epoch] / unit
    slopes = weights * np.moveaxis(caps.measures, 0, -1)
    limits = weights * problem.n * np.where(in_force, caps.levels[epoch], 0.0)
    fixed, free = in_force & ~caps.by_action, in_force & caps.by_action
    sets = np.array(list(product((0.0, 1.0), repeat=free.sum())))
    sums = np.einsum("sak,ck->sac", slopes[:, :, free], sets).reshape(-1, len(sets))
    return Fines(slopes[:, 0, fixed], limits[fixed]), Fines(sums, (sets * limits[free]).sum(axis=1))
