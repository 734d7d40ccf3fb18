"""The chance that real arms meet their targets in every epoch, and the total that a chance takes.

The present epoch is played on the arms themselves, with their commitments, bars and uncertain
states. Each replica draws where every arm lands. From there on the policy is simulated on
stand-ins, since one type for each arm would take a second for every replica.

A target that the present states alone decide counts from the next epoch on.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from wcmdp.arrays import Bools, Floats, Ints
from wcmdp.budgeting.search import Range, ample_budget, least_with_chance
from wcmdp.budgeting.trials import Simulated
from wcmdp.controller.quick_knapsack import QuickKnapsack
from wcmdp.controller.request import Request
from wcmdp.controller.stand_ins import StandIns, as_own_states, stand_ins_for
from wcmdp.decisions.block import Block
from wcmdp.decisions.policy import Policy
from wcmdp.environments.interface import Environment
from wcmdp.environments.model import ModelEnvironment
from wcmdp.environments.unseen_states import with_unseen_states
from wcmdp.environments.world import World
from wcmdp.lp.problem import Problem
from wcmdp.lp.relaxation import relax
from wcmdp.lp.targets import with_penalties
from wcmdp.model import replace_unchecked
from wcmdp.model.beliefs import of_true_states
from wcmdp.model.budgets import beside_exact, with_balances
from wcmdp.model.targets import past
from wcmdp.model.transforms.uncertain import laws_of_states
from wcmdp.policies.lp_update import LPUpdate

# Each replica has a generator for each of these, apart from its stream in the simulation.
PRESENT_STATES, LANDINGS = range(2)
NODES_WITH_GIANTS = 20  # of a search among stand-ins; more take longer, and hardly move a chance


@dataclass(frozen=True)
class Prospects:
    """What `Orders` needs to tell a chance. Nothing is simulated until it is asked for."""

    request: Request
    decide: Callable[[Request], Ints]  # the controller's actions [arm], for other totals
    policy: Policy
    seed: int
    solver: str

    def chance(self, actions: Ints, replicas: int) -> float:
        """Return the share of replicas that always meet the targets, after these actions."""
        return float(_AfterOrders(self, self.request, actions).met(0, replicas).mean())

    def least_total(self, resource: int, chance: float, on_average: float) -> float:
        """Return the least total that gives this chance. The search starts from `on_average`."""
        request = self.request
        model = request.arms.model
        n = len(request.states)
        committed = (model.at(request.epoch).costs[resource] * request.held_counts()).sum()
        debt = max(float(committed - request.balances[resource]), 0.0)
        lowest = debt + n * beside_exact(model, resource, request.epoch)
        totals = Range(lowest, on_average, n * ample_budget(model, resource))

        def trial_at(total: float) -> _AfterOrders:
            budgets = np.array(model.budgets)
            budgets[..., resource] = total / n
            arms = request.arms._replace(model=replace_unchecked(model, budgets=budgets))
            funded = replace(request, arms=arms, earlier=None, margins=None)
            return _AfterOrders(self, funded, self.decide(funded), total >= on_average)

        return least_with_chance(trial_at, chance, totals, n)

    @cached_property
    def stand_ins(self) -> StandIns:
        request = self.request
        model = with_penalties(request.placement.model)
        states = request.placement.states[request.placement.is_present]
        types = model.slices.owners[states] if model.types else np.zeros_like(states)
        return stand_ins_for(model, types, request.weights, request.sizes)

    def policy_for(self, problem: Problem) -> Policy:
        """Return the policy for this problem of the stand-ins."""
        policy = self.policy
        if not isinstance(policy, LPUpdate):
            return policy
        policy = replace(policy, selective=False)  # no one plan fits all starts, to be adapted
        model = problem.model
        has_classes = model.types != self.request.placement.model.types
        if not has_classes or policy.rounding != "knapsack" or model.exact.any():
            return policy
        # A plan may pay for part of an arm that no epoch can afford. Unless that money is kept,
        # it takes the deep search to find other work for it.
        rules = problem.rules(problem.epochs[-1])
        has_giants = rules.costs.max(axis=(1, 2)) > rules.limits
        if (has_giants & np.logical_not(model.carry)).any():
            return replace(policy, node_limit=min(policy.node_limit, NODES_WITH_GIANTS))
        return QuickKnapsack(node_limit=policy.node_limit, margin=policy.margin)

    @cached_property
    def own_states(self) -> sparse.csr_array:
        """The chances [state of the base model, state of the controller's] that stand for it."""
        request = self.request
        if request.base_laws is None:
            return sparse.csr_array(sparse.identity(request.base_model.n_states))
        return as_own_states(request.placement.model, request.base_model, request.base_laws)


class _Lottery:
    """Draws a column for each row of a matrix of chances."""

    def __init__(self, rows: sparse.csr_array) -> None:
        self._rows = rows
        self._ends = rows.data.cumsum()
        self._starts = np.append(0.0, self._ends)[rows.indptr[:-1]]

    def draw(self, rng: np.random.Generator) -> Ints:
        entries = np.searchsorted(self._ends, self._starts + rng.random(len(self._starts)), "right")
        return np.asarray(self._rows.indices[np.minimum(entries, self._rows.indptr[1:] - 1)])


class _Landed(World):
    """Stand-ins that start where the real arms land, which is another place in each replica."""

    def __init__(self, stand_ins: StandIns, moves: sparse.csr_array) -> None:
        self._stand_ins = stand_ins
        self._moves = _Lottery(moves)

    def start(self, block: Block, seed: int, first: int) -> Environment:
        environment = ModelEnvironment(block, block.problem)
        for row in range(block.size):
            rng = np.random.default_rng([seed, first + row, LANDINGS])
            environment.counts[row] = self._stand_ins.counts(self._moves.draw(rng), rng)
        return with_unseen_states(environment)


class _AfterOrders:
    """The trial that begins with these actions. `is_enough` if a plan could meet the targets."""

    def __init__(
        self, prospects: Prospects, request: Request, actions: Ints, is_enough: bool = False
    ) -> None:
        self._is_enough = is_enough
        self._prospects = prospects
        self._request = request
        self._actions = actions
        self._states = request.arms.origin[request.states]  # [arm], in the base model
        is_last = request.epoch + 1 == request.base_model.horizon
        self._later = None if is_last else self._later_epochs()

    def met(self, first: int, count: int) -> Bools:
        met = self._met_now(range(first, first + count))
        if self._later is not None and met.any():
            met &= self._later.met(first, count)
        return met

    def prefers_to_pay(self) -> bool:
        if not self._is_enough:
            return False
        model = self._request.model
        excess = relax(model, epoch=self._request.epoch, solver=self._prospects.solver).excess
        if excess[1:].any() or excess[0, model.caps.by_action].any():
            return True
        return self._later is not None and self._later.prefers_to_pay()

    def _met_now(self, replicas: range) -> Bools:
        """Judge the targets that this epoch's actions can change, on the true states."""
        request = self._request
        model = request.placement.model
        true_targets = of_true_states(model).targets
        met = np.ones(len(replicas), bool)
        for name, target in request.base_model.targets.items():
            if not target.by_action or target.start > request.epoch:
                continue
            if name in true_targets:
                measure = true_targets[name].measure
                laws = laws_of_states(model) if request.base_laws is None else request.base_laws
                lottery = _Lottery(laws[self._states])
                seeds = ([self._prospects.seed, replica, PRESENT_STATES] for replica in replicas)
                populations = (lottery.draw(np.random.default_rng(seed)) for seed in seeds)
            else:
                measure = target.measure
                populations = (self._states for _ in replicas)
            shares = request.weights / request.weights.sum()
            means = np.array([shares @ measure[states, self._actions] for states in populations])
            level = np.broadcast_to(target.level, model.horizon)[request.epoch]
            excess = past(means, level, np.abs(measure).max())
            met &= excess <= 0 if target.side == "at_most" else excess >= 0
        return met

    def _later_epochs(self) -> Simulated:
        prospects = self._prospects
        stand_ins = prospects.stand_ins
        epoch = self._request.epoch
        moves = self._moves()
        entries = moves.tocoo()
        places = entries.col + stand_ins.shifts[entries.row]
        parts = entries.data * stand_ins.parts[entries.row]
        initial = np.bincount(places, parts, stand_ins.model.n_states) / stand_ins.n

        budgets = self._request.arms.model.budgets * len(self._states) / stand_ins.n
        model = replace_unchecked(stand_ins.model, initial=initial, budgets=budgets)
        model = with_balances(model, epoch + 1, self._balances() / stand_ins.n)
        problem = Problem(model, stand_ins.n, prospects.solver, epoch=epoch + 1)
        return Simulated(
            problem, prospects.policy_for(problem), prospects.seed, _Landed(stand_ins, moves)
        )

    def _moves(self) -> sparse.csr_array:
        """Return the chances [arm, next state], over the states of the controller's model."""
        request = self._request
        transitions = request.base_model.at(request.epoch).transitions
        rows = transitions[self._states * request.base_model.n_actions + self._actions]
        return sparse.csr_array(rows @ self._prospects.own_states)

    def _balances(self) -> Floats:
        """Return what these actions leave to the next epoch [resource]."""
        request = self._request
        data = request.model.at(request.epoch)
        spent = data.costs[:, request.states, self._actions].sum(axis=1)
        unspent = np.maximum(len(self._states) * data.budgets - spent, 0.0)
        return np.asarray(unspent * request.base_model.carry)
