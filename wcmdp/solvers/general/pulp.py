"""Any solver that PuLP finds, here called a *backend*, on PuLP 3.3 and 4.

The backend gets the program written out, afresh for each solve, and always minimises: the sign of
a maximum's duals differs between PuLP's versions. An LP answer that fails the certificate is
polished on its own support; if it still fails, HiGHS takes over.
"""

import functools
import inspect
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import NamedTuple

import numpy as np
import pulp

from wcmdp.arm import Arm
from wcmdp.arrays import Floats, Ints
from wcmdp.errors import ModelError, SolverError
from wcmdp.solvers.general import highs
from wcmdp.solvers.general.highs_solver import solve_cold
from wcmdp.solvers.general.polish import polish
from wcmdp.solvers.general.program import (
    PrimalDual,
    Program,
    SearchResult,
    read_solution,
    relaxation_program,
)
from wcmdp.solvers.interface import Answers, Balances, Solution, cases, empty_answers, proven

DEFAULT = "HiGHS"  # always installed, so `solver=pulp` means the same on every machine
FEASIBLE = 1e-5  # backends accept a point this far from whole, or from a row's bound

_Options = dict[str, object]


class _Outcome(NamedTuple):
    point: Floats  # NaN where the backend gave no value
    row_duals: Floats  # likewise
    optimal: bool
    infeasible: bool


class PulpSolver:
    """The relaxation by the backend of this name, with no warm starts."""

    def __init__(self, arm: Arm, name: str = "") -> None:
        self.arm = arm
        self.name = find_backend(name)

    def solve(self, epoch: int, starts: Floats, depth: int, balances: Balances = None) -> Answers:
        arm_from_epoch = self.arm.between(epoch)
        answers = empty_answers(arm_from_epoch, len(starts), depth)
        for i, arm, start in cases(arm_from_epoch, starts, balances):
            solution = self._solve_one(arm, start)
            if solution is None:
                solution = solve_cold(arm, start)
                answers.handed_over[i] = True
            answers.put(i, solution)
        return answers

    def _solve_one(self, arm: Arm, start: Floats) -> Solution | None:
        program = relaxation_program(arm, start)
        outcome = _run(self.name, program, np.zeros(len(program.cost)))
        is_complete = np.isfinite(outcome.point).all() and np.isfinite(outcome.row_duals).all()
        if not (outcome.optimal and is_complete):
            return None
        printed = PrimalDual(outcome.point, outcome.row_duals)
        # Polishing comes first even if the answer would pass: rounding needs more than 9 digits.
        for candidate in (polish(program, printed), printed):
            plan, prices = read_solution(arm, candidate)
            solution = proven(arm, start, plan, prices)
            if solution is not None:
                return solution
        return None


def solve_integer(name: str, program: Program, incumbent: Floats, node_limit: int) -> SearchResult:
    """Solve by the backend of this name. `incumbent` is a hint for the integer variables."""
    name = find_backend(name)
    # Counting from the incumbent keeps the integers small: CBC prints only 8 digits.
    origin = np.pad(incumbent, (0, len(program.cost) - len(incumbent)))
    outcome = _run(name, program, origin, node_limit)
    # A search that is cut short may leave its last relaxation in place of a solution.
    found = _is_feasible(program, outcome.point)
    if outcome.infeasible or (outcome.optimal and not found):
        raise SolverError(
            f"PuLP's {name} found no feasible point of an integer program; try solver=highs"
        )
    return SearchResult(outcome.point if found else None, cut_short=not outcome.optimal)


@functools.cache
def find_backend(name: str) -> str:
    """Return PuLP's spelling of the name of an available backend."""
    usual_spelling = name.upper().replace("HIGHS", "HiGHS") or DEFAULT
    with _quiet():
        for candidate in (usual_spelling, name):
            with suppress(pulp.PulpSolverError):
                if pulp.getSolver(candidate, msg=False).available():
                    return candidate
        available = ", ".join(pulp.listSolvers(onlyAvailable=True))
    raise ModelError(f"PuLP finds no solver {name!r} on this machine; choose from {available}")


class _HiGHS(pulp.HiGHS):
    """PuLP's interface to HiGHS, run by `highs.run`, and able to stop at a node limit."""

    def callSolver(self, lp: pulp.LpProblem, **_: object) -> None:
        highs.run(lp.solverModel)

    def findSolutionValues(self, *arguments: object, **options: object) -> object:
        try:
            return super().findSolutionValues(*arguments, **options)
        except KeyError:  # PuLP 3.3 reads the values, then has no word for the node limit
            return pulp.LpStatusNotSolved, pulp.LpSolutionNoSolutionFound


def _backend(name: str, node_limit: int | None) -> pulp.LpSolver:
    """Return a silent backend. With a node limit, it is set for an integer program."""
    backend_class = _HiGHS if name == "HiGHS" else type(pulp.getSolver(name, msg=False))
    options = _general_options(name, backend_class)
    if node_limit is not None:
        options |= _search_options(name, backend_class, node_limit)
        options |= _accepted(backend_class, warmStart=True)
    return backend_class(msg=False, mip=node_limit is not None, **options)


def _general_options(name: str, backend_class: type) -> _Options:
    """Return a backend's options for any program. Above all, they keep it on one thread."""
    if name == "HiGHS":
        return dict(highs.OPTIONS)
    if name == "GUROBI":
        return {"Threads": 1, "manageEnv": True}
    if name in ("GUROBI_CMD", "CPLEX_PY", "HiGHS_CMD"):
        return {"threads": 1}
    if issubclass(backend_class, pulp.COIN_CMD):
        return {}  # CBC starts no threads unless it is given a count
    return _accepted(backend_class, threads=1)


def _search_options(name: str, backend_class: type, node_limit: int) -> _Options:
    """Return a backend's options for no relative gap, and for a node limit.

    Some backends take PuLP's gapRel=0 for unset, and so get the option under its native name.
    """
    if name == "HiGHS":
        return {"mip_rel_gap": 0.0, "mip_max_nodes": node_limit}
    if name == "GUROBI":
        return {"MIPGap": 0, "NodeLimit": node_limit}
    if name == "GUROBI_CMD":
        return {"options": [("MIPGap", 0), ("NodeLimit", node_limit)]}
    if name == "CPLEX_PY":
        return {"mip.tolerances.mipgap": 0, "mip.limits.nodes": node_limit}
    if name == "HiGHS_CMD":
        return {"gapRel": 0, "options": [f"mip_max_nodes={node_limit}"]}
    if issubclass(backend_class, pulp.COIN_CMD):
        return {"gapRel": 0, "maxNodes": node_limit}
    return _accepted(backend_class, gapRel=0, maxNodes=node_limit)


def _accepted(backend_class: type, **options: object) -> _Options:
    """Return those of the options that the backend's constructor names."""
    parameters = inspect.signature(backend_class).parameters
    return {name: value for name, value in options.items() if name in parameters}


def _run(name: str, program: Program, origin: Floats, node_limit: int | None = None) -> _Outcome:
    """Solve the program by a backend, which sees it in the variables x − origin."""
    with _quiet():
        problem = pulp.LpProblem("wcmdp", pulp.LpMinimize)
        variables = _add_variables(problem, program, origin)
        problem += _linear_sum(variables, np.arange(len(variables)), program.cost)
        row_names = _add_rows(problem, variables, program, origin)
        try:
            result = problem.solve(_backend(name, node_limit))
        except Exception as error:  # each backend has errors of its own, such as for a licence
            reason = " ".join(str(error).split())
            raise SolverError(f"PuLP's {name} failed: {reason}; try solver=highs") from error
        if isinstance(result, int):  # PuLP 3.3, whose result calls a search cut short optimal
            optimal = problem.sol_status == pulp.LpSolutionOptimal
            infeasible = result == pulp.LpStatusInfeasible
        else:  # the gap asked for is zero, so reaching it is optimal
            optimal = result.status.name in ("Optimal", "GapLimit")
            infeasible = result.status.name == "Infeasible"
        shift = np.array([variable.varValue for variable in variables], dtype=float)
        row_duals = np.array([_dual(problem, row_name) for row_name in row_names], dtype=float)
    return _Outcome(origin + shift, row_duals, optimal, infeasible)


def _add_variables(
    problem: pulp.LpProblem, program: Program, origin: Floats
) -> list[pulp.LpVariable]:
    lower_bounds = (0.0 - origin).tolist()
    upper_bounds = (program.upper - origin).tolist()
    variables = []
    for column, (lower, upper) in enumerate(zip(lower_bounds, upper_bounds, strict=True)):
        is_integer = column < program.integers
        category = pulp.LpInteger if is_integer else pulp.LpContinuous
        finite_upper = None if upper == np.inf else upper
        variable = problem.add_variable(f"x{column:09}", lower, finite_upper, category)
        if is_integer:
            variable.varValue = 0.0  # the warm start is the origin
        variables.append(variable)
    return variables


def _add_rows(
    problem: pulp.LpProblem, variables: list[pulp.LpVariable], program: Program, origin: Floats
) -> list[str | None]:
    """Add the rows, each `==` or `<=`. Return their names, with None for one that is left out."""
    matrix = program.matrix
    limits = (program.row_upper - matrix @ origin).tolist()
    names: list[str | None] = []
    for row, limit in enumerate(limits):
        entries = slice(matrix.indptr[row], matrix.indptr[row + 1])
        is_equation = program.row_lower[row] == program.row_upper[row]
        holds_at_zero = limit == 0 if is_equation else limit >= 0
        if holds_at_zero and not matrix.data[entries].any():
            names.append(None)  # some backends refuse an empty row
            continue
        activity = _linear_sum(variables, matrix.indices[entries], matrix.data[entries])
        constraint = activity == limit if is_equation else activity <= limit
        name = f"r{row:09}"
        problem += constraint, name
        names.append(name)
    return names


def _linear_sum(
    variables: list[pulp.LpVariable], columns: Ints, weights: Floats
) -> pulp.LpAffineExpression:
    terms = zip(columns.tolist(), weights.tolist(), strict=True)
    return pulp.lpSum([weight * variables[column] for column, weight in terms])


def _dual(problem: pulp.LpProblem, row_name: str | None) -> float | None:
    return 0.0 if row_name is None else problem.get_constraint_by_name(row_name).pi


def _is_feasible(program: Program, point: Floats) -> bool:
    integers = point[: program.integers]
    are_whole = (np.abs(integers - np.rint(integers)) <= FEASIBLE).all()
    activity = program.matrix @ point
    margin = FEASIBLE * (1 + abs(program.matrix) @ np.abs(point))
    rows_hold = (program.row_lower - margin <= activity) & (activity <= program.row_upper + margin)
    return bool(are_whole and rows_hold.all())


@contextmanager
def _quiet() -> Iterator[None]:
    """PuLP 3.3 warns that its own CBC will go, and backends warn when they have no licence."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        yield
