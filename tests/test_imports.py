"""Imports run one way, down the layers that docs/architecture.md draws."""

import ast
import graphlib
import subprocess
import sys

import pytest

import wcmdp
from tests.pipeline.commands import REPOSITORY

# From the top down. The parts of one layer stand side by side, and do not import each other.
LAYERS = {
    "wcmdp": [
        "controller exact diagnosis",
        "budgeting",
        "policies",
        "simulation",
        "recorders",
        "environments",
        "decisions counting",
        "lp",
        "solvers families estimation",
        "logs",
        "kernels files",
        "arm",
        "model",
        "statistics",
        "checks",
        "support",
        "limits errors arrays",
    ],
    "pipeline": [
        "__main__",
        "command",
        "report graph planner",
        "analysis",
        "storage",
        "setup text",
        "errors interrupts rows",
    ],
}
# What the pipeline may use of the library, besides its public names.
SHARED = (
    "wcmdp.support.",
    "wcmdp.arrays.",
    "wcmdp.errors.",
    "wcmdp.environments.",
    "wcmdp.recorders.",
    "wcmdp.statistics.by_epoch.",
    "wcmdp.lp.start_shift.",
    "wcmdp.statistics.columns.",
    "wcmdp.statistics.totals.",
    "wcmdp.statistics.misses.",
    "wcmdp.statistics.targets_first.",
    "wcmdp.model.transforms.seen.",
    "wcmdp.model.transforms.uncertain.",
    "wcmdp.decisions.policy.",
    "wcmdp.estimation.arms.",
    "wcmdp.model.evidence.",
    "wcmdp.estimation.describe.",
    "wcmdp.logs.",
    "wcmdp.kernels.is_compiled",
    "wcmdp.lp.out_of_reach.",
    "wcmdp.lp.size.",
    "wcmdp.budgeting.search.",
    "wcmdp.policies.lp_update.",
    "wcmdp.model.beliefs.",
)
PIPELINES_OWN = {"pipeline", "ray", "hydra", "omegaconf", "pyarrow", "matplotlib"}


def part_of(name):
    return name.split(".")[1]


def imports(package):
    """Each (part, dotted name) that a package's source imports or reads, in functions too."""
    for path in (REPOSITORY / package).rglob("*.py"):
        part = part_of(".".join(path.relative_to(REPOSITORY).with_suffix("").parts))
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
        (part, part_of(name)) for part, name in imports(package) if name.startswith(f"{package}.")
    }
    assert len(edges) > len(depth)
    assert [(a, b) for a, b in edges if a != b and depth[a] >= depth[b]] == []


def test_the_pipeline_uses_only_public_names():
    for _, name in imports("pipeline"):
        top, *path = name.split(".")
        owner = wcmdp
        for word in path if top == "wcmdp" and not name.startswith(SHARED) else ():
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


def test_the_planner_and_the_reader_of_results_need_no_hydra():
    modules = "pipeline.planner.fit, pipeline.planner.decide, pipeline.analysis.loading"
    assert not loaded_by(f"import {modules}") & {"hydra", "omegaconf", "ray", "matplotlib"}
    assert "numba" not in loaded_by("import pipeline.storage.tables")


def is_for_annotations(statement):
    return isinstance(statement, ast.If) and ast.unparse(statement.test) == "TYPE_CHECKING"


@pytest.mark.parametrize("package", LAYERS)
def test_no_two_modules_import_each_other(package):
    graph = {}
    for path in (REPOSITORY / package).rglob("*.py"):
        tree = ast.parse(path.read_bytes())
        tree.body = [statement for statement in tree.body if not is_for_annotations(statement)]
        nodes = [n for n in ast.walk(tree) if isinstance(n, ast.ImportFrom)]
        names = {x for n in nodes for a in n.names for x in (n.module, f"{n.module}.{a.name}")}
        graph[".".join(path.relative_to(REPOSITORY).with_suffix("").parts)] = names
    assert len(list(graphlib.TopologicalSorter(graph).static_order())) > len(graph)
