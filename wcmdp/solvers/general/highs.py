"""Calls of HiGHS on any `Program`, with the project's options and its errors."""

import tempfile
from collections.abc import Iterator

import numpy as np
from highspy import Highs, HighsModelStatus, HighsStatus, MatrixFormat, ObjSense

from wcmdp.arrays import Floats
from wcmdp.errors import SolverError, TooLargeError
from wcmdp.solvers.general.program import PrimalDual, Program, SearchResult

Option = bool | int | float | str

OPTIONS: dict[str, Option] = {
    "output_flag": False,
    "threads": 1,
    "small_matrix_value": 1e-12,  # the least that it allows; it drops smaller coefficients
    "primal_feasibility_tolerance": 1e-9,
    "dual_feasibility_tolerance": 1e-9,
}
PRIMAL_SIMPLEX = 4  # a value of `simplex_strategy`
INTERIOR_POINT: dict[str, Option] = {"presolve": "off", "solver": "ipm"}
# What to try, from scratch, while the answers fail their certificate.
_COLD_ATTEMPTS: tuple[dict[str, Option], ...] = (
    {},
    {"presolve": "off", "simplex_scale_strategy": 0},  # no scaling
    INTERIOR_POINT,
    {"presolve": "off", "simplex_strategy": PRIMAL_SIMPLEX},
)


def solve_integer(program: Program, incumbent: Floats, node_limit: int) -> SearchResult:
    """Solve by branch and bound. `incumbent` is a hint for the integer variables."""
    # The default relative gap, 1e-4, is larger than the effects that are being measured.
    highs = load(program, mip_rel_gap=0.0, mip_max_nodes=node_limit)
    highs.setSolution(len(incumbent), np.arange(len(incumbent), dtype=np.int32), incumbent)
    run(highs)
    status = highs.getModelStatus()
    cut_short = status == HighsModelStatus.kSolutionLimit
    if not cut_short and status != HighsModelStatus.kOptimal:
        raise _failure(highs, "solve an integer program")
    solution = highs.getSolution()
    point = np.array(solution.col_value) if solution.value_valid else None
    return SearchResult(point, cut_short)


def cold_solutions(program: Program) -> Iterator[PrimalDual]:
    """Yield a solution from each method in turn. Asking past the last raises `SolverError`."""
    infeasible = False
    for options in _COLD_ATTEMPTS:
        highs = load(program, **options)
        solved = solve_linear(highs)
        if solved is not None:
            yield solved
        infeasible |= highs.getModelStatus() == HighsModelStatus.kInfeasible
    if infeasible:
        raise SolverError("the relaxation is infeasible: no plan can spend the exact (==) budgets")
    raise _failure(highs, "give a certified optimum")


def solve_linear(highs: Highs) -> PrimalDual | None:
    """Run HiGHS on its LP, and return the solution that it ends with, optimal or not."""
    run(highs)
    solution = highs.getSolution()
    if not (solution.value_valid and solution.dual_valid):
        return None
    return PrimalDual(np.array(solution.col_value), np.array(solution.row_dual))


def load(program: Program, **options: Option) -> Highs:
    """Return an instance of HiGHS that holds the program, with OPTIONS and these."""
    highs = Highs()
    for name, value in (OPTIONS | options).items():
        if highs.setOptionValue(name, value) == HighsStatus.kError:
            raise SolverError(f"HiGHS refuses the option {name}={value!r}")
    matrix = program.matrix
    columns = len(program.cost)
    objective_offset = 0.0
    lower = np.zeros(columns)
    is_integer = np.arange(columns) < program.integers
    highs.passModel(
        columns,
        matrix.shape[0],
        matrix.nnz,
        int(MatrixFormat.kRowwise),
        int(ObjSense.kMinimize),
        objective_offset,
        program.cost,
        lower,
        program.upper,
        program.row_lower,
        program.row_upper,
        matrix.indptr.astype(np.int32),
        matrix.indices.astype(np.int32),
        matrix.data,
        is_integer.astype(np.int32),
    )
    return highs


def run(highs: Highs) -> None:
    """Run HiGHS on the program that it holds."""
    try:
        status = highs.run()
    except MemoryError:
        raise TooLargeError(
            f"HiGHS ran out of memory on a program of {highs.getNumCol():,} variables. Shorten the "
            "horizon, or group the arms into fewer types"
        ) from None
    if status == HighsStatus.kError and highs.getModelStatus() == HighsModelStatus.kNotset:
        # HiGHS fixes its thread count once a process, and other code got there first.
        highs.setOptionValue("threads", 0)
        highs.run()


def _failure(highs: Highs, task: str) -> SolverError:
    """Save the program, and return an error that says where."""
    status = highs.modelStatusToString(highs.getModelStatus())
    with tempfile.NamedTemporaryFile(prefix="wcmdp-", suffix=".mps", delete=False) as file:
        highs.writeModel(file.name)
    return SolverError(
        f"HiGHS could not {task} (status: {status}); the program is saved in {file.name}. "
        "Look for rewards, costs or probabilities that differ by more than a factor of 1e12"
    )
