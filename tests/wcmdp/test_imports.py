import subprocess
import sys


def loaded_by(code):
    script = f"import sys; {code}; print(*{{name.partition('.')[0] for name in sys.modules}})"
    return set(subprocess.check_output([sys.executable, "-c", script], text=True).split())


def test_importing_the_packages_loads_nothing_heavy():
    assert not loaded_by("import wcmdp, pipeline.command.cli") & {"numpy", "numba", "ray", "hydra"}


def test_the_library_knows_nothing_of_the_pipeline():
    assert not loaded_by("from wcmdp import *") & {
        "pipeline",
        "ray",
        "hydra",
        "pyarrow",
        "matplotlib",
    }
