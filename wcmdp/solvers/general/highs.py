"""HiGHS, with one kept model an epoch and a warm start that does not depend on earlier solves.

Where the optimal path is unstable, a basis multiplies a disturbance at every epoch. Over hundreds
of epochs its solution overflows, and HiGHS's dual simplex then recurses until the process dies. So
on a long horizon it starts only from a basis that has been tried, and never from scratch if an
interior-point method will do.
"""

import tempfile
from collections.abc import Iterator
from typing import Any

import highspy
import numpy as np

from wcmdp.arm import Arm, worth_of_slack
from wcmdp.arrays import Floats
from wcmdp.errors import SolverError, TooLargeError
from wcmdp.kernels.earnings import rescaled
from wcmdp.limits import MASS
from wcmdp.solvers.general.program import (
    MAGNIFY,
    Program,
    further_columns,
    read_solution,
    relaxation_program,
)
from wcmdp.solvers.interface import Answers, Balances, Guide, cases, duals, empty_answers, proven
from wcmdp.solvers.long.interior import solve_interior

KEPT_COEFFICIENTS = 3_000_000  # past this, the models of other epochs are dropped
SAFE_HORIZON = 40  # epochs, in which no solution overflows
LONG_HORIZON = 100  # from here, an interior-point method beats the simplex from scratch
UNSTABLE = 1e20  # a basis's infeasibility; HiGHS takes such a number for infinity

OPTIONS = {
    "output_flag": False,
    "threads": 1,
    "small_matrix_value": 1e-12,
    "primal_feasibility_tolerance": 1e-9,
    "dual_feasibility_tolerance": 1e-9,
}
# Devex pricing: the default's weights take a solve for each row before the first pivot.
_WARM_OPTIONS = {"simplex_dual_edge_weight_strategy": 1}
_INTERIOR = {"presolve": "off", "solver": "ipm"}
# What to try, from scratch, while the answers fail their certificate.
_COLD_ATTEMPTS: tuple[dict[str, Any], ...] = (
    {},
    {"presolve": "off", "simplex_scale_strategy": 0},
    _INTERIOR,
    {"presolve": "off", "simplex_strategy": 4},  # the primal simplex
)


class HighsSolver:
    def __init__(self, arm: Arm, guide: Guide | None = None) -> None:
        self.arm = arm
        self.guide = guide
        self._models: dict[int, Any] = {}
        self._bases: dict[int, Any] = {}

    def solve(self, epoch: int, starts: Floats, depth: int, balances: Balances = None) -> Answers:
        answers = empty_answers(self.arm.between(epoch), len(starts), depth)
        for i, arm, start in cases(self.arm.between(epoch), starts, balances):
            answer = self._solve_warm(arm, epoch, start) if self.guide else None
            if not answer and len(arm.rewards) > LONG_HORIZON:
                # HiGHS's own method takes ten times as long, which only a first solve can afford.
                answer = None if self.guide else _by_interior(arm, start)
                if not answer and (answer := solve_interior(arm, start)):
                    answers.handed_over[i] = True
                elif self.guide:
                    answer = _by_interior(arm, start)
            plan, answers.prices[i] = answer or solve_cold(arm, start)
            answers.plans[i] = plan[:depth]
        return answers

    def _solve_warm(self, arm: Arm, epoch: int, start: Floats) -> tuple[Floats, Floats] | None:
        assert self.guide is not None
        if epoch not in self._models:
            if sum(kept.getNumNz() for kept in self._models.values()) > KEPT_COEFFICIENTS:
                self._models.clear()
                self._bases.clear()
            plan, prices = self.guide.tail(epoch)
            planned = plan[0].reshape(arm.states, arm.actions).sum(axis=1)
            own = self.arm.between(epoch).with_balance(self.guide.balance(self.arm, epoch))
            self._models[epoch] = highs = load(relaxation_program(own, planned), **_WARM_OPTIONS)
            likely, self._bases[epoch] = _likely_basis(own, plan, prices), None
            if _is_stable(highs, likely, own) and _answer_from(highs, likely, own, planned):
                optimal = highs.getBasis()
                self._bases[epoch] = optimal if _is_stable(highs, optimal, own) else None
        if self._bases[epoch] is None:
            return None
        return _answer_from(self._models[epoch], self._bases[epoch], arm, start)


def solve_integer(
    program: Program, incumbent: Floats, node_limit: int
) -> tuple[Floats | None, bool]:
    # The default relative gap, 1e-4, is larger than the effects that are being measured.
    highs = load(program, mip_rel_gap=0.0, mip_max_nodes=node_limit)
    highs.setSolution(len(incumbent), np.arange(len(incumbent), dtype=np.int32), incumbent)
    run(highs)
    solution = highs.getSolution()
    cut_short = highs.getModelStatus() == highspy.HighsModelStatus.kSolutionLimit
    if not cut_short and highs.getModelStatus() != highspy.HighsModelStatus.kOptimal:
        raise _failure(highs, "solve an integer program")
    return (np.array(solution.col_value) if solution.value_valid else None), cut_short


def solve_cold(arm: Arm, start: Floats) -> tuple[Floats, Floats]:
    """A certified plan and prices."""
    solutions = cold_solutions(relaxation_program(arm, start))
    while True:
        plan, prices = read_solution(arm, *next(solutions))
        if answer := proven(arm, start, plan, prices):
            return answer
        smaller = rescaled(arm, plan.reshape(arm.rewards.shape))
        if smaller.reward_scale[0] < arm.reward_scale[0]:
            return solve_cold(smaller, start)


def cold_solutions(program: Program) -> Iterator[tuple[Floats, Floats]]:
    """A point and its row duals from each method in turn. Asking past the last raises."""
    infeasible = False
    for options in _COLD_ATTEMPTS:
        highs = load(program, **options)
        if solution := _solution(highs):
            yield solution
        infeasible |= highs.getModelStatus() == highspy.HighsModelStatus.kInfeasible
    if infeasible:
        raise SolverError("the relaxation is infeasible: no plan can spend the exact (==) budgets")
    raise _failure(highs, "give a certified optimum")


def load(program: Program, **options: Any) -> Any:
    highs = highspy.Highs()
    for name, value in (OPTIONS | options).items():
        if highs.setOptionValue(name, value) == highspy.HighsStatus.kError:
            raise SolverError(f"HiGHS refuses the option {name}={value!r}")
    matrix, columns = program.matrix, len(program.cost)
    sizes = columns, matrix.shape[0], matrix.nnz
    form = int(highspy.MatrixFormat.kRowwise), int(highspy.ObjSense.kMinimize), 0.0
    bounds = np.zeros(columns), program.upper, program.row_lower, program.row_upper
    rows = matrix.indptr.astype(np.int32), matrix.indices.astype(np.int32), matrix.data
    integer = (np.arange(columns) < program.integers).astype(np.int32)
    highs.passModel(*sizes, *form, program.cost, *bounds, *rows, integer)
    return highs


def run(highs: Any) -> None:
    try:
        failed = highs.run() == highspy.HighsStatus.kError
    except MemoryError:
        raise TooLargeError(
            f"HiGHS ran out of memory on a program of {highs.getNumCol():,} variables. Shorten the "
            "horizon, or group the arms into fewer types"
        ) from None
    if failed and highs.getModelStatus() == highspy.HighsModelStatus.kNotset:
        # HiGHS fixes its thread count once a process, and other code got there first.
        highs.setOptionValue("threads", 0)
        highs.run()


def _solution(highs: Any) -> tuple[Floats, Floats] | None:
    run(highs)
    solution = highs.getSolution()
    if not (solution.value_valid and solution.dual_valid):
        return None
    return np.array(solution.col_value), np.array(solution.row_dual)


def _answer(highs: Any, arm: Arm, start: Floats) -> tuple[Floats, Floats] | None:
    solution = _solution(highs)
    return proven(arm, start, *read_solution(arm, *solution)) if solution else None


def _by_interior(arm: Arm, start: Floats) -> tuple[Floats, Floats] | None:
    return _answer(load(relaxation_program(arm, start), **_INTERIOR), arm, start)


def _start_from(highs: Any, basis: Any, arm: Arm, start: Floats) -> None:
    masses = MAGNIFY * start
    highs.clearSolver()  # or its pricing weights would carry over from the last solve
    highs.changeRowsBounds(len(start), np.arange(len(start), dtype=np.int32), masses, masses)
    for j in np.flatnonzero(arm.carried).tolist():
        row = len(arm.rewards) * arm.states + j
        highs.changeRowBounds(row, -np.inf, MAGNIFY * arm.budgets[0, j])
    highs.setBasis(basis)


def _answer_from(highs: Any, basis: Any, arm: Arm, start: Floats) -> tuple[Floats, Floats] | None:
    _start_from(highs, basis, arm, start)
    return _answer(highs, arm, start)


def _is_stable(highs: Any, basis: Any, arm: Arm) -> bool:
    """Whether the basis keeps an arbitrary population's solution in bounds. No pivot is made."""
    if len(arm.rewards) <= SAFE_HORIZON:
        return True
    _start_from(highs, basis, arm, np.random.default_rng(0).dirichlet(np.ones(arm.states)))
    highs.setOptionValue("simplex_iteration_limit", 0)
    run(highs)
    infeasibility = highs.getInfo().sum_primal_infeasibilities
    highs.setOptionValue("simplex_iteration_limit", highspy.kHighsIInf)
    return bool(0 <= infeasibility < UNSTABLE)


def _likely_basis(arm: Arm, plan: Floats, prices: Floats) -> Any:
    """The plan's support, the best action where it has no mass, and the free budgets' slacks."""
    basic = (plan > MASS).reshape(-1, arm.actions)
    empty = np.flatnonzero(~basic.any(axis=1))
    basic[empty, duals(arm, prices)[1].reshape(basic.shape)[empty].argmin(axis=1)] = True
    status, basis = highspy.HighsBasisStatus, highspy.HighsBasis()
    kept, passed = further_columns(arm)
    saved = (worth_of_slack(arm, prices.reshape(arm.budgets.shape)).ravel() == 0) & (prices > 0)
    flags = np.r_[basic.ravel(), saved[kept], (prices >= arm.penalties.ravel())[passed]]
    basis.col_status = [status.kBasic if flag else status.kLower for flag in flags]
    budgets = [status.kUpper if price else status.kBasic for price in prices]
    basis.row_status = [status.kLower] * len(basic) + budgets
    basis.alien = True  # the count may be off; HiGHS then repairs it
    return basis


def _failure(highs: Any, task: str) -> SolverError:
    status = highs.modelStatusToString(highs.getModelStatus())
    with tempfile.NamedTemporaryFile(prefix="wcmdp-", suffix=".mps", delete=False) as file:
        highs.writeModel(file.name)
    return SolverError(
        f"HiGHS could not {task} (status: {status}); the program is saved in {file.name}. "
        "Look for rewards, costs or probabilities that differ by more than a factor of 1e12"
    )
