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
from typing import Any, NamedTuple

import numpy as np
import pulp

from wcmdp.arm import Arm
from wcmdp.arrays import Floats
from wcmdp.errors import ModelError, SolverError
from wcmdp.solvers.general import highs
from wcmdp.solvers.general.polish import polish
from wcmdp.solvers.general.program import Program, read_solution, relaxation_program
from wcmdp.solvers.interface import Answers, Balances, cases, empty_answers, proven

DEFAULT = "HiGHS"  # always installed, so `solver=pulp` means the same on every machine
FEASIBLE = 1e-5  # backends accept a point this far from whole, or from a row's bound


class _Outcome(NamedTuple):
    point: Floats  # NaN where the backend gave no value
    row_duals: Floats  # likewise
    optimal: bool
    infeasible: bool


class PulpSolver:
    def __init__(self, arm: Arm, name: str = "") -> None:
        self.arm = arm
        self.name = find_backend(name)

    def solve(self, epoch: int, starts: Floats, depth: int, balances: Balances = None) -> Answers:
        arm = self.arm.between(epoch)
        answers = empty_answers(arm, len(starts), depth)
        for i, own, start in cases(arm, starts, balances):
            answer = self._solve_one(own, start)
            answers.handed_over[i] = answer is None
            plan, answers.prices[i] = answer or highs.solve_cold(own, start)
            answers.plans[i] = plan[:depth]
        return answers

    def _solve_one(self, arm: Arm, start: Floats) -> tuple[Floats, Floats] | None:
        program = relaxation_program(arm, start)
        point, row_duals, optimal, _ = _run(self.name, program, np.zeros(len(program.cost)))
        if not (optimal and np.isfinite(point).all() and np.isfinite(row_duals).all()):
            return None
        # Polishing comes first even if the answer would pass: rounding needs more than 9 digits.
        polished = polish(program, point, row_duals)
        return proven(arm, start, *read_solution(arm, *polished)) or proven(
            arm, start, *read_solution(arm, point, row_duals)
        )


def solve_integer(
    name: str, program: Program, incumbent: Floats, node_limit: int
) -> tuple[Floats | None, bool]:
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
    return (outcome.point if found else None), not outcome.optimal


@functools.cache
def find_backend(name: str) -> str:
    """PuLP's spelling of the name of an available backend."""
    spelled = name.upper().replace("HIGHS", "HiGHS") or DEFAULT
    with _quiet():
        for candidate in (spelled, name):
            with suppress(pulp.PulpSolverError):
                if pulp.getSolver(candidate, msg=False).available():
                    return candidate
        available = ", ".join(pulp.listSolvers(onlyAvailable=True))
    raise ModelError(f"PuLP finds no solver {name!r} on this machine; choose from {available}")


class _HiGHS(pulp.HiGHS):
    def callSolver(self, lp: Any, **_: Any) -> None:
        highs.run(lp.solverModel)

    def findSolutionValues(self, *arguments: Any, **options: Any) -> Any:
        try:
            return super().findSolutionValues(*arguments, **options)
        except KeyError:  # PuLP 3.3 reads the values, then has no word for the node limit
            return pulp.LpStatusNotSolved, pulp.LpSolutionNoSolutionFound


def _backend(name: str, node_limit: int | None) -> Any:
    """A silent backend on one thread. With a node limit, it is set for an integer program."""
    kind = _HiGHS if name == "HiGHS" else type(pulp.getSolver(name, msg=False))
    integer = node_limit is not None
    # Each row: options for any program, and for a search. Some backends take gapRel=0 for unset.
    always: dict[str, Any]
    search: dict[str, Any]
    if name == "HiGHS":
        always, search = highs.OPTIONS, {"mip_rel_gap": 0.0, "mip_max_nodes": node_limit}
    elif name == "GUROBI":
        always, search = {"Threads": 1, "manageEnv": True}, {"MIPGap": 0, "NodeLimit": node_limit}
    elif name == "GUROBI_CMD":
        always, search = {"threads": 1}, {"options": [("MIPGap", 0), ("NodeLimit", node_limit)]}
    elif name == "CPLEX_PY":
        always = {"threads": 1}
        search = {"mip.tolerances.mipgap": 0, "mip.limits.nodes": node_limit}
    elif name == "HiGHS_CMD":
        always, search = {"threads": 1}, {"gapRel": 0, "options": [f"mip_max_nodes={node_limit}"]}
    elif issubclass(kind, pulp.COIN_CMD):  # CBC starts no threads unless it is given a count
        always, search = {}, {"gapRel": 0, "maxNodes": node_limit}
    else:
        known = inspect.signature(kind).parameters
        always = {"threads": 1} if "threads" in known else {}
        search = {k: v for k, v in (("gapRel", 0), ("maxNodes", node_limit)) if k in known}
    if "warmStart" in inspect.signature(kind).parameters:
        search["warmStart"] = True
    return kind(msg=False, mip=integer, **always, **(search if integer else {}))


def _run(name: str, program: Program, origin: Floats, node_limit: int | None = None) -> _Outcome:
    with _quiet():
        problem, variables, rows = _written_out(program, origin)
        try:
            result = problem.solve(_backend(name, node_limit))
        except Exception as error:  # each backend has errors of its own, such as for a licence
            reason = " ".join(str(error).split())
            raise SolverError(f"PuLP's {name} failed: {reason}; try solver=highs") from error
        if isinstance(result, int):  # PuLP 3.3 calls a search that was cut short optimal
            optimal = problem.sol_status == pulp.LpSolutionOptimal
            infeasible = result == pulp.LpStatusInfeasible
        else:  # the gap asked for is zero, so reaching it is optimal
            optimal = result.status.name in ("Optimal", "GapLimit")
            infeasible = result.status.name == "Infeasible"
        point = np.array([variable.varValue for variable in variables], dtype=float)
        row_duals = [0.0 if row is None else problem.get_constraint_by_name(row).pi for row in rows]
    return _Outcome(origin + point, np.array(row_duals, dtype=float), optimal, infeasible)


def _written_out(program: Program, origin: Floats) -> tuple[Any, list[Any], list[str | None]]:
    """The problem in x − origin, its variables, and its rows' names. A row is `==` or `<=`."""
    problem, variables = pulp.LpProblem("wcmdp", pulp.LpMinimize), []
    bounds = zip((0.0 - origin).tolist(), (program.upper - origin).tolist(), strict=True)
    for column, (lower, upper) in enumerate(bounds):
        kind = pulp.LpInteger if column < program.integers else pulp.LpContinuous
        variable = problem.add_variable(
            f"x{column:09}", lower, None if upper == np.inf else upper, kind
        )
        if column < program.integers:
            variable.varValue = 0.0  # the warm start
        variables.append(variable)

    def total(columns: Any, weights: Floats) -> Any:
        terms = zip(columns.tolist(), weights.tolist(), strict=True)
        return pulp.lpSum([weight * variables[column] for column, weight in terms])

    problem += total(np.arange(len(variables)), program.cost)
    matrix, rows = program.matrix, list[str | None]()
    for row, limit in enumerate((program.row_upper - matrix @ origin).tolist()):
        entries = slice(matrix.indptr[row], matrix.indptr[row + 1])
        equal = program.row_lower[row] == program.row_upper[row]
        if not matrix.data[entries].any() and (limit == 0 if equal else limit >= 0):
            rows.append(None)  # some backends refuse an empty row
            continue
        left = total(matrix.indices[entries], matrix.data[entries])
        rows.append(f"r{row:09}")
        problem += (left == limit if equal else left <= limit), rows[-1]
    return problem, variables, rows


def _is_feasible(program: Program, point: Floats) -> bool:
    whole, activity = point[: program.integers], program.matrix @ point
    margin = FEASIBLE * (1 + abs(program.matrix) @ np.abs(point))
    return bool(
        (np.abs(whole - np.rint(whole)) <= FEASIBLE).all()
        and (program.row_lower - margin <= activity).all()
        and (activity <= program.row_upper + margin).all()
    )


@contextmanager
def _quiet() -> Iterator[None]:
    """PuLP 3.3 warns that its own CBC will go, and backends warn when they have no licence."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        yield
