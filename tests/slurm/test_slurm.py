"""`ray.address=slurm` and `wcmdp node`, on a real Slurm of several hosts: `make test-slurm`."""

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

RUN = "wcmdp model=two_state policy=[] +policy.slow._target_=slow.Slow n=10 ray.block_size=1"
SLOW = """
import time, wcmdp

class Slow(wcmdp.LPUpdate):
    def start(self, block):
        time.sleep(0.2)
        return super().start(block)
"""
NOTES_AUTH_MODE = """
import atexit, os, pathlib, sys

if sys.argv[0].endswith("wcmdp"):  # the driver, which holds the head
    note = pathlib.Path("auth-mode").resolve()
    atexit.register(lambda: note.write_text(os.environ["RAY_AUTH_MODE"]))
"""
BLOCKS = (
    'blocks() { until [ "$(ls $1/replicas 2>/dev/null | wc -l)" -ge $2 ]; do sleep 0.2; done; }'
)

pytestmark = pytest.mark.skipif(
    any(Path(path).resolve().is_relative_to("/tmp") for path in (sys.prefix, __file__)),
    reason="each host has its own /tmp, so none would see this checkout",
)


@pytest.fixture
def folder():
    """Outside /tmp, which is each host's own."""
    with tempfile.TemporaryDirectory(dir="/var/tmp") as name:
        Path(name, "slow.py").write_text(SLOW)
        yield Path(name)


def on_hosts(folder, count, script, **variables):
    env = os.environ | variables | {"PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}"}
    command = [
        "bash",
        Path(__file__).with_name("hosts.sh"),
        folder,
        str(count),
        f"{BLOCKS}\n{script}",
    ]
    done = subprocess.run(command, env=env, capture_output=True, text=True, timeout=420)
    logs = "".join(path.read_text()[-3000:] for path in folder.glob("*.out"))
    print(logs)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def finished(out, replicas):
    assert_rows(out, "slow", wcmdp.families.two_state(), wcmdp.LPUpdate(), 10, replicas)
    return json.loads((out / "run.json").read_text())


def test_main_case_one_line_runs_contacts_nothing_and_leaves_nothing(folder):
    (folder / "pipeline.py").write_text("open('namesake-ran', 'w')")
    (folder / "slow.py").write_text(SLOW + NOTES_AUTH_MODE)
    script = f"""
        sbatch -N2 -o job.out --wrap "{RUN} replicas=80 ray.address=slurm out=run" >/dev/null
        while [ -n "$(squeue -h)" ]; do sleep 0.3; done
        srun -N2 ls -A /tmp; ps -e -o args= | grep -E 'ray|wcmdp' | grep -Ev 'bash|grep' || true"""
    assert on_hosts(folder, 2, script, TRACE="1", RAY_AUTH_MODE="disabled") == ""
    assert finished(folder / "run", 80)["status"] == "complete"
    assert (folder / "auth-mode").read_text() == "token" and not (folder / "namesake-ran").exists()
    log = (folder / "job.out").read_text()
    assert "ray" not in log.lower() and log.endswith("report.html\n")
    traces = "".join(path.read_text() for path in folder.glob("*.trace"))
    addresses = set(re.findall(r'inet_(?:addr\(|pton\(AF_INET6, )"(?:::ffff:)?([^"]+)"', traces))
    assert {"192.168.50.1", "192.168.50.2"} <= addresses
    assert {a for a in addresses if not a.startswith(("192.168.50.", "127.", "::1"))} == set()


def test_a_node_that_is_cut_off_costs_its_blocks(folder):
    script = f"""
        sbatch --no-kill -N3 -o job.out --wrap "{RUN} replicas=300 ray.address=slurm out=run"
        blocks run 80; ip link set port-h3 down; SECONDS=0
        until grep -q Report: job.out; do sleep 0.5; done; echo $SECONDS"""
    print("seconds after the cut:", on_hosts(folder, 3, script).split()[-1])
    assert len(finished(folder / "run", 300)["blocks_by_node"]) == 3
    assert "ray" not in (folder / "job.out").read_text().lower()


def test_a_node_that_dies_costs_its_blocks(folder):
    script = f"""
        sbatch --no-kill -N3 -o job.out --wrap "{RUN} replicas=300 ray.address=slurm out=run"
        blocks run 80; kill -9 $(ip netns pids h3); SECONDS=0
        until grep -q Report: job.out; do sleep 0.5; done; echo $SECONDS"""
    print("seconds after the death:", on_hosts(folder, 3, script).split()[-1])
    assert len(finished(folder / "run", 300)["blocks_by_node"]) == 3


def test_at_the_time_limit_the_run_stops_and_says_how_to_resume(folder):
    script = f"""
        sbatch -t1 -N2 -o job.out --wrap "{RUN} replicas=9999 ray.address=slurm out=run" >/dev/null
        while [ -n "$(squeue -h)" ]; do sleep 0.3; done; sleep 20
        ps -e -o args= | grep -E 'ray|wcmdp' | grep -Ev 'bash|grep' || true"""
    assert on_hosts(folder, 2, script) == ""
    log = (folder / "job.out").read_text()
    assert "TIME LIMIT" in log and "To resume" in log and "Traceback" not in log


def test_a_job_that_is_stopped_and_requeued_resumes(folder):
    script = f"""
        sbatch -N2 -o job.out --open-mode=append --wrap "{RUN} replicas=100 ray.address=slurm"
        blocks 'outputs/*' 10; scontrol requeue 1
        while [ -n "$(squeue -h)" ]; do sleep 0.3; done"""
    on_hosts(folder, 2, script)
    (out,) = folder.glob("outputs/*")
    assert finished(out, 100)["replicas_reused"] >= 10
    assert "Traceback" not in (folder / "job.out").read_text()


def test_salloc_and_srun_share_the_nodes_and_each_has_one_driver(folder):
    script = f"""
        salloc -N2 {RUN} replicas=20 ray.address=slurm out=a >a.out 2>&1 & first=$!
        srun -N2 {RUN} replicas=20 ray.address=slurm out=b >b.out 2>&1; wait $first"""
    on_hosts(folder, 2, script)
    for name in "ab":
        finished(folder / name, 20)
        assert (folder / f"{name}.out").read_text().count("Instances:") == 1


def test_nodes_by_hand(folder):
    script = f"""
        wcmdp node ray.num_cpus=0 2>head.out &
        until grep -q "is up" head.out; do kill -0 $!; sleep 0.2; done
        srun -wh1 wcmdp node ray.address=front:6379 ray.num_cpus=1 2>worker.out &
        {RUN} replicas=10 ray.address=front:6379 out=run"""
    on_hosts(folder, 1, script, RAY_AUTH_TOKEN="a" * 64)
    finished(folder / "run", 10)
