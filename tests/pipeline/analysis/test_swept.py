"""Swept values as names and columns, and rates across jobs."""

import shutil
from dataclasses import replace

import pyarrow as pa
import pytest

import pipeline
import wcmdp
from pipeline.analysis.loading import LATER_TABLES, report_inputs
from pipeline.analysis.swept import Sweep
from pipeline.storage.tables import SCHEMAS
from tests.pipeline.commands import REPOSITORY
from tests.pipeline.sweeps import write

RELEASE = REPOSITORY / "tests/release/0.1.0"
SMALL = "policy=lp_update n=10"


def columns(folder, table, *names):
    loaded = pipeline.load(folder, table)
    return list(zip(*(loaded[name].to_pylist() for name in names), strict=True))


@pytest.mark.parametrize("sweep", ["-m model.horizon=10,5", "+grid.horizon=[10,5]"])
def test_a_default_is_named_and_rows_sort_by_value(sweep, tmp_path):
    write(tmp_path, f"{sweep} model=random {SMALL}")
    for table in ("summary", "rates", "instances"):
        rows = columns(tmp_path, table, "instance", "horizon")
        assert rows == [("random horizon=5", 5), ("random horizon=10", 10)]
    assert pipeline.load(tmp_path, "comparisons")["horizon"].type == pa.int64()


@pytest.mark.parametrize("table", [name for name in SCHEMAS if name not in LATER_TABLES])
def test_a_released_folder_has_the_columns_in_every_table(table):
    budgets = pipeline.load(RELEASE / "sweep", table)
    assert budgets["budget"].type == pa.float64()
    if table != "comparisons":  # this sweep has one policy, so that table has no rows
        pairs = set(columns(RELEASE / "sweep", table, "run", "budget"))
        assert pairs == {("model.budget-0.2", 0.2), ("model.budget-0.4", 0.4)}
    actions = set(columns(RELEASE / "run", table, "instance", "actions"))
    assert {(name.split()[1], count) for name, count in actions} == {
        ("actions=2", 2),
        ("actions=3", 3),
    }


def test_an_unfinished_runs_replicas_have_the_columns(tmp_path):
    folder = shutil.copytree(RELEASE / "run", tmp_path / "run")
    (folder / "instances.parquet").unlink()
    assert pipeline.load(folder, "replicas") == pipeline.load(RELEASE / "run", "replicas")


def test_short_lists_and_fractions_are_numbers_and_null_comes_last(tmp_path):
    path = REPOSITORY / "tests/release/0.1.0/models/exact.yaml"
    grid = "+grid.budgets=[null,[0.25],[10/100],3/10]"
    write(tmp_path, f"model=file model.path={path} {grid} {SMALL}")
    assert columns(tmp_path, "summary", "budgets") == [(0.1,), (0.25,), (0.3,), (None,)]


def test_longer_lists_are_json_in_the_order_of_their_numbers(tmp_path):
    grid = "+grid.question_costs=[[1,10],[1,2]]"
    write(tmp_path, f"model=screening model.rounds=2 model.max_questions=2 {grid} {SMALL}")
    assert columns(tmp_path, "summary", "question_costs") == [("[1, 2]",), ("[1, 10]",)]


def test_a_column_means_one_thing(tmp_path):
    line = "-m model=random +grid.seed=[3] seed=0,1 policy=[lp_update,lp_update_nearest] n=10"
    write(tmp_path, f"{line} policy.lp_update.selective=false,true")
    assert set(columns(tmp_path, "instances", "seed", "run_seed", "lp_update_selective")) == {
        (3, seed, selective) for seed in (0, 1) for selective in (False, True)
    }
    assert {"seed", "run_seed"} < set(pipeline.load(tmp_path).column_names)


def test_a_sweep_over_n_gets_the_rate_of_one_run_with_all_its_sizes(tmp_path):
    write(tmp_path / "one", "model=two_state n=[10,40,160,640]")
    write(tmp_path / "many", "-m model=two_state n=640,[10,40,160],160 seed=0,1")
    names = ("policy", "regime", "exponent", "exponent_low", "exponent_high", "points")
    expected = columns(tmp_path / "one", "rates", *names)
    assert [row[2] for row in expected] == pytest.approx([-1, -0.5], abs=0.01)
    rows = columns(tmp_path / "many", "rates", "seed", *names)
    assert rows == [(seed, *row) for seed in (0, 1) for row in expected]


def test_a_name_that_looks_like_swept_values_misleads_nothing(tmp_path):
    model = replace(wcmdp.families.two_state(), name="a horizon=3 b")
    wcmdp.save_model(model, path := tmp_path / "m.yaml")
    out = write(tmp_path / "run", f"model=file model.path={path} +grid.horizon=[3,4] {SMALL}")
    inputs = report_inputs(out)
    sweep = Sweep(inputs["records"], rows := inputs["instances"].to_pylist())
    assert [(p.stem, *p.values.values()) for p in map(sweep.place, rows)] == [
        ("a horizon=3 b", 3),
        ("a horizon=3 b", 4),
    ]


@pytest.mark.parametrize(
    "line",
    [
        "-m model=random model.seed=0,1 model.states=3 +grid.budget=[0.2,0.25] +grid.horizon=[2,3]",
        "model=bernoulli_bandit model.horizon=3 +grid.prior=[[1,1],[1,2.5]]",
        "experiment=quickstart +grid.horizon=[2,3]",
        "model=screening model.rounds=2 +grid.gamma=[null,0.1]",
    ],
)
def test_a_folder_that_kept_only_the_names_text_gives_the_same_places(line, tmp_path):
    inputs = report_inputs(write(tmp_path, f"{line} {SMALL}"))
    rows, records = inputs["instances"].to_pylist(), inputs["records"]
    earlier = {run: {k: v for k, v in r.items() if k != "names"} for run, r in records.items()}
    assert earlier != records
    from_names = Sweep(records, rows)
    from_text = Sweep(earlier, rows)
    assert [from_text.place(row) for row in rows] == [from_names.place(row) for row in rows]
