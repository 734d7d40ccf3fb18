"""Whole runs on a two-node cluster."""

import json
import runpy
import shutil
import socket

import pytest
from moto.server import ThreadedMotoServer
from pyarrow import fs

import pipeline
import wcmdp
from tests.pipeline.commands import REPOSITORY, assert_rows, finish, run, start, wait_for_blocks
from wcmdp import families

LEARNER = """
import wcmdp

class Learner(wcmdp.Myopic):
    def train(self, problem):
        with open({log!r}, "a") as log:
            print(problem.n, file=log)
        return self
"""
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
    run("--config-dir", "mine", *options, **on(cluster, tmp_path))
    plugin = runpy.run_path(str(tmp_path / "mine/queues.py"))
    model = plugin["queues"]()
    assert_rows(tmp_path / "run", "longest_first", model, plugin["LongestFirst"](), 20, 200)
    assert_rows(tmp_path / "run", "lp_update", model, wcmdp.LPUpdate(), 10, 200)
    assert len(record(tmp_path / "run")["blocks_by_node"]) == 2


def test_training_and_a_model_for_each_n_give_the_librarys_rows(cluster, tmp_path):
    options = ["model=heterogeneous", "model.types=null", "model.horizon=3", "n=[2,12]"]
    options += ["policy=[lookahead,id]", "policy.lookahead.effort=0.002", "replicas=20", "out=run"]
    (tmp_path / "learner.py").write_text(LEARNER.format(log=str(tmp_path / "trainings")))
    options += ["+policy.own._target_=learner.Learner"]
    options += ["+replicas_by_policy.id=6", "ray.block_size=7", f"ray.address={cluster.address}"]
    run(*options, **on(cluster, tmp_path))
    for n in (2, 12):
        model = families.heterogeneous(n, horizon=3)
        assert_rows(tmp_path / "run", "lookahead", model, wcmdp.Lookahead(0.002), n, 20)
        assert_rows(tmp_path / "run", "id", model, wcmdp.IDPolicy(), n, 6)
        assert_rows(tmp_path / "run", "own", model, wcmdp.Myopic(), n, 20)
    assert sorted((tmp_path / "trainings").read_text().split()) == ["12", "2"]
    trained = pipeline.load(tmp_path / "run")["training_seconds"].to_pylist()
    assert trained[:2] == [None, None] and min(trained[2:]) > 0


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
    _, err = run(*options, status=1, **on(cluster, tmp_path))
    assert "the solver 'highs' crashed: try solver=structured" in err
    assert "To resume" not in err


def test_a_full_disk_loses_nothing(cluster, tmp_path):
    full_disk = """
import errno, pathlib
write, calls = pathlib.Path.write_bytes, iter(range(6))
def write_bytes(path, data):
    if next(calls, None) is None:
        write(path, data[:100])
        raise OSError(errno.ENOSPC, "No space left on device")
    return write(path, data)
pathlib.Path.write_bytes = write_bytes
"""
    options = ["model=file", f"model.path={REPOSITORY}/examples/maintenance.yaml", "n=20"]
    options += ["replicas=50", "ray.block_size=5", "out=run", f"ray.address={cluster.address}"]
    _, err = run(*options, status=1, prelude=full_disk, **on(cluster, tmp_path))
    assert "No space left" in err
    assert "To resume" in err
    run(*options, **on(cluster, tmp_path))
    assert record(tmp_path / "run")["replicas_reused"] == 25
    model = wcmdp.load_model(REPOSITORY / "examples/maintenance.yaml")
    assert_rows(tmp_path / "run", "occupation_measure", model, wcmdp.OccupationMeasure(), 20, 50)


def test_a_sweep_into_s3_resumes_and_leaves_out_earlier_jobs(cluster, tmp_path, monkeypatch):
    server = ThreadedMotoServer("127.0.0.1", 0, verbose=False)
    server.start()
    try:
        endpoint = "{}:{}".format(*server.get_host_and_port())
        keys = {"AWS_ACCESS_KEY_ID": "dummy", "AWS_SECRET_ACCESS_KEY": "hush"}
        keys |= {"AWS_EC2_METADATA_DISABLED": "true", "AWS_DEFAULT_REGION": "us-east-1"}
        for name, value in keys.items():
            monkeypatch.setenv(name, value)
        where = f"scheme=http&endpoint_override={endpoint}&region=us-east-1"
        fs.FileSystem.from_uri(f"s3://dummy:hush@runs?{where}&allow_bucket_creation=true")[
            0
        ].create_dir("runs")
        uri = f"s3://dummy:hush@runs/sweep?{where}"
        options = ["model=random", "policy=lp_update", "n=10", f"out={uri}"]
        options += ["replicas=16", f"ray.address={cluster.address}"]
        run("-m", "model.seed=0,1", *options, cwd=tmp_path, env=cluster.env | keys)
        out, err = run("-m", "model.seed=2,1", *options, cwd=tmp_path, env=cluster.env | keys)
        assert "\n16 replicas computed and 16 reused" in out
        assert "hush" not in out + err
        table = pipeline.load(uri)
        assert sorted(table["instance"].to_pylist()) == ["random seed=1", "random seed=2"]
        assert sorted(table["run"].to_pylist()) == ["model.seed-1", "model.seed-2"]
        job = uri.replace("?", "/model.seed-1?")
        assert_rows(job, "lp_update", families.random(seed=1), wcmdp.LPUpdate(), 10, 16)
        assert not list(tmp_path.iterdir())
    finally:
        server.stop()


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
    process = start(*options, **on(cluster, tmp_path))
    wait_for_blocks(process, tmp_path / "run", 60)
    cluster.tell("kill node")
    cluster.tell("add node")
    assert "raylet" not in "".join(finish(process))
    assert (tmp_path / "killed").exists()
    assert len(record(tmp_path / "run")["blocks_by_node"]) >= 2
    assert_rows(tmp_path / "run", "troubled", families.random(), wcmdp.LPUpdate(), 25, 300)
