"""The table of comparisons, without Ray."""

import json
import shutil

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import pipeline
import wcmdp
from pipeline.analysis.comparisons import compare_run
from pipeline.storage.blocks import block_table
from pipeline.storage.folder import Folder
from pipeline.storage.store import BlockStore
from pipeline.storage.tables import to_parquet
from tests.release.test_stored import FIRST

MODEL = wcmdp.families.degenerate_two_state()
POLICIES = {"a": wcmdp.LPUpdate(), "b": wcmdp.OccupationMeasure(), "c": wcmdp.AtRandom()}


def stored(path, replicas, sizes):
    """Store each policy's replicas in blocks of its own size, and compare them."""
    folder, problem, cells = Folder.open(path), wcmdp.Problem(MODEL, 20), []
    store = BlockStore(folder, set())
    for (name, policy), count, size in zip(POLICIES.items(), replicas, sizes, strict=True):
        label = {"instance": MODEL.name, "policy": name, "n": 20}
        for first in reversed(range(0, count, size)):
            end = min(first + size, count)
            block = wcmdp.run_replicas(problem, policy, first, end - first, 0)
            store.put(name * 24, first, end, to_parquet(block_table(label, block)))
        cells.append(label | {"replicas": count})
    return compare_run(folder, pa.Table.from_pylist(cells))


@pytest.mark.parametrize("sizes", [(7, 11, 13), (80, 3, 80)])
def test_any_blocks_give_the_librarys_table_on_the_shared_replicas(sizes, tmp_path):
    table = stored(tmp_path, (40, 20, 80), sizes)
    assert table["replicas"].to_pylist() == [20, 40, 20]
    for index, row in enumerate(table.to_pylist()):
        expected = wcmdp.compare(MODEL, POLICIES, 20, row["replicas"])
        assert row == {name: column[index] for name, column in expected.items()}


def test_a_folder_of_the_first_release_is_compared_from_its_replicas(tmp_path):
    folder = shutil.copytree(FIRST / "run", tmp_path / "run")
    table, cells = pipeline.load(folder, "comparisons"), pipeline.load(folder).to_pylist()
    gap = {(cell["instance"], cell["n"], cell["policy"]): cell["gap_mean"] for cell in cells}
    assert len(table) == sum(a[:2] == b[:2] and a < b for a in gap for b in gap)
    for row in table.to_pylist():
        policy_gap = gap[row["instance"], row["n"], row["policy"]]
        other_gap = gap[row["instance"], row["n"], row["other"]]
        assert row["difference"] == pytest.approx(policy_gap - other_gap)

    min(folder.glob("replicas/*")).write_bytes(b"damaged")
    with pytest.warns(UserWarning, match="some policies are not compared"):
        assert 0 < len(pipeline.load(folder, "comparisons")) < len(table)


def test_jobs_that_differ_in_policy_alone_are_compared(tmp_path):
    """The first release's run, dealt out to jobs: two share a seed and one policy."""
    whole = pipeline.load(FIRST / "run", "comparisons").to_pylist()
    names = sorted(set(pipeline.load(FIRST / "run")["policy"].to_pylist()))
    for job, policies, seed in (("x", names[:2], 0), ("y", names[1:], 0), ("z", names[:1], 1)):
        folder = shutil.copytree(FIRST / "run", tmp_path / job)
        record = json.loads((folder / "run.json").read_text())
        config = record["config"]
        config |= {"seed": seed, "policy": {name: config["policy"][name] for name in policies}}
        (folder / "run.json").write_text(json.dumps(record))
        cells = pq.read_table(folder / "summary.parquet", filters=[("policy", "in", policies)])
        pq.write_table(cells, folder / "summary.parquet")
    table = pipeline.load(tmp_path, "comparisons")
    assert table.select(list(whole[0])).to_pylist() == whole
    jobs = {(row["run"], row["other_run"]) for row in table.to_pylist()}
    assert jobs == {("x", "x"), ("x", "y"), ("y", "y")}
