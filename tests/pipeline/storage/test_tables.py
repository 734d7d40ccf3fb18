"""The tables take whatever the recorders give, and keep their released columns in place."""

import numpy as np
import pytest

import pipeline
import wcmdp
from pipeline.storage import tables
from tests.pipeline.commands import REPOSITORY, UNDRAWN, run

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
