"""LP solvers for the relaxation, behind one interface."""

from importlib import import_module
from types import ModuleType

from wcmdp.arm import Arm
from wcmdp.arrays import Floats
from wcmdp.errors import ModelError
from wcmdp.solvers.general import highs
from wcmdp.solvers.general.highs_solver import HighsSolver
from wcmdp.solvers.general.program import Program, SearchResult
from wcmdp.solvers.interface import Guide, Solver
from wcmdp.solvers.long.turnpike import TurnpikeSolver, may_have_turnpike
from wcmdp.solvers.long.windowed import WindowedSolver, is_long
from wcmdp.solvers.simplex.structured import StructuredSolver
from wcmdp.solvers.types.equal_types import EqualTypesSolver, find_originals
from wcmdp.solvers.types.many_types import ManyTypesSolver, are_many, find_types
from wcmdp.support.stages import stage


def check_solver(name: str) -> str:
    """`structured`, `highs`, `pulp`, or `pulp:NAME` with the name of one of PuLP's solvers."""
    if isinstance(name, str) and name.partition(":")[0] == "pulp":
        _pulp().find_backend(_backend_name(name))
    elif name not in ("structured", "highs"):
        raise ModelError(f"solver is {name!r}; choose from structured, highs, pulp, pulp:NAME")
    return name


def make_solver(name: str, arm: Arm, guide: Guide | None = None) -> Solver:
    """Return the solver of this name. `structured` picks its method from the model's shape."""
    check_solver(name)
    if name == "structured":
        return _for_its_types(arm, guide)
    if name == "highs":
        return HighsSolver(arm, guide)
    return _pulp().PulpSolver(arm, _backend_name(name))


def starts_from_prices(name: str, arm: Arm) -> bool:
    """Return whether the plain simplex serves this arm, so that `solve_near` may be used."""
    return name == "structured" and not is_long(arm.budgets.size) and find_types(arm) is None


@stage("solving an integer program")
def solve_integer(name: str, program: Program, incumbent: Floats, node_limit: int) -> SearchResult:
    """Solve an integer program by PuLP's solver if one is named, and otherwise by HiGHS.

    `incumbent` is a hint for the integer variables.
    """
    if name.startswith("pulp"):
        return _pulp().solve_integer(_backend_name(name), program, incumbent, node_limit)
    return highs.solve_integer(program, incumbent, node_limit)


def _pulp() -> ModuleType:
    return import_module("wcmdp.solvers.general.pulp")  # slow to import, and rarely wanted


def _backend_name(name: str) -> str:
    """Return the NAME of `pulp:NAME`, or "" for PuLP's default."""
    return name.partition(":")[2]


def _for_its_types(arm: Arm, guide: Guide | None) -> Solver:
    """Return the default solver, with a method for equal types or for many if one applies."""
    bounds = find_types(arm)
    if bounds is None:
        return _for_any_model(arm, guide)
    originals = find_originals(arm, bounds)
    if originals is not None:
        return EqualTypesSolver(arm, guide, originals, _for_its_types)
    if not are_many(bounds):
        return _for_any_model(arm, guide)
    return ManyTypesSolver(arm, guide, bounds, _for_any_model, _for_its_types)


def _for_any_model(arm: Arm, guide: Guide | None) -> Solver:
    """Return the default solver, without a look at the types."""
    if guide and arm.plain and is_long(guide.prices.size):
        return WindowedSolver(arm, guide)
    if guide is None and may_have_turnpike(arm):
        return TurnpikeSolver(arm)
    return StructuredSolver(arm, guide)
