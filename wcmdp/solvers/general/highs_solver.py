"""The relaxation by HiGHS, from a warm start for each epoch that no earlier solve has changed.

Where the optimal path is unstable, a basis multiplies a disturbance at every epoch. Over hundreds
of epochs its solution overflows, and HiGHS's dual simplex then recurses until the process dies. So
on a long horizon it starts only from a basis that has been tried, and never from scratch if an
interior-point method will do.
"""

from typing import NamedTuple

import numpy as np
from highspy import Highs, HighsBasis, HighsBasisStatus, kHighsIInf

from wcmdp.arm import Arm, worth_of_slack
from wcmdp.arrays import Floats
from wcmdp.kernels.earnings import rescaled
from wcmdp.limits import MASS
from wcmdp.solvers.general.highs import INTERIOR_POINT, cold_solutions, load, run, solve_linear
from wcmdp.solvers.general.program import MAGNIFY, read_solution, relaxation_program, target_rows
from wcmdp.solvers.interface import (
    Answers,
    Balances,
    Guide,
    Solution,
    cases,
    duals,
    empty_answers,
    proven,
)
from wcmdp.solvers.long.interior import solve_interior

CACHE_COEFFICIENTS = 3_000_000  # to bound the memory: past this, other epochs' programs are dropped
SAFE_HORIZON = 40  # epochs, in which no solution overflows
LONG_HORIZON = 100  # from here, an interior-point method beats the simplex from scratch
UNSTABLE = 1e20  # a basis's infeasibility; HiGHS takes such a number for infinity
DEVEX_PRICING = 1  # the default's weights take a solve for each row before the first pivot


class _WarmStart(NamedTuple):
    highs: Highs  # holds the relaxation from one epoch on
    basis: HighsBasis | None  # optimal at the guide's population; None if there is no stable one


class HighsSolver:
    """HiGHS. With a guide, it keeps a program and a basis for each epoch."""

    def __init__(self, arm: Arm, guide: Guide | None = None) -> None:
        self.arm = arm
        self.guide = guide
        self._warm_starts: dict[int, _WarmStart] = {}  # by epoch

    def solve(self, epoch: int, starts: Floats, depth: int, balances: Balances = None) -> Answers:
        arm_from_epoch = self.arm.between(epoch)
        answers = empty_answers(arm_from_epoch, len(starts), depth)
        for i, arm, start in cases(arm_from_epoch, starts, balances):
            solution, handed_over = self._solve_one(arm, epoch, start)
            answers.put(i, solution)
            answers.handed_over[i] = handed_over
        return answers

    def _solve_one(self, arm: Arm, epoch: int, start: Floats) -> tuple[Solution, bool]:
        """Return a certified solution, and whether it came from `solve_interior`, not from HiGHS.

        HiGHS's interior-point method takes ten times as long as that. Only a first solve, which
        has no guide, can afford to try it first.
        """
        is_long = len(arm.rewards) > LONG_HORIZON
        solution = None
        if self.guide:
            solution = self._solve_warm(arm, epoch, start)
        elif is_long:
            solution = _solve_by_interior_point(arm, start)
        if solution is None and is_long:
            stand_in = solve_interior(arm, start)
            if stand_in is not None:
                return stand_in, True
            if self.guide:
                solution = _solve_by_interior_point(arm, start)
        if solution is None:
            solution = solve_cold(arm, start)
        return solution, False

    def _solve_warm(self, arm: Arm, epoch: int, start: Floats) -> Solution | None:
        if epoch not in self._warm_starts:
            coefficients = sum(warm.highs.getNumNz() for warm in self._warm_starts.values())
            if coefficients > CACHE_COEFFICIENTS:
                self._warm_starts.clear()
            self._warm_starts[epoch] = self._find_warm_start(epoch)
        warm = self._warm_starts[epoch]
        if warm.basis is None:
            return None
        _restart(warm.highs, warm.basis, arm, start)
        return _run_and_certify(warm.highs, arm, start)

    def _find_warm_start(self, epoch: int) -> _WarmStart:
        """Solve at the guide's population, from the basis that its solution suggests."""
        assert self.guide is not None
        arm = self.arm.between(epoch).with_balance(self.guide.balance(self.arm, epoch))
        shares = self.guide.shares(arm, epoch)
        program = relaxation_program(arm, shares)
        highs = load(program, simplex_dual_edge_weight_strategy=DEVEX_PRICING)

        crash_basis = _crash_basis(arm, self.guide.tail(epoch))
        if not _is_stable(highs, crash_basis, arm):
            return _WarmStart(highs, None)
        _restart(highs, crash_basis, arm, shares)
        if _run_and_certify(highs, arm, shares) is None:
            return _WarmStart(highs, None)
        optimal_basis = highs.getBasis()
        if not _is_stable(highs, optimal_basis, arm):
            return _WarmStart(highs, None)
        return _WarmStart(highs, optimal_basis)


def solve_cold(arm: Arm, start: Floats) -> Solution:
    """Return a certified solution, from the first of HiGHS's methods that gives one."""
    attempts = cold_solutions(relaxation_program(arm, start))
    while True:  # `attempts` raises an error once it has no more
        plan, prices = read_solution(arm, next(attempts))
        solution = proven(arm, start, plan, prices)
        if solution is not None:
            return solution
        # A huge reward that the plan does not collect may have drowned the others.
        rescaled_arm = rescaled(arm, plan)
        if rescaled_arm.reward_scale[0] < arm.reward_scale[0]:
            return solve_cold(rescaled_arm, start)


def _solve_by_interior_point(arm: Arm, start: Floats) -> Solution | None:
    highs = load(relaxation_program(arm, start), **INTERIOR_POINT)
    return _run_and_certify(highs, arm, start)


def _run_and_certify(highs: Highs, arm: Arm, start: Floats) -> Solution | None:
    solved = solve_linear(highs)
    if solved is None:
        return None
    plan, prices = read_solution(arm, solved)
    return proven(arm, start, plan, prices)


def _restart(highs: Highs, basis: HighsBasis, arm: Arm, start: Floats) -> None:
    """Give HiGHS a start, the arm's first carried budgets, and a basis to begin from."""
    highs.clearSolver()  # or its pricing weights would carry over from the last solve
    masses = MAGNIFY * start
    first_flow_rows = np.arange(len(start), dtype=np.int32)
    # highspy's stubs lack this method.
    highs.changeRowsBounds(len(start), first_flow_rows, masses, masses)  # type: ignore[attr-defined]
    first_budget_row = len(arm.rewards) * arm.states
    for resource in np.flatnonzero(arm.carried).tolist():
        budget = MAGNIFY * arm.budgets[0, resource]
        highs.changeRowBounds(first_budget_row + resource, -np.inf, budget)
    highs.setBasis(basis)


def _is_stable(highs: Highs, basis: HighsBasis, arm: Arm) -> bool:
    """Return whether the basis keeps an arbitrary start's solution in bounds. No pivot is made."""
    if len(arm.rewards) <= SAFE_HORIZON:
        return True
    arbitrary_start = np.random.default_rng(0).dirichlet(np.ones(arm.states))
    _restart(highs, basis, arm, arbitrary_start)
    highs.setOptionValue("simplex_iteration_limit", 0)
    run(highs)
    infeasibility = highs.getInfo().sum_primal_infeasibilities
    highs.setOptionValue("simplex_iteration_limit", kHighsIInf)
    return bool(0 <= infeasibility < UNSTABLE)


def _crash_basis(arm: Arm, optimum: Solution) -> HighsBasis:
    """Guess an optimal solution's basis, by complementary slackness.

    It holds the plan's support, the best action where the plan has no mass, the balances and the
    excesses that cost nothing, and the slacks of the budgets that have no price.
    """
    prices = optimum.prices
    basic_pairs = (optimum.plan > MASS).reshape(-1, arm.actions)  # [epoch · state, action]
    without_mass = np.flatnonzero(~basic_pairs.any(axis=1))
    reduced = duals(arm, prices).reduced.reshape(basic_pairs.shape)
    basic_pairs[without_mass, reduced[without_mass].argmin(axis=1)] = True

    slack_worth = worth_of_slack(arm, prices.reshape(arm.budgets.shape)).ravel()
    keeps_its_price = (slack_worth == 0) & (prices > 0)
    at_penalty = prices >= arm.penalties.ravel()
    basic_columns = np.r_[
        basic_pairs.ravel(), keeps_its_price[arm.carrying_rows()], at_penalty[target_rows(arm)]
    ]

    status = HighsBasisStatus
    flow_status = [status.kLower] * len(basic_pairs)
    budget_status = [status.kUpper if price else status.kBasic for price in prices]
    basis = HighsBasis()
    basis.col_status = [status.kBasic if basic else status.kLower for basic in basic_columns]
    basis.row_status = flow_status + budget_status
    basis.alien = True  # the count may be off; HiGHS then repairs it
    return basis
