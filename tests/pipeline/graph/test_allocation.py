"""A Slurm allocation, with stand-ins for `scontrol` and `srun`. tests/slurm has the real ones."""

import os
import time

import pytest

from pipeline.errors import ClusterError
from pipeline.graph import slurm, slurm_steps
from pipeline.graph.slurm import Node


@pytest.fixture
def set_slurm(monkeypatch):
    for name in list(os.environ):
        if name.startswith("SLURM_"):
            monkeypatch.delenv(name)
    monkeypatch.setattr(slurm, "_expand_node_list", lambda names: names.split(","))

    def set_variables(**variables):
        for name, value in variables.items():
            monkeypatch.setenv(f"SLURM_{name}", value)

    return set_variables


def test_slurms_counts_of_cpus_are_spelt_out(set_slurm):
    set_slurm(JOB_NODELIST="a,b,c", JOB_CPUS_PER_NODE="32(x2),16", MEM_PER_CPU="100")
    assert slurm.allocation() == [Node("a", 32, 3200), Node("b", 32, 3200), Node("c", 16, 1600)]


@pytest.mark.parametrize("group", ["HET_GROUP", "PACK_GROUP"])
def test_a_heterogeneous_job_has_the_nodes_of_all_components(set_slurm, group):
    set_slurm(HET_SIZE="2", JOB_NODELIST="a", JOB_CPUS_PER_NODE="1", MEM_PER_NODE="900")
    set_slurm(**{f"JOB_NODELIST_{group}_0": "a", f"JOB_CPUS_PER_NODE_{group}_0": "1"})
    set_slurm(**{f"JOB_NODELIST_{group}_1": "b,c", f"JOB_CPUS_PER_NODE_{group}_1": "8(x2)"})
    set_slurm(**{f"MEM_PER_NODE_{group}_0": "900"})
    assert slurm.allocation() == [
        Node("a", 1, 900, 0),
        Node("b", 8, None, 1),
        Node("c", 8, None, 1),
    ]


def steps_that_run(monkeypatch, scripts, live_names):
    """Return steps on nodes of 4 CPUs, each of which runs its shell script and no worker."""
    monkeypatch.setattr(slurm, "srun_on", lambda node: ["sh", "-c", scripts[node.name]])
    nodes = [Node(name, 4) for name in scripts]
    return slurm_steps.workers_on(nodes, "head:1", {}, lambda: live_names)


def test_a_late_node_is_named_with_its_log_and_counted_when_it_comes(monkeypatch, capsys):
    scripts = {"a": "cat", "b": "echo b ran out of memory; cat"}
    live_names = {"step-0"}
    with steps_that_run(monkeypatch, scripts, live_names) as steps:
        while steps.memory_shortage() != "b ran out of memory":
            time.sleep(0.01)
        steps.watch()
        assert capsys.readouterr().err == ""
        monkeypatch.setattr(slurm_steps, "JOIN_SECONDS", 0)
        steps.watch()
        steps.watch()
        live_names.add("step-1")
    assert capsys.readouterr().err.splitlines() == [
        "Slurm: 1 of 2 nodes are in the run, with 4 of 8 CPUs.",
        "  b has not joined yet. Its log ends:",
        "    b ran out of memory",
        "Slurm: 2 of 2 nodes are in the run, with 8 of 8 CPUs.",
    ]


def test_the_run_ends_if_no_node_can_join_and_quotes_a_few_logs(monkeypatch, capsys):
    scripts = dict.fromkeys("abcde", "echo no such python >&2; exit 1")
    with (
        pytest.raises(ClusterError, match="every node's worker has ended"),
        steps_that_run(monkeypatch, scripts, set()) as steps,
    ):
        while True:
            steps.watch()
            time.sleep(0.01)
    said = capsys.readouterr().err
    assert "0 of 5 nodes" in said and said.count("could not join") == 5
    assert said.count("no such python") == slurm_steps.LOGS_QUOTED
