"""Whole runs on a two-node cluster."""

import json
import runpy
import shutil
import socket
import subprocess
import sys

import pytest

import pipeline
import wcmdp
from tests.pipeline.commands import (
    REPOSITORY,
    TIMEOUT,
    UNDRAWN,
    assert_rows,
    finish,
    run,
    start,
    wait_for_blocks,
)
from wcmdp import families

TROUBLE = """
import os, signal, time
import numpy as np
import wcmdp

class Troubled(wcmdp.LPUpdate):
    def start(self, block):
        from trouble_helper import MARKER
        assert "runtime_resources" in wcmdp.__file__  # the shipped copy, not an installed one
        if not os.path.exists(MARKER):
            open(MARKER, "w").close()
            os.kill(os.getpid(), signal.SIGKILL)
        time.sleep(0.05)
        return super().start(block)

class Quitter:
    def decide(self, *_):
        raise SystemExit("no crew left")

class Doomed:
    def decide(self, *_):
        os.kill(os.getpid(), signal.SIGKILL)

class Spendthrift:
    def decide(self, model, epoch, counts, rng):
        active = counts * (counts.sum() == 20 and epoch == 1)
        return np.column_stack([counts - active, active])
"""


def on(cluster, tmp_path):
    return {"cwd": tmp_path, "env": cluster.env}


def record(folder):
    return json.loads((folder / "run.json").read_text())


def test_the_plug_in_example_runs_on_both_nodes(cluster, tmp_path):
    shutil.copytree(REPOSITORY / "examples/plugin", tmp_path / "mine")
    options = ["model=queues", "policy=[longest_first,lp_update]", "n=[10,20]", "replicas=200"]
    options += ["out=run", "ray.block_size=4", f"ray.address={cluster.address}"]
    run("--config-dir", "mine", *options, prelude=UNDRAWN, **on(cluster, tmp_path))
    plugin = runpy.run_path(str(tmp_path / "mine/queues.py"))
    model = plugin["queues"]()
    assert_rows(tmp_path / "run", "longest_first", model, plugin["LongestFirst"](), 20, 200)
    assert_rows(tmp_path / "run", "lp_update", model, wcmdp.LPUpdate(), 10, 200)
    assert len(record(tmp_path / "run")["blocks_by_node"]) == 2


def test_a_failed_cell_is_named_and_the_others_finish(cluster, tmp_path):
    (tmp_path / "trouble.py").write_text(TROUBLE)
    options = ["model=two_state", "+policy.bad._target_=trouble.Spendthrift", "n=[10,20]"]
    options += ["+policy.quit._target_=trouble.Quitter"]
    options += ["replicas=30", "optimum=true", "out=run", f"ray.address={cluster.address}"]
    _, err = run(*options, status=1, **on(cluster, tmp_path))
    assert "instance 'two_state', policy bad, n=20 failed: at epoch 1 the policy uses 20 of" in err
    assert "policy quit, n=10 failed: SystemExit: no crew left" in err
    with pytest.warns(UserWarning, match="incomplete"):
        cells = pipeline.load(tmp_path / "run").to_pylist()
    assert [(cell["policy"], cell["n"]) for cell in cells][:2] == [("bad", 10), ("lp_update", 10)]
    assert len(cells) == 5
    assert cells[0]["slack"] == pytest.approx((3 + 2 * 10 + 45) / 1024 / 10)
    assert cells[0]["regret"] == pytest.approx(cells[0]["gap_mean"] - cells[0]["slack"])


def test_a_task_that_always_kills_its_worker_is_told_to_change_the_solver(cluster, tmp_path):
    (tmp_path / "trouble.py").write_text(TROUBLE)
    options = ["model=two_state", "+policy.bad._target_=trouble.Doomed", "n=[10]", "replicas=2"]
    options += ["solver=highs", "ray.block_size=2", "out=run", f"ray.address={cluster.address}"]
    prelude = f"import pipeline.graph.workers as w; w.RETRIES = 1; {UNDRAWN}"
    _, err = run(*options, status=1, prelude=prelude, **on(cluster, tmp_path))
    assert "the solver 'highs' crashed: try solver=structured" in err
    assert "To resume" not in err


QUEUE = """
import sys, time
from pipeline.graph import cluster
from pipeline.setup.config import RayConfig

with cluster.connect(RayConfig(address=sys.argv[1]), set()) as workers:
    tasks = [workers.submit(time.sleep, 600) for _ in range(3)]  # for two CPUs
    while len(queued := workers.queued(tasks)) != 1:
        time.sleep(0.05)
    short = workers.submit(str, "ran")
    assert workers.queued([*tasks, short]) == queued | {short}
    for task in tasks:
        workers.cancel(task)
    print(workers.future(short).result())
"""


def test_ray_tells_queued_tasks_from_running_ones_and_cancels_both(cluster, tmp_path):
    command = [sys.executable, "-c", QUEUE, cluster.address]
    assert subprocess.check_output(command, timeout=TIMEOUT, **on(cluster, tmp_path)) == b"ran\n"


def test_a_wrong_token_or_version_is_named(cluster, tmp_path):
    options = ["model=two_state", f"ray.address={cluster.address}"]
    _, err = run(*options, cwd=tmp_path, env=cluster.env | {"RAY_AUTH_TOKEN": "0" * 64}, status=2)
    assert "token" in err
    assert len(err.splitlines()) == 1
    older = "import ray; ray.__version__ = '2.0.0'"
    _, err = run(*options, prelude=older, status=2, **on(cluster, tmp_path))
    assert "2.0.0" in err
    assert len(err.splitlines()) == 1


def test_an_unreachable_cluster_is_named(tmp_path):
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{closed.getsockname()[1]}"
        _, err = run("model=two_state", f"ray.address={address}", cwd=tmp_path, status=2)
    assert f"cannot reach a Ray cluster at ray.address={address}" in err


def test_a_killed_worker_and_a_killed_node_lose_and_duplicate_nothing(cluster, tmp_path):
    (tmp_path / "trouble.py").write_text(TROUBLE)
    (tmp_path / "trouble_helper.py").write_text(f"MARKER = {str(tmp_path / 'killed')!r}")
    options = ["model=random", "policy=[]", "+policy.troubled._target_=trouble.Troubled", "n=25"]
    options += ["replicas=300", "ray.block_size=2", "out=run", f"ray.address={cluster.address}"]
    process = start(*options, prelude=UNDRAWN, **on(cluster, tmp_path))
    wait_for_blocks(process, tmp_path / "run", 60)
    cluster.tell("kill node")
    cluster.tell("add node")
    assert "raylet" not in "".join(finish(process))
    assert (tmp_path / "killed").exists()
    assert len(record(tmp_path / "run")["blocks_by_node"]) >= 2
    assert_rows(tmp_path / "run", "troubled", families.random(), wcmdp.LPUpdate(), 25, 300)
