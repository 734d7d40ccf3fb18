"""Metrics, curves, a drawn start and the long run, in a run and through its resumes."""

import json
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import pipeline
import wcmdp
from pipeline.command.cli import dispatch
from tests.pipeline.commands import UNDRAWN, run
from wcmdp.lp import problem

METRIC = """
def served(model, actions, scale=1):
    return scale * actions[:, :, 0, 1].sum(axis=1)
"""
HERE = ("ray.enabled=false", "report.draw=none", "out=run")
MODEL = wcmdp.families.random(horizon=5)
RUN = ("model=random", "model.horizon=5", "policy=lp_update", "n=10", "start=drawn", "curves=true")


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def record():
    return json.loads(Path("run/run.json").read_text())


def test_curves_are_over_all_replicas_whatever_the_blocks_and_the_resumes():
    tables = []
    for replicas, block in ((12, 5), (30, 7), (8, 3), (30, 30)):
        assert dispatch([*RUN, *HERE, f"replicas={replicas}", f"ray.block_size={block}"]) == 0
        tables.append(curves := pipeline.load("run", "curves"))
        result = wcmdp.simulate(MODEL, wcmdp.LPUpdate(), 10, replicas, start="drawn", curves=True)
        assert np.array_equal(pipeline.load("run", "replicas")["gap"], result.gap)
        assert curves["replicas"].to_pylist() == [replicas] * 5
        for name, values in result.curves.items():
            assert curves[f"{name}_mean"].to_pylist() == pytest.approx(values.mean(axis=0))
            assert curves[f"{name}_se"].to_pylist() == pytest.approx(stats.sem(values), abs=1e-8)
    assert tables[1].equals(tables[3]) and record()["replicas_reused"] > 0


def test_a_metric_is_shipped_to_the_workers_and_its_source_is_in_the_key():
    Path("mine.py").write_text(METRIC)
    metric = ("+metrics.served._target_=mine.served", "+metrics.served.scale=2")
    run(*RUN, *metric, "replicas=12", "out=run", cwd=".", prelude=UNDRAWN)
    run(*RUN, *metric, *HERE, "replicas=30", cwd=".")
    assert record()["replicas_reused"] == 12
    actions = wcmdp.simulate(MODEL, wcmdp.LPUpdate(), 10, 30, start="drawn", record=True).actions
    served = 2 * actions[:, :, 0, 1].sum(axis=1)
    assert np.array_equal(pipeline.load("run", "replicas")["served"], served)
    (row,) = pipeline.load("run").to_pylist()
    assert row["served_low"] < row["served_mean"] == pytest.approx(served.mean())

    Path("mine.py").write_text(METRIC.replace("scale *", "1 + scale *"))
    run(*RUN, *metric, *HERE, "replicas=30", cwd=".")
    assert np.array_equal(pipeline.load("run", "replicas")["served"], served + 1)


def test_the_long_run_solves_no_finite_lp_and_fits_a_rate(monkeypatch):
    monkeypatch.setattr(problem, "solve_relaxation", lambda *_: pytest.fail("it was solved"))
    options = "model=three_state model.horizon=200 policy=id replicas=20"
    sizes = "n=[40,80,160,320,640]"
    assert dispatch([*options.split(), sizes, "long_run=true", "burn_in=40", *HERE]) == 0
    assert pipeline.load("run")["bound"].to_pylist() == pytest.approx([0.1238002] * 5, abs=1e-7)
    model = wcmdp.families.three_state(horizon=200)
    result = wcmdp.simulate(model, wcmdp.IDPolicy(), 40, 20, long_run=True, burn_in=40)
    assert np.array_equal(pipeline.load("run", "replicas")["gap"][:20], result.gap)
    assert pipeline.load("run", "rates")["exponent"][0].as_py() == pytest.approx(-0.5, abs=0.1)


def test_a_run_says_where_rounding_the_start_moves_the_bound(capsys):
    options = ["model=two_state", "model.budget=0.9", "policy=rest", "n=5", "replicas=2", *HERE]
    assert dispatch(options) == 0
    assert "to 5 whole arms moves the bound" in capsys.readouterr().out
    assert dispatch([*options, "start=drawn"]) == 0
    assert not record()["cautions"] and record()["replicas_reused"] == 0


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("start=random", "choose from rounded, drawn"),
        ("start=drawn optimum=true", "not start=drawn"),
        ("burn_in=2", "set long_run too"),
        ("long_run=true burn_in=10", "leaves none of the 10 epochs"),
        ("+metrics._target_=math.hypot", "go under its name"),
        ("+metrics.x._target_=statistics.mean", "cannot be called with (model, actions)"),
        ("+metrics.gap._target_=statistics.covariance", "cannot be named 'gap'"),
    ],
)
def test_a_wrong_option_is_refused_before_the_run(options, message, capsys):
    assert dispatch(["model=random", *options.split(), *HERE]) == 2
    assert message in capsys.readouterr().err and not Path("run").exists()
