"""The tables take whatever the recorders give, and keep their released columns in place."""

from collections import Counter

import duckdb
import numpy as np
import polars as pl
import pyarrow.parquet as pq
import pytest

import pipeline
import wcmdp
from pipeline.command.cli import dispatch
from pipeline.storage import tables
from tests.pipeline.commands import REPOSITORY, UNDRAWN, run

MAINTENANCE = f"model=file model.path={REPOSITORY}/examples/maintenance.yaml"
WITH_A_RECORDER = f"""{UNDRAWN}
import sys; sys.path.append({str(REPOSITORY)!r})
from tests.wcmdp.test_rooms import STANDARD, Served
STANDARD.insert(0, Served)
"""


def test_a_new_recorders_column_is_stored_and_summed_through_a_resume(tmp_path):
    words = "model=two_state model.budget=0.5 policy=lp_update n=10 ray.enabled=false out=run"
    run(*words.split(), "replicas=12", cwd=tmp_path, prelude=WITH_A_RECORDER)
    first_blocks = {path: path.stat().st_mtime_ns for path in tmp_path.glob("run/replicas/*")}
    run(*words.split(), "replicas=30", cwd=tmp_path, prelude=WITH_A_RECORDER)
    assert first_blocks and all(path.stat().st_mtime_ns == t for path, t in first_blocks.items())

    model = wcmdp.families.two_state(0.5)
    actions = wcmdp.simulate(model, wcmdp.LPUpdate(), 10, 30, record=True).actions
    served = actions[..., 1].sum(axis=(1, 2)) / 10
    replicas = pipeline.load(tmp_path / "run", "replicas")
    assert replicas.column_names == [*tables.REPLICAS.names, "served"]
    assert np.array_equal(replicas["served"], served)
    summary = pipeline.load(tmp_path / "run")
    assert summary.column_names == [*tables.SUMMARY.names, "served_mean", "served_se"]
    assert summary["served_mean"].to_pylist() == pytest.approx([served.mean()])


@pytest.mark.parametrize(
    ("sweep", "column", "values"),
    [
        ("model=bridges model.horizon=9 model.penalty=1,2.5,7.5", "penalty", [1, 2.5, 7.5]),
        ("model=two_state +grid.budget=[1],[0.25,0.5]", "budget", [1, 0.25, 0.5]),
        ("model=screening model.gamma=1,null", "gamma", [1, None]),
        (f"{MAINTENANCE} ++model.budgets=[0.1,0.3],null", "budgets", ["[0.1, 0.3]", None]),
        ("model=random,two_state", "seed", [0, None]),
    ],
)
def test_other_tools_read_a_sweeps_files_as_one(sweep, column, values, tmp_path):
    small = "policy=rest n=10 replicas=2 ray.enabled=false report.draw=none"
    assert dispatch(["-m", *sweep.split(), *small.split(), f"out={tmp_path}"]) == 0
    for table in tables.SCHEMAS:
        paths = tmp_path.glob("*/replicas/*" if table == "replicas" else f"*/{table}.parquet")
        first, *others = map(pq.read_schema, paths)
        assert others and all(schema == first for schema in others)

    pattern = f"{tmp_path}/*/instances.parquet"
    by_duckdb = [value for (value,) in duckdb.sql(f"SELECT {column} FROM '{pattern}'").fetchall()]
    by_polars = pl.read_parquet(pattern)[column].to_list()
    by_pyarrow = pq.read_table(list(tmp_path.glob("*/instances.parquet")))[column].to_pylist()
    for read in (by_duckdb, by_polars, by_pyarrow):
        assert Counter(read) == Counter(values)
