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
RELEASES = FIRST, SECOND, THIRD = HERE / "0.1.0", HERE / "0.2.0", HERE / "0.3.0"
TABLES = {FIRST: ["summary", "rates", "instances", "replicas"]}
TABLES[SECOND] = [*TABLES[FIRST], "comparisons", "plans"]
TABLES[THIRD] = [*TABLES[SECOND], "fits", "targets"]
CELL = ("instance", "policy", "n")


def each(name, pattern):
    paths = sorted(HERE.glob(f"0.*/{pattern}"))
    return pytest.mark.parametrize(name, paths, ids=lambda path: path.relative_to(HERE).as_posix())


def read(path):
    return json.loads(path.read_text())


def release_of(path):
    return HERE / path.relative_to(HERE).parts[0]


def assert_as_released(model, facts):
    assert model.digest == facts["digest"]
    labels = (model.states, model.actions, model.resources, model.types)
    assert [list(x) for x in labels[: len(facts["labels"])]] == facts["labels"]
    assert wcmdp.relax(model).value == pytest.approx(facts["bound"], rel=1e-9)
    if fit := facts.get("fit"):
        assert (model.counts.tolist(), model.prior) == (fit["counts"], fit["prior"])
        assert wcmdp.relax(wcmdp.draw_model(model, 3)).value == pytest.approx(fit["drawn"])
    if "underlying" in facts:
        assert_as_released(model.underlying, facts["underlying"])


@each("path", "models/*")
def test_a_model_file_loads_and_is_saved_as_it_was(path, tmp_path):
    model = wcmdp.load_model(path)
    assert_as_released(model, read(release_of(path) / "models.json")[path.stem])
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
    [(release, table) for release in RELEASES for table in TABLES[release]],
    ids=lambda value: getattr(value, "name", value),
)
def test_every_stored_value_is_loaded(release, name, table):
    folders = [record.parent for record in (release / name).rglob("run.json")]
    stored = [row for folder in folders for row in stored_rows(folder, table)]
    loaded = pipeline.load(release / name, table).select(list(stored[0])).to_pylist()
    assert sorted(map(repr, loaded)) == sorted(map(repr, stored))


@pytest.mark.parametrize("name", ["run", "sweep"])
@pytest.mark.parametrize("release", [SECOND, THIRD], ids=lambda path: path.name)
def test_the_columns_that_loading_adds_are_still_there(release, name):
    released = read(release / "loaded.json")[name]
    for table, columns in released["columns"].items():
        schema = pipeline.load(release / name, table).schema
        assert [c for f in schema if (c := f"{f.name}: {f.type}") in columns] == columns
    if swept := released["swept"]:
        assert pipeline.load(release / name).select(list(swept[0])).to_pylist()[::6] == swept


@pytest.mark.parametrize("name", ["run", "sweep"])
@pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.name)
def test_the_report_is_rebuilt(release, name, tmp_path):
    folder = shutil.copytree(release / name, tmp_path / name)
    (folder / "report.html").unlink()
    run("report", folder, cwd=tmp_path)
    page = (folder / "report.html").read_text()
    assert all(policy in page for policy in pipeline.load(folder)["policy"].to_pylist())
    stored_page = (release / name / "report.html").read_text()
    assert ("What will we gain?" in page) == ("What will we gain?" in stored_page)


@pytest.mark.filterwarnings("ignore:the randomized rounding is not perfect")
@pytest.mark.filterwarnings("ignore:no plan can meet the targets")
@each("record", "**/run.json")
def test_the_same_seed_gives_the_published_rows(record, monkeypatch):
    monkeypatch.chdir(release_of(record))  # a run names the fitted file by a path from here
    config, folder = read(record)["config"], record.parent
    # Release 0.3.0 paid penalties on the beliefs, and judged only its misses on the true states.
    monkeypatch.setattr("wcmdp.environments.unseen_states.true_targets", lambda model: {})
    instances = {row["instance"]: row for row in stored_rows(folder, "instances")}
    rows = sorted(stored_rows(folder, "replicas"), key=lambda row: row["replica"])
    for cell in stored_rows(folder, "summary"):
        point = {key: instances[cell["instance"]][key] for key in config["grid"]}
        model = instantiate(config["model"], **point)
        policy = instantiate(config["policy"][cell["policy"]])
        sizes, truth = (cell["n"], cell["replicas"], config["seed"]), config.get("truth")
        result = wcmdp.simulate(model, policy, *sizes, truth=truth)
        stored = [row for row in rows if all(row[key] == cell[key] for key in CELL)]
        columns = {"reward", "gap", "resolves"} | (set() if model.beliefs else {"missed"})
        for column in columns & stored[0].keys():
            expected = pytest.approx([row[column] for row in stored], rel=1e-12, abs=1e-12)
            assert getattr(result, column) == expected, (cell["policy"], cell["n"], column)


@pytest.mark.parametrize("name", ["run", "sweep"])
def test_stored_misses_give_the_chance_of_every_epoch_unless_states_were_unseen(name):
    keys = ["policy", "truth"] if name == "sweep" else ["policy"]
    summary, targets, replicas = (
        pipeline.load(THIRD / name, table).to_pylist()
        for table in ("summary", "targets", "replicas")
    )
    assert (
        {row["penalty"] for row in replicas} == {row["penalty_mean"] for row in summary} == {None}
    )
    for cell in summary:
        rows, epochs = (
            [row for row in table if all(row[key] == cell[key] for key in keys)]
            for table in (replicas, targets)
        )
        always = np.mean([row["missed"] == 0 for row in rows]) if name == "run" else None
        assert {row["chance_always"] for row in (cell, *epochs)} == {always}
        worst = min(epochs, key=lambda row: row["chance_met"])
        assert cell["worst_epoch"] == worst["epoch"]
        assert cell["chance_worst_epoch"] == worst["chance_met"]


def read_csv(path):
    return list(csv.DictReader(path.read_text().splitlines()))


def assert_same_cells(new_file, old_file):
    """Numbers may move by round-off, and a table may gain columns."""
    for row, released in zip(read_csv(new_file), read_csv(old_file), strict=True):
        for column, text in released.items():
            if row[column] != text:
                assert float(row[column]) == pytest.approx(float(text)), column


COMMANDS = [
    pytest.param(release, name, command, id=f"{release.name}/{name}")
    for release in (SECOND, THIRD)
    for name, command in read(release / "planner.json").items()
]


@pytest.mark.parametrize(("release", "name", "command"), COMMANDS)
def test_the_planners_commands_give_the_same_fits_orders_and_forecasts(
    release, name, command, tmp_path, monkeypatch
):
    monkeypatch.chdir(release)
    words = [word.replace("forecast=planner", f"forecast={tmp_path}") for word in command.split()]
    assert dispatch([*words, f"out={tmp_path / name}"]) == 0
    if words[0] == "fit":
        new = wcmdp.load_model(tmp_path / name)
        old = wcmdp.load_model(release / "planner" / name)
        new, old = new.underlying or new, old.underlying or old
        assert np.array_equal(new.counts, old.counts) and np.array_equal(new.initial, old.initial)
        assert new.at(0).transitions.toarray() == pytest.approx(old.at(0).transitions.toarray())
        return
    written = list(tmp_path.iterdir())
    assert len(written) == 1 + ("forecast=" in command)
    for file in written:
        assert_same_cells(file, release / "planner" / file.name)
