"""A job's memory, in cgroups that are laid out as Slurm's."""

import pytest

from pipeline.graph import memory
from tests.pipeline.commands import run

MB = 2**20
TASK = "slurm/job_7/step_0/task_0"
VERSIONS = {  # the line in /proc, the folder, the files of the limit and the kills, and "no limit"
    1: ("4:memory:/", "memory", "memory.limit_in_bytes", "memory.oom_control", 2**63 - 4096),
    2: ("0::/", "", "memory.max", "memory.events", "max"),
}


@pytest.fixture(autouse=True)
def cgroups(tmp_path, monkeypatch):
    monkeypatch.setattr(memory, "OWN_CGROUPS", tmp_path / "own")
    monkeypatch.setattr(memory, "CGROUP_ROOT", tmp_path)
    for name in ("SLURM_MEM_PER_NODE", "SLURM_MEM_PER_CPU", "SLURMD_NODENAME"):
        monkeypatch.delenv(name, raising=False)


@pytest.mark.parametrize("version", VERSIONS)
def test_the_limit_is_the_least_above_the_task_and_only_its_new_kills_count(tmp_path, version):
    line, controller, limit_file, event_file, no_limit = VERSIONS[version]
    (tmp_path / "own").write_text(f"9:name=systemd:/other\n{line}{TASK}\n")
    task = tmp_path / controller / TASK
    task.mkdir(parents=True)
    (task / limit_file).write_text(f"{no_limit}\n")
    assert memory.limit() is None
    (task.parents[1] / limit_file).write_text(f"{400 * MB}\n")
    (task.parents[2] / limit_file).write_text(f"{9000 * MB}\n")
    assert memory.limit() == 400 * MB

    (task / event_file).write_text("oom_kill_disable 0\noom_kill 2\n")
    watch = memory.Watch()
    (task.parents[2] / event_file).write_text("oom_kill 9\n")
    assert watch.shortage() is None
    (task / event_file).write_text("oom_kill_disable 0\noom_kill 3\n")
    assert watch.shortage() == "this machine ran out of memory, at the job's limit of 400 MB"


def test_without_cgroups_slurms_variables_give_the_limit(monkeypatch):
    assert memory.limit() is None
    monkeypatch.setenv("SLURM_MEM_PER_CPU", "200")
    monkeypatch.setenv("SLURM_CPUS_ON_NODE", "3")
    assert memory.limit() == 600 * MB


GREEDY = """
import os, pathlib, signal

class Greedy:
    def decide(self, *_):
        import ray
        resources = ray.cluster_resources()
        assert resources["memory"] + resources["object_store_memory"] == 400 * 2**20
        pathlib.Path("memory.events").write_text("oom_kill 1")  # as the kernel does
        os.kill(os.getpid(), signal.SIGKILL)
"""
PRELUDE = """
import pathlib, pipeline.graph.memory as memory, pipeline.graph.workers as workers
memory.OWN_CGROUPS, memory.CGROUP_ROOT = pathlib.Path("own"), pathlib.Path.cwd()
workers.RETRIES = 0
"""


@pytest.mark.xdist_group("ray")
def test_ray_is_sized_by_the_limit_and_running_out_is_not_blamed_on_the_solver(tmp_path):
    (tmp_path / "own").write_text("0::/\n")
    (tmp_path / "memory.max").write_text(str(400 * MB))
    (tmp_path / "greedy.py").write_text(GREEDY)
    options = ["model=two_state", "policy=[]", "+policy.greedy._target_=greedy.Greedy", "n=10"]
    options += ["replicas=2", "ray.block_size=2", "report.draw=none"]
    _, err = run(*options, cwd=tmp_path, prelude=PRELUDE, status=1)
    assert "ran out of memory, at the job's limit of 400 MB" in err and "solver" not in err
