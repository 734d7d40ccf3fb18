"""Compile a first run's kernels while Ray starts, by rehearsing the run on a tiny model.

Workers would ask for the kernels in one order, and so all wait for the same one. Here one process
compiles the solver, and another all that the policies need besides. More would not help, since the
solver takes longer than the rest.
"""

import os
import pickle
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import partial

import wcmdp
from pipeline.graph import quiet
from pipeline.setup import plugins
from pipeline.setup.workload import Workload
from wcmdp.kernels import is_compiled

ARMS = 10
REPLICAS = 2

Rehearsal = Callable[[], object]


@contextmanager
def rehearsing(workloads: list[Workload]) -> Iterator[None]:
    """Rehearse in other processes, for at most the length of a `with` statement.

    A rehearsal that fails does no harm: the workers compile what they lack.
    """
    with ExitStack() as processes:
        for rehearsal in rehearsals(workloads):
            with suppress(OSError):
                process = processes.enter_context(_start(rehearsal))
                processes.callback(process.kill)
        yield


def rehearsals(workloads: list[Workload]) -> list[Rehearsal]:
    """Return those that are needed. Each is known by the largest kernel that it compiles."""
    needed: list[Rehearsal] = []
    solvers = {workload.config.solver for workload in workloads}
    if "structured" in solvers and not is_compiled("solve_all"):
        needed.append(_solve)
    if not is_compiled("move") and (policies := _built_in_policies(workloads)):
        needed.append(partial(_simulate, policies))
    return needed


def _built_in_policies(workloads: list[Workload]) -> list[wcmdp.Policy]:
    """Return one policy of each class. A user's own code runs on the user's models alone."""
    by_class = {}
    for workload in workloads:
        for name, cell in {cell.policy_name: cell for cell in workload.cells}.items():
            if not plugins.plugin_modules(cell.instance.config.policy[name]):
                by_class[type(cell.policy)] = cell.policy
    return list(by_class.values())


def _tiny_model() -> wcmdp.Model:
    return wcmdp.families.random(states=3, horizon=3)


def _solve() -> None:
    wcmdp.relax(_tiny_model(), solver="structured")


def _simulate(policies: list[wcmdp.Policy]) -> None:
    for policy in policies:
        with suppress(ValueError):  # its settings may fit the user's model alone
            wcmdp.simulate(_tiny_model(), policy, ARMS, REPLICAS, solver="highs")


def _start(rehearsal: Rehearsal) -> subprocess.Popen[bytes]:
    code = "import pickle, sys; pickle.load(sys.stdin.buffer)()"
    python_path = os.pathsep.join(folder for folder in sys.path if folder)
    with tempfile.TemporaryFile() as order:  # a pipe could fill, and hold this process up
        pickle.dump(rehearsal, order)
        order.seek(0)
        return subprocess.Popen(
            [sys.executable, "-P", "-c", code],
            stdin=order,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            env=os.environ | quiet.ONE_THREAD | {"PYTHONPATH": python_path},
        )
