"""Among equally good orders, those that are nearest to earlier ones.

The *worth* of some orders is this epoch's reward, plus the relaxation's value from where they are
expected to lead. It is concave in the numbers of arms that take each action, so each solve gives a
plane that lies above it. An integer program keeps as many earlier orders as those planes allow.
A solve then checks its answer, and if that is worth too little, adds the plane that rules it out.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from wcmdp.arrays import Bools, Floats, Ints
from wcmdp.controller.gains import gains_of
from wcmdp.controller.outlook import plan_ahead
from wcmdp.controller.request import Request
from wcmdp.decisions.rounding import meets_budgets
from wcmdp.limits import CERTIFICATE
from wcmdp.lp.problem import Problem
from wcmdp.lp.relaxation import Relaxation
from wcmdp.solvers import solve_integer
from wcmdp.solvers.general.program import Program

# Orders are as good as the policy's if they lose less than this share of what its actions gain.
# Without some such share, arms of different sizes could hardly ever fill a budget just as well.
EQUALLY_GOOD = 1e-4
ROUNDS = 8  # of a search and a solve; if none passes, the policy's numbers of arms stay
NODES = 500  # of each search
MOVABLE_STATES = 3000  # the others keep the policy's actions


class _Plane(NamedTuple):
    """The worth of any actions x is at most worth + slopes · (x − actions)."""

    actions: Ints  # [state, action], of the free arms
    worth: float
    slopes: Floats  # [state, action]


def nearest_equally_good(
    request: Request, problem: Problem, plan: Relaxation, chosen: Ints
) -> Ints:
    """Return the free arms' actions [state, action]: the policy's `chosen`, or nearer ones.

    `problem` has all arms, and `plan` is its relaxation with the held arms' actions fixed.
    """
    earlier = request.earlier_counts()
    if _n_kept(chosen, earlier) == earlier.sum():
        return chosen
    judge = _Judge(problem, request.held_counts())
    planes = [judge.plane_at(chosen), judge.plane_of_plan(plan, chosen)]
    worth, bound = planes[0].worth, problem.n * plan.value
    gains = gains_of(request, problem.model, plan).gross
    gained = np.abs(gains[:, 1:], where=chosen[:, 1:] > 0, out=np.zeros(gains[:, 1:].shape))
    tolerance = EQUALLY_GOOD * (chosen[:, 1:] * gained).sum() + CERTIFICATE * abs(bound)

    # An action whose reduced cost alone would use up all that may be lost needs no variable.
    reduced_costs = plan.reduced_costs[0]
    is_candidate = (chosen > 0) | (reduced_costs <= bound - worth + tolerance)
    states = _movable_states(is_candidate, reduced_costs, chosen, earlier)
    if not len(states):
        return chosen
    search = _Search(judge, chosen, earlier, states, is_candidate[states])
    for _ in range(ROUNDS):
        # To ask for more than will be accepted lets the rounds end before the planes are exact.
        proposal = search.best_under(planes, least_worth=worth - tolerance / 2)
        if _n_kept(proposal, earlier) <= _n_kept(chosen, earlier) or not judge.can_pay(proposal):
            break
        planes.append(judge.plane_at(proposal))
        if planes[-1].worth >= worth - tolerance:
            return proposal
    return chosen


def _n_kept(actions: Ints, earlier: Ints) -> int:
    return int(np.minimum(actions, earlier).sum())


def _movable_states(
    is_candidate: Bools, reduced_costs: Floats, chosen: Ints, earlier: Ints
) -> Ints:
    """Return the states whose arms have a choice. Those with a change to undo go first."""
    states = np.flatnonzero(chosen.any(axis=1) & (is_candidate.sum(axis=1) > 1))
    is_unchanged = (chosen[states] >= earlier[states]).all(axis=1)
    second_least = np.sort(reduced_costs[states], axis=1)[:, 1:2].ravel()
    return np.sort(states[np.lexsort((second_least, is_unchanged))[:MOVABLE_STATES]])


@dataclass(frozen=True)
class _Judge:
    """What actions of the free arms cost and are worth, together with those of the held arms."""

    problem: Problem
    held: Ints  # [state, action]

    def unspent(self, actions: Ints) -> Floats:
        rules = self.problem.rules(self.problem.epoch)
        return np.asarray(rules.limits - (rules.costs * (actions + self.held)).sum(axis=(1, 2)))

    def can_pay(self, actions: Ints) -> bool:
        rules = self.problem.rules(self.problem.epoch)
        return bool(meets_budgets(rules, (actions + self.held)[None])[0])

    def plane_at(self, actions: Ints) -> _Plane:
        """Return the plane that touches the worth at these actions."""
        model, n, epoch = self.problem.model, self.problem.n, self.problem.epoch
        data = model.at(epoch)
        all_actions = actions + self.held
        caps = model.caps
        excess = (caps.measures * all_actions).sum(axis=(1, 2)) - n * caps.levels[epoch]
        penalties = caps.penalties[epoch] * (excess > 0)
        worth = (all_actions * data.rewards).sum() - penalties @ np.maximum(excess, 0.0)
        slopes = data.rewards - np.tensordot(penalties, caps.measures, 1)
        if epoch + 1 < model.horizon:
            balances = np.maximum(self.unspent(actions), 0.0) * model.carry
            later = plan_ahead(model, epoch, all_actions, balances, self.problem.solver_name)
            worth += n * later.value
            slopes += (data.transitions @ later.state_values[0]).reshape(slopes.shape)
            slopes -= np.tensordot(later.prices[0] * model.carry, data.costs, 1)
        return _Plane(actions, float(worth), slopes)

    def plane_of_plan(self, plan: Relaxation, actions: Ints) -> _Plane:
        """Return the plan's value, less reduced costs and what unspent budgets lose."""
        model = self.problem.model
        next_prices = plan.prices[1:2].sum(axis=0)  # 0 if there is no next epoch
        slack_prices = plan.prices[0] - next_prices * model.carry
        reduced_costs = np.nan_to_num(plan.reduced_costs[0], posinf=0.0)
        loss = (actions * reduced_costs).sum() + slack_prices @ self.unspent(actions)
        slopes = np.tensordot(slack_prices, model.at(plan.epoch).costs, 1) - reduced_costs
        return _Plane(actions, self.problem.n * plan.value - loss, slopes)


@dataclass(frozen=True)
class _Search:
    """The integer program. For each candidate pair it has the arms, and those of them that stay."""

    judge: _Judge
    chosen: Ints  # [state, action]
    earlier: Ints  # [state, action]
    states: Ints  # the movable ones
    is_candidate: Bools  # [movable state, action]

    def best_under(self, planes: list[_Plane], least_worth: float) -> Ints:
        """Return the actions that keep most, among those that no plane rules out."""
        places, actions = np.nonzero(self.is_candidate)
        pairs = self.states[places], actions
        program = self._program(places, pairs, planes, least_worth)
        hint = self.chosen[pairs].astype(float)
        point, _ = solve_integer(self.judge.problem.solver_name, program, hint, NODES)
        proposal = self.chosen.copy()
        if point is not None:
            proposal[pairs] = np.rint(point[: len(places)])
        return proposal

    def _program(
        self, places: Ints, pairs: tuple[Ints, Ints], planes: list[_Plane], least_worth: float
    ) -> Program:
        problem = self.judge.problem
        rules = problem.rules(problem.epoch)
        chosen = self.chosen[pairs]
        n_pairs = len(chosen)

        # Each of these rows limits a change from the policy's actions: its cost, or its loss.
        rows = [costs[pairs] for costs in rules.costs]
        room = np.maximum(self.judge.unspent(self.chosen), 0.0).tolist()
        for plane in planes:
            rows.append((plane.slopes[:, :1] - plane.slopes)[pairs])
            at_chosen = plane.worth + (plane.slopes * (self.chosen - plane.actions)).sum()
            room.append(max(at_chosen - least_worth, 0.0))
        matrix = np.array(rows)
        scale = np.abs(matrix).max(axis=1)
        scale[scale == 0] = 1.0
        upper = (matrix @ chosen + room) / scale
        lower = np.where(np.append(rules.exact, np.zeros(len(planes), bool)), upper, -np.inf)

        counts = self.chosen[self.states].sum(axis=1)
        by_state = sparse.coo_array((np.ones(n_pairs), (places, np.arange(n_pairs))))
        identity = sparse.eye_array(n_pairs)
        blocks = [
            [by_state, None],
            [sparse.coo_array(matrix / scale[:, None]), None],
            [-identity, identity],  # no more arms stay than take the action
        ]
        return Program(
            cost=np.repeat([0.0, -1.0], n_pairs),
            upper=np.concatenate([counts[places], self.earlier[pairs]]).astype(float),
            matrix=sparse.block_array(blocks, format="csr"),
            row_lower=np.concatenate([counts, lower, np.full(n_pairs, -np.inf)]),
            row_upper=np.concatenate([counts, upper, np.zeros(n_pairs)]),
            integers=2 * n_pairs,
        )
