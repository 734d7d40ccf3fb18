"""The tables take whatever the recorders give, and keep their released columns in place."""

from collections import Counter

import duckdb
import polars as pl
import pyarrow.parquet as pq
import pytest

from pipeline.command.cli import dispatch
from pipeline.storage import tables
from tests.pipeline.commands import REPOSITORY

MAINTENANCE = f"model=file model.path={REPOSITORY}/examples/maintenance.yaml"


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
