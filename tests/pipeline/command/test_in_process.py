"""Whole runs in this process, and what is refused before any Ray starts."""

import json
from unittest import mock

import pytest

import pipeline
import wcmdp
from pipeline.command.cli import dispatch
from pipeline.graph import cluster
from tests.pipeline.commands import assert_rows

SMALL = ["model=random", "model.horizon=3", "policy=lp_update", "n=10", "replicas=30"]
LONG = ["model=heterogeneous", "model.horizon=3001", "ray.enabled=false"]


def test_a_sweep_without_ray_gives_the_librarys_rows_and_resumes(tmp_path, capsys):
    words = ["-m", *SMALL, "model.seed=1,2", "ray.enabled=false", f"out={tmp_path}"]
    assert dispatch(words) == 0
    with mock.patch("pipeline.report.render", return_value={}):  # the reports are there already
        assert dispatch(words) == 0
    assert "0 replicas computed and 60 reused" in capsys.readouterr().out
    for seed in (1, 2):
        out, model = tmp_path / f"model.seed-{seed}", wcmdp.families.random(horizon=3, seed=seed)
        assert_rows(out, "lp_update", model, wcmdp.LPUpdate(), 10, 30)
        assert (out / "report.html").exists()


def test_without_ray_installed_the_run_says_so_and_goes_on(tmp_path, capsys, monkeypatch):
    monkeypatch.setattr(cluster, "find_spec", lambda _: None)
    assert dispatch([*SMALL, f"out={tmp_path}", "report.title=Été à Orléans"]) == 0
    assert "Ray is not installed" in capsys.readouterr().err
    assert "ray" not in json.loads((tmp_path / "run.json").read_text())["versions"]
    assert "Été à Orléans" in (tmp_path / "report.html").read_text()
    assert len(pipeline.load(tmp_path)) == 1


@pytest.mark.parametrize(
    ("words", "why"),
    [
        ([*SMALL, "ray.address=slurm"], "under sbatch or salloc"),
        ([*SMALL, "ray.address=slurm", "ray.enabled=false"], "ray.enabled is false"),
        ([*LONG, "model.types=100"], "3,001 budget rows"),
        ([*LONG, "model.types=null", "n=[10,100]"], "n=100: the relaxation has 300 states"),
        (["node", "cpus=3"], "it takes ray.address"),
        (["node"], "needs a secret"),
    ],
)
def test_what_cannot_work_is_refused_before_anything_is_written(
    tmp_path, monkeypatch, capsys, words, why
):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("HOME", str(tmp_path))
    for name in ("SLURM_JOB_NODELIST", "RAY_AUTH_TOKEN"):
        monkeypatch.delenv(name, raising=False)
    assert dispatch(words) == 2
    assert why in capsys.readouterr().err and not list(tmp_path.iterdir())
