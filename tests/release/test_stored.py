"""Folders and model files written by a release open whole, and its rows can be computed again."""

import json
import shutil
from pathlib import Path

import numpy as np
import pyarrow.parquet as pq
import pytest
from hydra.utils import instantiate

import pipeline
import wcmdp
from tests.pipeline.commands import run

STORED = Path(__file__).parent / "0.1.0"
MODELS = json.loads((STORED / "models.json").read_text())
RUNS = ["run", "sweep/model.budget-0.2", "sweep/model.budget-0.4"]


@pytest.mark.parametrize("path", sorted(STORED.glob("models/*")), ids=lambda path: path.name)
def test_a_model_file_loads_and_is_saved_as_it_was(path, tmp_path):
    model, facts = wcmdp.load_model(path), MODELS[path.stem]
    assert model.digest == facts["digest"]
    assert [list(x) for x in (model.states, model.actions, model.resources)] == facts["labels"]
    assert wcmdp.relax(model).value == pytest.approx(facts["bound"], rel=1e-9)
    wcmdp.save_model(model, copy := tmp_path / path.name)
    if path.suffix == ".npz":
        old, new = np.load(path), np.load(copy)
        assert {k: v.tolist() for k, v in new.items()} == {k: v.tolist() for k, v in old.items()}
    else:
        assert copy.read_bytes() == path.read_bytes()


def stored_rows(folder, table):
    files = folder.glob("replicas/*" if table == "replicas" else f"{table}.parquet")
    return [row for file in files for row in pq.read_table(file).to_pylist()]


@pytest.mark.parametrize("table", ["summary", "rates", "instances", "replicas"])
@pytest.mark.parametrize("name", ["run", "sweep"])
def test_every_stored_value_is_loaded(name, table):
    folders = [STORED / run for run in RUNS if run.startswith(name)]
    stored = [row for folder in folders for row in stored_rows(folder, table)]
    loaded = pipeline.load(STORED / name, table).select(list(stored[0])).to_pylist()
    assert sorted(map(repr, loaded)) == sorted(map(repr, stored))


@pytest.mark.parametrize("name", ["run", "sweep"])
def test_the_report_is_rebuilt(name, tmp_path):
    folder = shutil.copytree(STORED / name, tmp_path / name)
    (folder / "report.html").unlink()
    run("report", folder, cwd=tmp_path)
    page = (folder / "report.html").read_text()
    assert all(policy in page for policy in pipeline.load(folder)["policy"].to_pylist())


@pytest.mark.filterwarnings("ignore:the randomized rounding is not perfect")
@pytest.mark.parametrize("name", RUNS)
def test_the_same_seed_gives_the_published_rows(name):
    config = json.loads((STORED / name / "run.json").read_text())["config"]
    instances = {row["instance"]: row for row in stored_rows(STORED / name, "instances")}
    rows = sorted(stored_rows(STORED / name, "replicas"), key=lambda row: row["replica"])
    for cell in stored_rows(STORED / name, "summary"):
        model = instantiate(config["model"], actions=instances[cell["instance"]]["actions"])
        policy = instantiate(config["policy"][cell["policy"]])
        result = wcmdp.simulate(model, policy, cell["n"], cell["replicas"], config["seed"])
        own = [r for r in rows if all(r[key] == cell[key] for key in ("instance", "policy", "n"))]
        for column in ("reward", "gap", "resolves"):
            expected = pytest.approx([row[column] for row in own], rel=1e-12, abs=1e-12)
            assert getattr(result, column) == expected, (cell["policy"], cell["n"], column)
