"""Weakly coupled Markov decision processes: models, the LP relaxation, policies, simulation."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

__version__ = "0.1.0"

# Names load on first use: NumPy, SciPy and Numba together take a second to import.
_MODULES = {
    "controller": ["Controller"],
    "diagnosis": ["Diagnosis", "diagnose"],
    "errors": [
        "InfeasibleActionError",
        "ModelError",
        "NotApplicableError",
        "SolverError",
        "TooLargeError",
    ],
    "exact": ["exact_value"],
    "files": ["load_model", "save_model"],
    "model": ["Model"],
}
_HOME = {name: module for module, names in _MODULES.items() for name in names}


def __getattr__(name: str) -> Any:
    if name not in _HOME:
        raise AttributeError(f"module 'wcmdp' has no attribute {name!r}")
    return getattr(import_module(f"wcmdp.{_HOME[name]}"), name)
