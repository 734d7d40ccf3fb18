"""A sweep may have more jobs than the process may have open files."""

from tests.pipeline.commands import run

# The jobs are locked and begun, but not run, which would take most of the time.
PRELUDE = """
import resource, pathlib, sys
from pipeline.command import runner

def count_locks(*_):
    print(len(list(pathlib.Path("sweep").rglob(".lock*"))))
    sys.exit(0)

runner.run_jobs = count_locks
resource.setrlimit(resource.RLIMIT_NOFILE, (48, 48))
"""


def test_a_sweep_holds_no_file_open_for_each_job(tmp_path):
    options = ["model=two_state", "policy=lp_update", "n=10", "ray.enabled=false", "out=sweep"]
    out, _ = run("-m", *options, "seed=range(50)", cwd=tmp_path, prelude=PRELUDE)
    assert out.split()[-1] == "51"
    assert not list(tmp_path.rglob(".lock*"))
