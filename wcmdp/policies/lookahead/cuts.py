"""Each epoch's *stage problem*: its own losses, and Benders cuts on the loss to go.

Losses are the root relaxation's, in arms, and divided by the epoch's reward scale:

    L_t(x, B) = min over Y of  reduced_costs · Y + prices · slack + penalties(Y) + W_t(φ(Y), B′)

W_t(m, B′) stands for the expected L_{t+1} of a next population whose mean is m, with the balance
B′. That is B plus the budgets less their use, so a balance only shifts the limits of the LP's rows.

The penalties are the targets'. Where the states alone decide them, training adds them to the cuts
of the epoch before. For the others, each cut has a row for each set of targets that may be missed,
with that set's penalties added. The highest of these rows is that of the set which is missed.
"""

from dataclasses import dataclass, fields, replace
from itertools import product
from typing import NamedTuple

import numpy as np

from wcmdp.arm import worth_of_slack
from wcmdp.arrays import Bools, Floats, Ints
from wcmdp.decisions.block import Block
from wcmdp.decisions.rounding import round_steps
from wcmdp.kernels.cuts import branch_and_bound, cut_lp
from wcmdp.kernels.cuts.sample_average import Averages, average_solves
from wcmdp.lp.problem import Problem
from wcmdp.model.graph import reached

RELATIVE_GAP = 0.01  # of the loss to go: the cuts themselves are no more exact than this


class SampleMeans(NamedTuple):
    """The means of L and of its slopes over each sample of populations, in units of reward."""

    losses: Floats  # [sample], without the penalties that the states alone decide
    slopes: Floats  # [sample, state]
    balance_slopes: Floats  # [sample, resource]
    basis: cut_lp.Basis  # of the last solve
    multiplications: int


class Decision(NamedTuple):
    """The result of a search for whole actions."""

    actions: Ints  # [replica, state, action]
    cut_short: Bools  # [replica]
    multiplications: int


class Penalties(NamedTuple):
    """Penalties of the form max(slopes · arms − limit, 0)."""

    slopes: Floats  # [state or pair, penalty]
    limits: Floats  # [penalty]


@dataclass(frozen=True, eq=False)
class StageProblem:
    """One epoch's problem. It is never changed, so any block can share it."""

    lp: cut_lp.CutLP
    limit_per_balance: Floats  # [row, resource], what a unit of balance adds to each limit
    constant: float  # prices · limits, which the LP's objective leaves out
    constant_per_balance: Floats  # [resource], what a unit of balance adds to that
    state_penalties: Penalties  # of each target that the states alone decide
    set_penalties: Penalties  # the sum over each set of the other targets, from the empty one on
    reward_scale: float
    reachable: Ints  # the states that can hold arms
    warm_start: cut_lp.Basis  # that each search starts from
    draws: Ints  # [cut], how many each rests on

    def __setstate__(self, state: dict[str, object]) -> None:
        """Take a pickle's values by position, since release 0.3 gave the fields other names."""
        names = [field.name for field in fields(self)]
        self.__dict__.update(zip(names, state.values(), strict=True))

    @property
    def rows_per_cut(self) -> int:
        return len(self.set_penalties.limits)

    def covers(self, counts: Ints, balances: Floats) -> Bools:
        """Return whether each population [replica, state] is one that the model allows for."""
        return counts[:, self.reachable].sum(axis=1) == counts.sum(axis=1)

    def limits(self, balances: Floats) -> Floats:
        """Return the LP's limits [replica, row] at these balances [replica, resource]."""
        shifts = np.einsum("rj,cj->rc", balances, self.limit_per_balance)
        return np.asarray(self.lp.limits + shifts)

    def cut_values(self, actions: Ints, balances: Floats) -> Floats:
        """Return each cut's bound on W after these actions, [replica, cut]."""
        without_penalties = slice(len(self.lp.exact), None, self.rows_per_cut)
        by_pair = actions.reshape(len(actions), -1).astype(float)
        use = np.einsum("rp,pc->rc", by_pair, self.lp.rows[:, without_penalties])
        return np.asarray(use - self.limits(balances)[:, without_penalties])

    def with_cuts(
        self, slopes: Floats, intercepts: Floats, balance_slopes: Floats, draws: int
    ) -> "StageProblem":
        """Return the problem with more cuts, in units of reward, that each rest on `draws` draws.

        They are W ≥ intercepts[cut] + slopes[pair, cut] · Y + balance_slopes[cut, resource] · B.
        """
        scale = self.reward_scale
        rows = slopes[:, :, None] / scale + self.set_penalties.slopes[:, None]  # [pair, cut, set]
        limits = -intercepts[:, None] / scale + self.set_penalties.limits  # [cut, set]
        limit_per_balance = np.repeat(-balance_slopes / scale, self.rows_per_cut, axis=0)
        lp = self.lp._replace(
            rows=np.hstack([self.lp.rows, rows.reshape(len(rows), -1)]),
            limits=np.append(self.lp.limits, limits),
        )
        return replace(
            self,
            lp=lp,
            limit_per_balance=np.vstack([self.limit_per_balance, limit_per_balance]),
            draws=np.append(self.draws, np.full(len(intercepts), draws)),
        )

    def with_only(self, cuts: Ints) -> "StageProblem":
        """Return the problem with only the cuts of these indices, and the first, W ≥ 0."""
        cut_stays = np.zeros(len(self.draws), dtype=bool)
        cut_stays[0] = True
        cut_stays[cuts] = True
        budget_stays = np.ones(len(self.lp.exact), dtype=bool)
        row_stays = np.concatenate([budget_stays, cut_stays.repeat(self.rows_per_cut)])
        lp = self.lp._replace(
            rows=np.ascontiguousarray(self.lp.rows[:, row_stays]), limits=self.lp.limits[row_stays]
        )
        return replace(
            self,
            lp=lp,
            limit_per_balance=self.limit_per_balance[row_stays],
            warm_start=cut_lp.new_basis(lp),  # the rows have new numbers
            draws=self.draws[cut_stays],
        )

    def sample_means(self, populations: Ints, balances: Floats) -> SampleMeans:
        """Solve the LP at each of `populations` [sample, draw, state], at its sample's balances."""
        samples, _, states = populations.shape
        limits = self.limits(balances)
        work = cut_lp.new_work(self.lp)
        tree = cut_lp.new_branches(1)
        averages = Averages(np.empty(samples), np.zeros((samples, states)), np.zeros_like(limits))
        average_solves(self.lp, tree, self.reachable, populations, limits, work, averages)

        for_balances = (balances * self.constant_per_balance).sum(axis=1)
        losses = averages.optima + self.constant + for_balances
        saved_per_balance = np.einsum("ic,cj->ij", averages.duals, self.limit_per_balance)
        balance_slopes = self.constant_per_balance - saved_per_balance
        return SampleMeans(
            losses=self.reward_scale * losses,
            slopes=self.reward_scale * averages.slopes,
            balance_slopes=self.reward_scale * balance_slopes,
            basis=work.basis,
            multiplications=int(work.multiplications[0]),
        )

    def decide(self, block: Block, epoch: int, counts: Ints, node_limit: int) -> Decision:
        """Find the best whole actions for each population [replica, state], by branch and bound."""
        replicas, case_of_replica = block.distinct(counts)
        counts = counts[replicas]
        rules = block.rules(epoch).among(replicas)
        limits = self.limits(block.balances[replicas])
        work = cut_lp.new_work(self.lp)
        tree = cut_lp.new_branches(node_limit)
        search = branch_and_bound.new_search(
            work, self.lp.actions, node_limit, self.constant, RELATIVE_GAP
        )
        actions = np.empty((len(counts), *rules.allowed.shape), dtype=np.int64)
        statuses = np.empty(len(counts), dtype=np.int64)
        branch_and_bound.search_all(
            self.lp, rules, tree, search, self.warm_start, counts, limits, work, actions, statuses
        )

        # With exact budgets, a search may end before it finds any feasible action.
        failed = np.flatnonzero(statuses == branch_and_bound.NOT_FOUND)
        if len(failed):
            spare = block.spare(replicas[failed])
            steps = spare.resolve(epoch, counts[failed])[:, 0]
            actions[failed] = round_steps("floor", spare, epoch, counts[failed], steps)
        return Decision(
            actions=actions[case_of_replica],
            cut_short=statuses[case_of_replica] != branch_and_bound.SOLVED,
            multiplications=int(work.multiplications[0]),
        )


# A policy that release 0.3 trained and pickled has these classes under the names on the left.
Cuts = StageProblem
Fines = Penalties


def stages_without_cuts(problem: Problem) -> list[StageProblem]:
    """Return the stage problem of each epoch from the problem's on, with W = 0."""
    slack_prices = worth_of_slack(problem.arm, problem.guide.prices)
    rng = np.random.default_rng(0)
    reachable = np.flatnonzero(problem.model.initial)
    stages = []
    for epoch, prices in enumerate(slack_prices, problem.epoch):
        stages.append(_stage_without_cuts(problem, epoch, prices, reachable, rng))
        reachable = reached(problem.model.at(epoch), reachable)
    return stages


def _stage_without_cuts(
    problem: Problem, epoch: int, slack_prices: Floats, reachable: Ints, rng: np.random.Generator
) -> StageProblem:
    arm = problem.arm
    reward_scale = float(arm.reward_scale[epoch])
    prices = slack_prices / reward_scale
    costs = arm.costs[arm.cost_layer[epoch]]
    limits = problem.n * arm.budgets[epoch]
    resources = slice(arm.first_target)  # the model's own, without the targets

    # prices · slack is the constant prices · limits, less the price of what each arm uses.
    reduced_costs = problem.root.reduced_costs[epoch - problem.epoch].ravel() / reward_scale
    loss = reduced_costs - (prices[:, None] * costs).sum(axis=0)
    is_active = np.arange(len(loss)) % arm.actions > 0  # so a tie goes to resting
    perturbation = cut_lp.PERTURBATION * rng.uniform(0.5, 1, len(loss)) * is_active
    state_penalties, set_penalties = _penalties(problem, epoch, reward_scale)
    lp = cut_lp.CutLP(
        loss=loss + perturbation,
        rows=np.ascontiguousarray(np.hstack([costs[resources].T, set_penalties.slopes])),
        limits=np.append(limits[resources], set_penalties.limits),
        exact=arm.exact[epoch, resources].copy(),
        tolerance=problem.rules(epoch).snap,
        actions=arm.actions,
    )
    budget_per_balance = arm.carried[resources] / arm.cost_scale[epoch, resources]
    return StageProblem(
        lp=lp,
        limit_per_balance=np.eye(len(lp.limits), len(budget_per_balance)) * budget_per_balance,
        constant=float((prices * limits).sum()),
        constant_per_balance=prices[resources] * budget_per_balance,
        state_penalties=state_penalties,
        set_penalties=set_penalties,
        reward_scale=reward_scale,
        reachable=reachable,
        warm_start=cut_lp.new_basis(lp),
        draws=np.zeros(1, dtype=np.int64),
    )


def _penalties(problem: Problem, epoch: int, reward_scale: float) -> tuple[Penalties, Penalties]:
    """Return a stage problem's `state_penalties` and its `set_penalties`."""
    caps = problem.model.caps
    in_force = caps.in_force(epoch)
    per_unit = caps.penalties[epoch] / reward_scale
    slopes = per_unit * np.moveaxis(caps.measures, 0, -1)  # [state, action, target]
    limits = per_unit * problem.n * np.where(in_force, caps.levels[epoch], 0.0)

    by_state = in_force & ~caps.by_action
    state_penalties = Penalties(slopes[:, 0, by_state], limits[by_state])

    by_action = in_force & caps.by_action
    sets = np.array(list(product((0.0, 1.0), repeat=by_action.sum())))  # [set, target]
    set_slopes = np.einsum("sak,ck->sac", slopes[:, :, by_action], sets).reshape(-1, len(sets))
    set_limits = (sets * limits[by_action]).sum(axis=1)
    return state_penalties, Penalties(set_slopes, set_limits)
