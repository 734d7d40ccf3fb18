"""`ray.address=slurm` and `wcmdp node`, on a real Slurm of several hosts: `make test-slurm`.

No test counts on a run's speed. All blocks but one wait at a gate, until `touch go`.
"""

import json
import os
import re
import subprocess
import sys
import tempfile
from pathlib import Path

import pytest

import wcmdp
from tests.pipeline.commands import assert_rows

REPLICAS = 12
RUN = (
    "wcmdp model=two_state policy=[] +policy.gated._target_=gated.Gated n=10 "
    f"replicas={REPLICAS} ray.block_size=1 report.draw=none"
)
ON_SLURM = f"{RUN} ray.address=slurm"
GATED = """
import atexit, json, os, pathlib, socket, sys, time, wcmdp

class Gated(wcmdp.LPUpdate):
    def start(self, block):
        try:
            os.mkdir("one-block-passed")
        except FileExistsError:
            import ray
            here = ray.get_runtime_context().get_node_id()
            (resources,) = [node["Resources"] for node in ray.nodes() if node["NodeID"] == here]
            pathlib.Path(f"at-gate-{socket.gethostname()}").write_text(json.dumps(resources))
            while not os.path.exists("go"):
                time.sleep(0.1)
        return super().start(block)

if sys.argv[0].endswith("wcmdp"):  # the driver, which holds the head
    atexit.register(lambda: pathlib.Path("auth-mode").write_text(os.environ["RAY_AUTH_MODE"]))
"""
BROKEN_ON_H3 = """
import os, sys

if os.uname().nodename == "h3":
    print("a broken install", file=sys.stderr)
    os._exit(1)
"""
FUNCTIONS = """
await() { until "$@"; do sleep 0.2; done; }
no_jobs() { [ -z "$(squeue -h)" ]; }
while_job_runs() { until "$@"; do if no_jobs; then return 1; fi; sleep 0.2; done; }
at_gate() { for host; do while_job_runs test -e at-gate-$host; done; }
while_it_runs() { until "$@"; do kill -0 $!; sleep 0.2; done; }
left() { ps -e -o args= | grep -E 'ray|wcmdp|killpg' | grep -Ev 'bash|grep'; }
# Agents that Ray leaves behind stay for a minute.
nothing_left() { SECONDS=0; while left >left.out; do [ $SECONDS -lt 30 ]; sleep 0.2; done; }
"""

pytestmark = pytest.mark.skipif(
    any(Path(path).resolve().is_relative_to("/tmp") for path in (sys.prefix, __file__)),
    reason="each host has its own /tmp, so none would see this checkout",
)


@pytest.fixture
def folder():
    """Outside /tmp, which is each host's own."""
    with tempfile.TemporaryDirectory(dir="/var/tmp") as name:
        Path(name, "gated.py").write_text(GATED)
        yield Path(name)


def on_hosts(folder, count, script, **variables):
    env = os.environ | variables | {"PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}"}
    command = ["bash", Path(__file__).with_name("hosts.sh"), folder, str(count), FUNCTIONS + script]
    try:
        done = subprocess.run(command, env=env, capture_output=True, text=True, timeout=420)
    finally:
        for path in folder.glob("*.out"):
            print(f"{path.name}:\n{path.read_text()[-3000:]}")
    assert done.returncode == 0, done.stdout + done.stderr


def finished(out):
    assert_rows(out, "gated", wcmdp.families.two_state(), wcmdp.LPUpdate(), 10, REPLICAS)
    record = json.loads((out / "run.json").read_text())
    assert record["status"] == "complete"
    return record


def test_at_the_time_limit_the_run_says_how_to_resume_and_a_requeued_job_does(folder):
    script = f"""
        sbatch -t9 -N2 -o job.out --open-mode=append --wrap "{ON_SLURM}"
        at_gate h1 h2; while_job_runs compgen -G 'outputs/*/replicas/*.parquet'
        # Slurm refuses a `now` that is in the past by the time that it arrives.
        await scontrol update JobId=1 EndTime=now; await no_jobs; nothing_left
        cp job.out stopped.log; touch go
        scontrol requeue 1; scontrol update JobId=1 TimeLimit=9; await no_jobs"""
    on_hosts(folder, 2, script)
    stopped = (folder / "stopped.log").read_text()
    assert "TIME LIMIT" in stopped and stopped.count("To resume") == 1
    (out,) = folder.glob("outputs/*")
    assert finished(out)["replicas_reused"] >= 1
    assert "Traceback" not in (folder / "job.out").read_text()


def test_a_node_that_dies_and_one_that_is_cut_off_are_named_and_cost_their_blocks(folder):
    script = f"""
        sbatch --no-kill -N3 -o job.out --wrap "{ON_SLURM} out=run"
        at_gate h1 h2 h3; while_job_runs grep -q "3 of 3 nodes" job.out
        kill -9 $(ip netns pids h2) || true; ip link set port-h3 down
        lost() {{ sed -n '/3 of 3 nodes/,$p' job.out | grep -q "1 of 3 nodes.* 1 of 3 CPUs"; }}
        while_job_runs lost
        touch go; while_job_runs grep -qs '"complete"' run/run.json"""
    on_hosts(folder, 3, script)
    finished(folder / "run")
    log = (folder / "job.out").read_text()
    assert re.search("h2 (was lost|has stopped answering)", log)
    assert "h3 has stopped answering" in log


def test_one_line_runs_contacts_nothing_and_leaves_nothing(folder):
    (folder / "pipeline.py").write_text("open('namesake-ran', 'w')")
    script = f"""
        sbatch -N2 -o job.out --wrap "{ON_SLURM} out=run"
        at_gate h1 h2; touch go; await no_jobs; nothing_left
        srun -N2 ls -A /tmp >files.out"""
    on_hosts(folder, 2, script, TRACE="1", RAY_AUTH_MODE="disabled")
    assert len(finished(folder / "run")["blocks_by_node"]) == 2
    assert (folder / "auth-mode").read_text() == "token" and not (folder / "namesake-ran").exists()
    assert (folder / "files.out").read_text() == ""
    log = (folder / "job.out").read_text()
    assert "2 of 2 nodes are in the run, with 2 of 2 CPUs" in log and "ray" not in log.lower()
    traces = "".join(path.read_text() for path in folder.glob("*.trace"))
    addresses = set(re.findall(r'inet_(?:addr\(|pton\(AF_INET6, )"(?:::ffff:)?([^"]+)"', traces))
    assert {"192.168.50.1", "192.168.50.2"} <= addresses
    assert {a for a in addresses if not a.startswith(("192.168.50.", "127.", "::1"))} == set()


def test_a_heterogeneous_job_uses_each_components_nodes_and_memory_or_says_why_not(folder):
    (folder / "site").mkdir()
    (folder / "site/sitecustomize.py").write_text(BROKEN_ON_H3)
    script = f"""
        export PYTHONPATH=$PWD/site:${{PYTHONPATH:-}}
        printf '#!/bin/sh\\nexec {ON_SLURM} out=run' >job.sh
        sbatch -o job.out -wh1 --mem=1000 : -N2 --mem=500 job.sh
        at_gate h1 h2; touch go; await no_jobs"""
    on_hosts(folder, 3, script)
    finished(folder / "run")
    log = (folder / "job.out").read_text()
    assert "2 of 3 nodes are in the run, with 2 of 3 CPUs" in log
    assert "h3 could not join. Its log ends:\n" in log and "    a broken install\n" in log
    for host, megabytes in (("h1", 1000), ("h2", 500)):
        resources = json.loads((folder / f"at-gate-{host}").read_text())
        assert resources["memory"] + resources["object_store_memory"] == megabytes * 2**20


def test_under_srun_one_task_drives_and_the_others_outlast_the_wait_time(folder):
    script = f"""
        srun -W5 -N2 -n3 {ON_SLURM} out=run >job.out 2>&1 &
        while_it_runs test -e at-gate-h2; sleep 6; touch go; wait $!; nothing_left"""
    on_hosts(folder, 2, script)
    finished(folder / "run")
    assert (folder / "job.out").read_text().count("Instances:") == 1


def test_two_jobs_under_salloc_share_a_node(folder):
    script = f"""
        for job in a b; do
          mkdir $job; cp gated.py $job; (cd $job; exec salloc {ON_SLURM} out=run) >$job.out 2>&1 &
        done
        while_it_runs test -e a/at-gate-h1 -a -e b/at-gate-h1
        touch a/go b/go; wait"""
    on_hosts(folder, 1, script)
    finished(folder / "a/run")
    finished(folder / "b/run")


def test_nodes_by_hand_ask_for_their_token_and_leave_nothing_when_killed(folder):
    (folder / "token").write_text("a" * 64 + "\n")
    run = f"{RUN} ray.address=front:6379".replace("gated.Gated", "wcmdp.LPUpdate")
    script = f"""
        export RAY_AUTH_TOKEN_PATH=$PWD/token
        RAY_AUTH_MODE=disabled wcmdp node ray.num_cpus=0 2>head.out & head=$!
        while_it_runs grep -qs "is up" head.out
        srun -wh1 sh -c 'echo $$ >pid; exec wcmdp node ray.address=front:6379 ray.num_cpus=1' &
        RAY_AUTH_MODE=disabled {run} out=refused 2>refused.out || true
        {run} out=run
        kill -9 $head $(cat pid); nothing_left"""
    on_hosts(folder, 1, script)
    finished(folder / "run")
    assert "did not accept the token" in (folder / "refused.out").read_text()
