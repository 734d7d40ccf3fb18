"""A first run's kernels are compiled beside it: those that it needs, and no others."""

import subprocess
import sys
import time
from functools import partial

import psutil
import pytest

from pipeline.graph import rehearsal
from pipeline.setup.config import compose_jobs
from pipeline.setup.workload import make_workload
from tests.pipeline.commands import REPOSITORY, TIMEOUT

# Prints the kernels that `work` calls from Python, each with its arguments' types.
KERNELS_OF = """
import numba, wcmdp
from numba.core.dispatcher import Dispatcher
from pipeline.graph import rehearsal
from pipeline.setup.config import compose_jobs
from pipeline.setup.workload import make_workload

def on_first_call(kernel, *arguments, compile=Dispatcher._compile_for_args):
    print(kernel.__name__, [numba.typeof(argument) for argument in arguments])
    return compile(kernel, *arguments)

Dispatcher._compile_for_args = on_first_call
rehearsal.is_compiled = lambda name: False
workload = make_workload(*compose_jobs(["n=100"]))
{work}
"""


def workload(*arguments):
    return make_workload(*compose_jobs(list(arguments)))


def kernels_of(work):
    script = KERNELS_OF.format(work=work)
    return set(subprocess.check_output([sys.executable, "-c", script], text=True).splitlines())


@pytest.fixture
def first_run(monkeypatch):
    monkeypatch.setattr(rehearsal, "is_compiled", lambda name: False)


def test_the_rehearsals_compile_the_quick_starts_kernels():
    needed = kernels_of("for c in workload.cells: wcmdp.simulate(c.model, c.policy, c.n, 20)")
    rehearsed = kernels_of("for rehearse in rehearsal.rehearsals([workload]): rehearse()")
    assert {"solve_all", "move"} <= {line.split()[0] for line in needed}
    assert needed <= rehearsed
    assert {line.split()[0] for line in rehearsed - needed} <= {"certified"}  # solve_all calls it
    assert rehearsal.rehearsals([workload("n=100")]) == []  # they are cached by now


def test_neither_an_unused_solver_nor_a_users_policy_is_rehearsed(first_run):
    plugin = ["--config-dir", str(REPOSITORY / "examples/plugin"), "policy=longest_first"]
    assert rehearsal.rehearsals([workload(*plugin, "model=queues", "n=9", "solver=highs")]) == []


def test_rehearsals_run_in_processes_that_end_with_the_run(tmp_path, monkeypatch):
    mark = tmp_path / "rehearsed"
    monkeypatch.setattr(rehearsal, "rehearsals", lambda _: [mark.touch, partial(time.sleep, 600)])
    earlier = set(psutil.Process().children())
    with rehearsal.rehearsing([]):
        started = set(psutil.Process().children()) - earlier
        deadline = time.monotonic() + TIMEOUT
        while not mark.exists() and time.monotonic() < deadline:
            time.sleep(0.02)
    assert mark.exists()
    assert len(started) == 2
    assert not any(process.is_running() for process in started)
