"""Folders and model files written by a release open whole, and its rows can be computed again."""

import csv
import json
import shutil
from pathlib import Path

import numpy as np
import pyarrow.parquet as pq
import pytest
from hydra.utils import instantiate

import pipeline
import wcmdp
from pipeline.command.cli import dispatch
from tests.pipeline.commands import run

HERE = Path(__file__).parent
RELEASES = FIRST, SECOND = HERE / "0.1.0", HERE / "0.2.0"


def each(name, pattern):
    paths = sorted(HERE.glob(f"0.*/{pattern}"))
    return pytest.mark.parametrize(name, paths, ids=lambda path: path.relative_to(HERE).as_posix())


def read(path):
    return json.loads(path.read_text())


@each("path", "models/*")
def test_a_model_file_loads_and_is_saved_as_it_was(path, tmp_path):
    model, facts = wcmdp.load_model(path), read(path.parents[1] / "models.json")[path.stem]
    assert model.digest == facts["digest"]
    labels = (model.states, model.actions, model.resources, model.types)
    assert [list(x) for x in labels[: len(facts["labels"])]] == facts["labels"]
    assert wcmdp.relax(model).value == pytest.approx(facts["bound"], rel=1e-9)
    if fit := facts.get("fit"):
        assert (model.counts.tolist(), model.prior) == (fit["counts"], fit["prior"])
        assert wcmdp.relax(wcmdp.draw_model(model, 3)).value == pytest.approx(fit["drawn"])
    wcmdp.save_model(model, copy := tmp_path / path.name)
    if path.suffix == ".npz":
        old, new = np.load(path), np.load(copy)
        assert {k: v.tolist() for k, v in new.items()} == {k: v.tolist() for k, v in old.items()}
    else:
        assert copy.read_bytes() == path.read_bytes()


def stored_rows(folder, table):
    files = folder.glob("replicas/*" if table == "replicas" else f"{table}.parquet")
    return [row for file in files for row in pq.read_table(file).to_pylist()]


@pytest.mark.parametrize("name", ["run", "sweep"])
@pytest.mark.parametrize(
    ("release", "table"),
    [(r, t) for r in RELEASES for t in ("summary", "rates", "instances", "replicas")]
    + [(SECOND, "comparisons"), (SECOND, "plans")],
    ids=lambda value: getattr(value, "name", value),
)
def test_every_stored_value_is_loaded(release, name, table):
    folders = [record.parent for record in (release / name).rglob("run.json")]
    stored = [row for folder in folders for row in stored_rows(folder, table)]
    loaded = pipeline.load(release / name, table).select(list(stored[0])).to_pylist()
    assert sorted(map(repr, loaded)) == sorted(map(repr, stored))


@pytest.mark.parametrize("name", ["run", "sweep"])
def test_the_columns_that_loading_adds_are_still_there(name):
    released = read(SECOND / "loaded.json")[name]
    for table, columns in released["columns"].items():
        schema = pipeline.load(SECOND / name, table).schema
        assert [c for f in schema if (c := f"{f.name}: {f.type}") in columns] == columns
    if swept := released["swept"]:
        assert pipeline.load(SECOND / name).select(list(swept[0])).to_pylist()[::6] == swept


@pytest.mark.parametrize("name", ["run", "sweep"])
@pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.name)
def test_the_report_is_rebuilt(release, name, tmp_path):
    folder = shutil.copytree(release / name, tmp_path / name)
    (folder / "report.html").unlink()
    run("report", folder, cwd=tmp_path)
    page = (folder / "report.html").read_text()
    assert all(policy in page for policy in pipeline.load(folder)["policy"].to_pylist())
    assert ("What will we gain?" in page) == (release / name == SECOND / "run")


@pytest.mark.filterwarnings("ignore:the randomized rounding is not perfect")
@each("record", "**/run.json")
def test_the_same_seed_gives_the_published_rows(record, monkeypatch):
    monkeypatch.chdir(SECOND)  # its run names the fitted file by a path from here
    config, folder = read(record)["config"], record.parent
    instances = {row["instance"]: row for row in stored_rows(folder, "instances")}
    rows = sorted(stored_rows(folder, "replicas"), key=lambda row: row["replica"])
    for cell in stored_rows(folder, "summary"):
        point = {key: instances[cell["instance"]][key] for key in config["grid"]}
        model = instantiate(config["model"], **point)
        policy = instantiate(config["policy"][cell["policy"]])
        sizes, truth = (cell["n"], cell["replicas"], config["seed"]), config.get("truth")
        result = wcmdp.simulate(model, policy, *sizes, truth=truth)
        own = [r for r in rows if all(r[key] == cell[key] for key in ("instance", "policy", "n"))]
        for column in ("reward", "gap", "resolves"):
            expected = pytest.approx([row[column] for row in own], rel=1e-12, abs=1e-12)
            assert getattr(result, column) == expected, (cell["policy"], cell["n"], column)


@pytest.mark.parametrize("name", read(SECOND / "planner.json"))
def test_the_planners_commands_give_the_same_fits_and_orders(name, tmp_path, monkeypatch):
    monkeypatch.chdir(SECOND)
    words, paths = read(SECOND / "planner.json")[name].split(), (tmp_path, SECOND / "planner")
    assert dispatch([*words, f"out={tmp_path / name}"]) == 0
    if words[0] == "fit":
        new, old = (wcmdp.load_model(folder / name) for folder in paths)
        assert np.array_equal(new.counts, old.counts) and np.array_equal(new.initial, old.initial)
        assert new.at(0).transitions.toarray() == pytest.approx(old.at(0).transitions.toarray())
        return
    new, old = (list(csv.DictReader((folder / name).read_text().splitlines())) for folder in paths)
    for row, released in zip(new, old, strict=True):
        assert float(row.pop("gain")) == pytest.approx(float(released.pop("gain")))
        assert released.items() <= row.items()
