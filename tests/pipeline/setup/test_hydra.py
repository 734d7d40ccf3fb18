"""Where Hydra's own ways would give a wrong run, or a slow one."""

from dataclasses import asdict

import hydra
import pytest
from omegaconf import OmegaConf

from pipeline.errors import UsageError
from pipeline.setup import hydra_sweeps
from pipeline.setup.config import compose_jobs
from pipeline.setup.usage import CONFIGS


@pytest.mark.parametrize(
    ("sweep", "values"),
    [
        ("sort(range(100,10,-40))", [20, 60, 100]),
        ("sort(range(100,10,-40),reverse=true)", [100, 60, 20]),
        ("sort(sweep=range(1,10,4),reverse=true)", [9, 5, 1]),
        ("sort(range(1,0.1,-0.375))", [0.25, 0.625, 1.0]),
        ("sort(shuffle(range(3)))", [0, 1, 2]),
        ("sort(3,1,2)", [1, 2, 3]),
    ],
)
def test_a_sorted_range_keeps_its_values(sweep, values):
    assert [job.config.n for job in compose_jobs(["-m", "model=random", f"n={sweep}"])] == values


@pytest.mark.parametrize(
    "sweep",
    [
        "seed=range(1000000)",
        "seed=range(1000) replicas=range(1,1001)",
        "seed=shuffle(range(1000000000000000000000))",
        "seed=sort(range(1000000000000,0,-1))",
        "seed=range(1000000000000) seed=1",
        "precision=range(0,1,1e-12)",
        "-cd . -cn mine",
    ],
)
def test_a_huge_sweep_is_refused_before_its_jobs_are_listed(sweep, tmp_path):
    (tmp_path / "mine.yaml").write_text(
        "defaults: [config, _self_]\nhydra: {sweeper: {params: {seed: range(1000000)}}}"
    )
    with pytest.raises(UsageError, match="more than 10,000 jobs"):
        compose_jobs(["-m", *sweep.split()])


def test_a_sweep_may_reach_the_limit(monkeypatch):
    monkeypatch.setattr(hydra_sweeps, "MAX_JOBS", 4)
    assert len(compose_jobs(["-m", "seed=range(2)", "model=glob(t*_state)"])) == 4
    with pytest.raises(UsageError, match="more than 4 jobs"):
        compose_jobs(["-m", "seed=range(3)", "model=glob(t*_state)"])


def test_each_job_is_what_hydra_alone_composes():
    sweep = "experiment=screening,rounding model=random,two_state policy=lp_update n=5,7"
    jobs = compose_jobs(["-m", *sweep.split(), "policy.lp_update.rounding=${oc.select:x,nearest}"])
    assert len(jobs) == 8
    with hydra.initialize_config_dir(str(CONFIGS), version_base="1.3"):
        for job in jobs:
            expected = hydra.compose("config", list(job.overrides))
            assert asdict(job.config) == OmegaConf.to_container(expected, resolve=True)


@pytest.mark.parametrize("mode", [[], ["-m"]])
def test_a_callback_is_refused_before_it_hears_of_a_job(mode, tmp_path):
    (tmp_path / "mine.yaml").write_text(
        "defaults: [config, _self_]\nhydra: {callbacks: {tell: {_target_: os.mkdir, path: made}}}"
    )
    words = ["-cd", ".", "-cn", "mine", *mode]
    with pytest.raises(UsageError, match=r"Remove it, as with '~hydra\.callbacks\.tell'"):
        compose_jobs(words)
    assert not (tmp_path / "made").exists()
    assert len(compose_jobs([*words, "~hydra.callbacks.tell"])) == 1


def test_a_variable_that_hydra_would_drop_is_refused(monkeypatch):
    monkeypatch.setenv("MY_THREADS", "1")
    with pytest.raises(UsageError, match="set MY_THREADS in the shell"):
        compose_jobs(["+hydra.job.env_set.MY_THREADS=2"])
    assert compose_jobs(["+hydra.job.env_set.MY_THREADS=1"])
    assert compose_jobs(["hydra.job.env_copy=[MY_THREADS]"])
