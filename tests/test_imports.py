"""Imports run one way, down the layers that docs/architecture.md draws."""

import ast
import subprocess
import sys

import pytest

import wcmdp
from tests.pipeline.commands import REPOSITORY

# From the top down. The parts of one layer stand side by side, and do not import each other.
LAYERS = {
    "wcmdp": [
        "simulation controller exact policies",
        "decisions diagnosis counting",
        "lp",
        "solvers families estimation",
        "kernels files",
        "model",
        "statistics",
        "checks",
        "limits errors arrays",
    ],
    "pipeline": [
        "__main__",
        "command",
        "report graph",
        "storage sheets",
        "setup",
        "errors interrupts",
    ],
}
PIPELINES_OWN = {"pipeline", "ray", "hydra", "omegaconf", "pyarrow", "matplotlib"}


def imports(package):
    """Each (part, dotted name) that a package's source imports or reads, in functions too."""
    for path in (REPOSITORY / package).rglob("*.py"):
        part = path.relative_to(REPOSITORY / package).parts[0].removesuffix(".py")
        for node in ast.walk(ast.parse(path.read_bytes())):
            if isinstance(node, ast.Import):
                yield from ((part, alias.name) for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                assert not node.level, f"{path} has a relative import"
                yield from ((part, f"{node.module}.{alias.name}") for alias in node.names)
            elif isinstance(node, ast.Attribute) and getattr(node.value, "id", "") == "wcmdp":
                yield part, f"wcmdp.{node.attr}"


@pytest.mark.parametrize("package", LAYERS)
def test_imports_go_down(package):
    depth = {part: i for i, layer in enumerate(LAYERS[package]) for part in layer.split()}
    edges = {
        (part, name.split(".")[1])
        for part, name in imports(package)
        if name.startswith(f"{package}.")
    }
    assert len(edges) > len(depth)
    assert [(a, b) for a, b in edges if a != b and depth[a] >= depth[b]] == []


def test_the_pipeline_uses_only_public_names():
    for _, name in imports("pipeline"):
        top, *path = name.split(".")
        owner = wcmdp
        for word in path if top == "wcmdp" else ():
            assert word in (*owner.__all__, "__version__"), name
            owner = getattr(owner, word)


def loaded_by(code):
    script = f"import sys; {code}; print(*{{name.partition('.')[0] for name in sys.modules}})"
    return set(subprocess.check_output([sys.executable, "-c", script], text=True).split())


def test_importing_the_packages_loads_nothing_heavy():
    assert not loaded_by("import wcmdp, pipeline.command.cli") & {"numpy", "numba", "ray", "hydra"}


def test_the_library_knows_nothing_of_the_pipeline():
    assert not {name.partition(".")[0] for _, name in imports("wcmdp")} & PIPELINES_OWN
    assert not loaded_by("from wcmdp import *") & PIPELINES_OWN
