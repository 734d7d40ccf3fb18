"""Runs among the user's own files, under a scheduler, and inside a Ray job."""

import json
import os
import sys
from pathlib import Path

import pytest

import wcmdp
from pipeline.graph import cluster as clusters
from pipeline.graph import machine
from pipeline.setup.config import RayConfig
from tests.pipeline.commands import assert_rows, run

AS_THE_SCRIPT = "import sys; sys.path.remove('')\n"  # unlike `python -c`, it adds no folder
# Ours, dependencies, Python's own, and what PuLP imports only if it is there.
TAKEN = ("pipeline", "wcmdp", "numpy", "ray", "random", "json", "sitecustomize", "cplex")


def write(folder, files):
    for name, text in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text)


def set_traps(folder, log):
    write(folder, {f"{name}.py": f"open({str(log)!r}, 'a').write(__file__)" for name in TAKEN})


@pytest.mark.xdist_group("ray")
@pytest.mark.skipif(sys.platform != "linux", reason="sets the CPU affinity")
def test_a_run_among_namesakes_on_one_cpu_with_a_long_tmpdir_and_no_home(tmp_path):
    plugin = """
import importlib, wcmdp
class Mine(wcmdp.LPUpdate):
    def start(self, block):
        import pulp, ray
        assert open(importlib.import_module("helpers.names").DATA).read() == "here"
        assert ray.cluster_resources()["CPU"] == 1
        return super().start(block)
"""
    write(tmp_path, {"conf/mine.py": plugin, "helpers/names.py": "DATA = 'data'", "data": "here"})
    for folder in (tmp_path, tmp_path / "conf"):
        set_traps(folder, tmp_path / "executed")
    (long := tmp_path / ("slurm" * 13)).mkdir()
    env = os.environ | {"TMPDIR": str(long), "HOME": str(tmp_path / "data/home")}
    one_cpu = "import os; os.sched_setaffinity(0, [max(os.sched_getaffinity(0))])"
    options = ["model=two_state", "policy=[]", "+policy.mine._target_=mine.Mine", "n=10"]
    options += ["replicas=8", "out=run"]
    run("--config-dir", "conf", *options, cwd=tmp_path, env=env, prelude=AS_THE_SCRIPT + one_cpu)
    assert not (tmp_path / "executed").exists()
    assert_rows(tmp_path / "run", "mine", wcmdp.families.two_state(), wcmdp.LPUpdate(), 10, 8)


@pytest.mark.xdist_group("ray")
def test_a_ray_job_joins_its_cluster_and_ships_what_the_nodes_lack(cluster, tmp_path):
    plugin = """
import os, pathlib, numpy, wcmdp
from importlib import metadata
class Mine(wcmdp.LPUpdate):
    def __init__(self, **extras):
        super().__init__()
        object.__setattr__(self, "extras", extras)
    def start(self, block):
        assert (pathlib.Path(__file__).parent / "table.csv").read_text() == "1,2"
        assert metadata.version("driver-only") == "3"
        assert os.environ["FROM_THE_JOB"] == "yes"
        assert "runtime_resources" in __file__ and "runtime_resources" not in numpy.__file__
        return super().start(block)
"""
    installed = {
        "driver_only/__init__.py": plugin,
        "driver_only/table.csv": "1,2",
        "driver_only-3.dist-info/METADATA": "Name: driver-only\nVersion: 3\n",
        "driver_only-3.dist-info/RECORD": "driver_only/__init__.py,,\n"
        "driver_only-3.dist-info/METADATA,,\n",
    }
    write(user_site := tmp_path / "site", installed)
    set_traps(tmp_path, tmp_path / "executed")
    variables = {"FROM_THE_JOB": "yes", "OMP_NUM_THREADS": "4"}
    job = {"runtime_env": {"working_dir": "gcs://_ray_pkg_0.zip", "env_vars": variables}}
    env = cluster.env | {"RAY_ADDRESS": cluster.address}
    env["RAY_JOB_CONFIG_JSON_ENV_VAR"] = json.dumps(job | {"metadata": {}})
    install = f"import site; site.USER_SITE = {str(user_site)!r}; sys.path.append(site.USER_SITE)"
    options = ["model=two_state", "policy=[]", "+policy.mine._target_=driver_only.Mine", "n=10"]
    options += ["+policy.mine.f={_target_:numpy.divide,_args_:[1,2]}", "replicas=8", "out=run"]
    run(*options, cwd=tmp_path, env=env, prelude=AS_THE_SCRIPT + install)
    assert not (tmp_path / "executed").exists()
    assert_rows(tmp_path / "run", "mine", wcmdp.families.two_state(), wcmdp.LPUpdate(), 10, 8)


def test_ray_address_counts_only_inside_a_job(monkeypatch):
    monkeypatch.setenv("RAY_ADDRESS", "127.0.0.1:1")
    assert clusters.address_of(RayConfig()) is None
    monkeypatch.setenv("RAY_JOB_CONFIG_JSON_ENV_VAR", "{}")
    assert clusters.address_of(RayConfig()) == "127.0.0.1:1"
    assert clusters.address_of(RayConfig(address="auto")) == "auto"


def test_a_folder_that_ray_cannot_use_is_replaced_or_named(tmp_path, monkeypatch):
    monkeypatch.setenv("RAY_TMPDIR", "/dev/null")
    with machine.ray_folder() as folder:
        assert Path(folder).is_dir()
    assert not Path(folder).exists()
    monkeypatch.setattr(machine, "SHORT_FOLDERS", ())
    with pytest.raises(clusters.UsageError, match="set RAY_TMPDIR"), machine.ray_folder():
        pass


def test_a_wait_is_explained():
    assert "no CPUs" in clusters.why_waiting({"memory": 1}, {"memory": 1})
    assert "Other jobs" in clusters.why_waiting({"CPU": 2}, {})
    assert clusters.why_waiting({"CPU": 2}, {"CPU": 1}) is None
