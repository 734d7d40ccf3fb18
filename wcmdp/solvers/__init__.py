"""LP solvers for the relaxation, behind one interface."""

from functools import partial

from wcmdp.kernels.arm import Arm
from wcmdp.solvers.equal_types import EqualTypesSolver, find_originals
from wcmdp.solvers.highs import HighsSolver
from wcmdp.solvers.interface import Guide, Solver
from wcmdp.solvers.many_types import ManyTypesSolver, find_types
from wcmdp.solvers.structured import StructuredSolver
from wcmdp.solvers.windowed import WindowedSolver, is_long


def check_solver(name: str) -> str:
    """`structured`, `highs`, `pulp`, or `pulp:NAME` with the name of one of PuLP's solvers."""
    if isinstance(name, str) and name.partition(":")[0] == "pulp":
        from wcmdp.solvers.pulp import find_backend  # slow to import, and rarely wanted

        find_backend(name.partition(":")[2])
    elif name not in ("structured", "highs"):
        raise ValueError(f"solver is {name!r}; choose from structured, highs, pulp, pulp:NAME")
    return name


def make_solver(name: str, arm: Arm, guide: Guide | None = None) -> Solver:
    if check_solver(name) == "structured":
        return _for_its_types(arm, guide)
    if name == "highs":
        return HighsSolver(arm, guide)
    from wcmdp.solvers.pulp import PulpSolver

    return PulpSolver(arm, name.partition(":")[2])


def _for_its_types(arm: Arm, guide: Guide | None) -> Solver:
    if (bounds := find_types(arm)) is None:
        return _for_any_model(arm, guide)
    if (originals := find_originals(arm, bounds)) is not None:
        return EqualTypesSolver(arm, guide, originals, _for_its_types)
    return ManyTypesSolver(arm, guide, bounds, partial(_for_any_model, arm, guide))


def _for_any_model(arm: Arm, guide: Guide | None) -> Solver:
    if guide and is_long(guide.prices.size):
        return WindowedSolver(arm, guide)
    return StructuredSolver(arm, guide)
