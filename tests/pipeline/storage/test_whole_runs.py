"""Whole runs into a disk that fills up, and into an object store."""

import json

from moto.server import ThreadedMotoServer
from pyarrow import fs

import pipeline
import wcmdp
from tests.pipeline.commands import REPOSITORY, UNDRAWN, assert_rows, run
from wcmdp import families


def test_a_full_disk_loses_nothing(tmp_path):
    full_disk = """
import errno, pathlib
write, blocks = pathlib.Path.write_bytes, iter(range(5))
def write_bytes(path, data):
    if data.startswith(b"PAR1") and next(blocks, None) is None:
        write(path, data[:100])
        raise OSError(errno.ENOSPC, "No space left on device")
    return write(path, data)
pathlib.Path.write_bytes = write_bytes
"""
    options = ["model=file", f"model.path={REPOSITORY}/examples/maintenance.yaml", "n=20"]
    options += ["replicas=50", "ray.block_size=5", "out=run", "ray.enabled=false"]
    _, err = run(*options, status=1, prelude=full_disk, cwd=tmp_path)
    assert "No space left" in err
    assert "To resume" in err
    run(*options, prelude=UNDRAWN, cwd=tmp_path)
    assert json.loads((tmp_path / "run/run.json").read_text())["replicas_reused"] == 25
    model = wcmdp.load_model(REPOSITORY / "examples/maintenance.yaml")
    assert_rows(tmp_path / "run", "occupation_measure", model, wcmdp.OccupationMeasure(), 20, 50)


def test_a_sweep_into_s3_resumes_and_leaves_out_earlier_jobs(tmp_path, monkeypatch):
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
        options += ["replicas=16", "ray.enabled=false"]
        run("-m", "model.seed=0,1", *options, prelude=UNDRAWN, cwd=tmp_path)
        out, err = run("-m", "model.seed=2,1", *options, cwd=tmp_path)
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
