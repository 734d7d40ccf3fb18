"""Resuming, without Ray: the schedule and the store, with the workers' function called here."""

import json
import subprocess
import sys
from collections import Counter

import numpy as np
import pyarrow.dataset as ds
import pytest

import pipeline
import wcmdp
from pipeline.command.record import new_record
from pipeline.errors import UsageError
from pipeline.graph import tasks
from pipeline.graph.schedule import Schedule
from pipeline.graph.summary import summarise_cell
from pipeline.setup import plugins
from pipeline.setup.cell import versions
from pipeline.setup.config import Config, Job, RayConfig
from pipeline.setup.workload import make_workload
from pipeline.storage import record
from pipeline.storage.folder import Folder
from pipeline.storage.record import SWEEP
from pipeline.storage.store import BlockStore, inherit_blocks
from wcmdp import families


def small_workload(block_size=7, **options):
    model = {"_target_": "wcmdp.families.two_state", "budget": 0.5}
    policy = {"lp_update": {"_target_": "wcmdp.LPUpdate"}}
    config = Config(model, policy=policy, n=10, ray=RayConfig(block_size=block_size), **options)
    return make_workload(Job(config, (), (), swept=False))


def complete(path, stop_after=None, **options):
    """Run the one cell; return the store, the replicas computed, and the summary row."""
    workload = small_workload(**options)
    (cell,), computed = workload.cells, 0
    store = BlockStore(Folder.open(path), {cell.key})
    run, root = Schedule(cell, workload.config, store), wcmdp.Problem(cell.model, cell.n).root
    while run.todo and computed != stop_after:
        blocks = [run.next_block(1) for _ in range(2) if run.todo]
        for replicas in reversed(blocks):  # they finish in any order
            result = tasks.simulate_block(cell.instance.model, root, run.order(replicas))
            store.put(cell.key, replicas.start, replicas.stop, result.parquet)
            run.finish_block(replicas, result.totals, result.seconds)
            computed += len(replicas)
    row = summarise_cell(cell.label, run.totals, run.precise, None)
    return store, computed, row | {"seconds_mean": None}


def assert_holds(path, replicas, seed=0):
    table = ds.dataset(path / "replicas").to_table().sort_by("replica")
    expected = wcmdp.simulate(families.two_state(0.5), wcmdp.LPUpdate(), 10, replicas, seed)
    assert np.array_equal(table["gap"], expected.gap)


def test_more_or_fewer_replicas_compute_only_what_is_new(tmp_path):
    rng, most = np.random.default_rng(0), 0
    for step, replicas in enumerate(rng.integers(2, 90, 14).tolist()):
        _, computed, row = complete(
            tmp_path, replicas=replicas, block_size=int(rng.integers(3, 30))
        )
        assert computed == max(replicas - most, 0)
        assert row == complete(tmp_path / f"fresh{step}", replicas=replicas, block_size=None)[2]
        assert_holds(tmp_path, replicas)
        most = max(most, replicas)


def test_other_rows_are_set_aside_and_come_back(tmp_path):
    complete(tmp_path, replicas=30)
    store, computed, _ = complete(tmp_path, replicas=20, seed=1)
    assert (store.set_aside, store.reused, computed) == (30, 0, 20)
    assert_holds(tmp_path, 20, seed=1)
    assert complete(tmp_path, replicas=30)[1] == 0
    assert_holds(tmp_path, 30)


def test_another_version_reuses_nothing(tmp_path, monkeypatch):
    complete(tmp_path, replicas=10)
    monkeypatch.setitem(versions(), "wcmdp", "99")
    assert complete(tmp_path, replicas=10)[1] == 10


@pytest.mark.parametrize(
    "damage", [lambda b: b[:-9], lambda b: b"", lambda b: b[:30] + b"x" * 300 + b[330:]]
)
def test_a_damaged_file_is_computed_again(tmp_path, damage):
    complete(tmp_path, replicas=30)
    victim = sorted(tmp_path.glob("replicas/*"))[1]
    victim.write_bytes(damage(victim.read_bytes()))
    store, computed, _ = complete(tmp_path, replicas=30)
    assert (store.damaged, computed) == (1, 7)
    assert_holds(tmp_path, 30)


def test_precision_stops_at_the_same_rows_however_the_run_went(tmp_path):
    options = {"replicas": 50, "precision": 0.1}
    _, _, row = complete(tmp_path / "whole", block_size=None, **options)
    assert row["precision_met"]
    assert row["gap_high"] <= 1.1 * row["gap_mean"]
    assert row["replicas"] in (800, 1600)
    complete(tmp_path / "broken", stop_after=200, block_size=25, **options)
    assert complete(tmp_path / "broken", block_size=90, **options)[2] == row
    complete(tmp_path / "more", replicas=5000, block_size=333)
    assert complete(tmp_path / "more", **options)[1:] == (0, row)
    assert_holds(tmp_path / "more", row["replicas"])
    capped = complete(tmp_path / "capped", max_replicas=120, **options)[2]
    assert (capped["replicas"], capped["precision_met"]) == (120, False)


def test_a_different_run_archives_the_tables_and_the_same_run_does_not(tmp_path):
    folder = Folder.open(tmp_path)
    record.begin(folder, new_record(small_workload()))
    for name in ("summary.parquet", "figures/gap.png"):
        folder.write(name, b"first")
    assert record.begin(folder, new_record(small_workload())) is None
    archive = tmp_path / record.begin(folder, new_record(small_workload(seed=1)))
    assert not (tmp_path / "summary.parquet").exists()
    assert (archive / "figures/gap.png").read_bytes() == b"first"
    assert json.loads((archive / "run.json").read_text())["seed"] == 0


def test_an_edit_to_a_plug_in_or_to_what_it_imports_changes_the_key(tmp_path):
    script = (
        "from pipeline.setup import plugins\n"
        "names = sorted(plugins.plugin_modules({'_target_': 'mine.f'}))\n"
        "print(*names, *map(plugins.source_digest, names))"
    )
    seen = Counter()
    for mine, helper in [(1, 1), (1, 1), (2, 1), (1, 2)]:
        (tmp_path / "mine.py").write_text(
            f"import numpy, json\ndef f():\n import helper\n return {mine}"
        )
        (tmp_path / "helper.py").write_text(f"X = {helper}")
        seen[subprocess.check_output([sys.executable, "-c", script], cwd=tmp_path, text=True)] += 1
    assert sorted(seen.values()) == [1, 1, 2]
    assert all(line.startswith("helper mine ") for line in seen)


def test_a_worker_that_imported_edited_source_fails_its_block(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    (tmp_path / "edited.py").write_text("X = 1")
    planned = {"edited": plugins.source_digest("edited")}
    (tmp_path / "edited.py").write_text("X = 22")
    __import__("edited")
    with pytest.raises(UsageError, match="edited during the run"):
        plugins.check_sources(planned)


def test_a_renamed_job_inherits_its_blocks_and_a_folder_of_runs_includes_sweeps(tmp_path):
    sweep, workload = Folder.open(tmp_path / "sweep"), small_workload()
    for job in ("job", "seed-0"):
        record.begin(sweep, {"format_version": 1, "jobs": [job], "fingerprint": 0}, SWEEP)
        inherit_blocks(sweep, {job: workload.keys})
        record.begin(sweep / job, new_record(workload) | {"status": "complete"})
        assert complete(tmp_path / "sweep" / job, replicas=20)[1] == (20 if job == "job" else 0)
    assert not (tmp_path / "sweep/job").exists()
    assert pipeline.load(tmp_path, "replicas")["run"].to_pylist() == ["sweep/seed-0"] * 20


def test_a_run_with_a_truth_has_the_librarys_rows_at_the_models_budgets(tmp_path):
    truth = {"_target_": "wcmdp.families.random", "states": 2, "horizon": 7, "budget": 0.1}
    row = complete(tmp_path, replicas=9, truth=truth)[2]
    model, world = families.two_state(0.5), families.random(2, horizon=2, budget=0.5)
    expected = wcmdp.simulate(model, wcmdp.LPUpdate(), 10, 9, truth=world).summary()
    assert (row["bound"], row["gap_mean"]) == (expected["bound"], expected["gap_mean"])
    assert complete(tmp_path, replicas=9)[1] == 9  # without it, none of those rows serve
