"""What the real command waits for: a first run's compiling, and a slow S3 stand-in on loopback."""

import argparse
import compileall
import json
import logging
import os
import shutil
import statistics
import subprocess
import sys
import tempfile
import threading
import time
from pathlib import Path

from moto.server import DomainDispatcherApplication, create_backend_app
from pyarrow import fs
from werkzeug.serving import make_server

HERE = Path(__file__).resolve().parents[1]
BLOCKS = 1000
os.environ |= {"AWS_ACCESS_KEY_ID": "dummy", "AWS_SECRET_ACCESS_KEY": "dummy"}
os.environ |= {"AWS_EC2_METADATA_DISABLED": "true", "AWS_DEFAULT_REGION": "us-east-1"}
store = DomainDispatcherApplication(create_backend_app)


def graph_seconds(latency: float) -> float:
    def slowly(request, respond):
        time.sleep(latency)
        return store(request, respond)

    server = make_server("127.0.0.1", 0, slowly, threaded=True)
    threading.Thread(target=server.serve_forever, daemon=True).start()
    where = f"scheme=http&endpoint_override=127.0.0.1:{server.port}&region=us-east-1"
    files, _ = fs.FileSystem.from_uri(f"s3://runs?{where}&allow_bucket_creation=true")
    files.create_dir("runs")
    run = f"model=two_state n=10 replicas={BLOCKS // 2} ray.block_size=1"
    line = [sys.executable, "-m", "pipeline", *run.split(), f"out=s3://runs/{latency}?{where}"]
    subprocess.run(line, check=True, capture_output=True)
    return json.loads(files.open_input_stream(f"runs/{latency}/run.json").read())["seconds"]


def time_store() -> None:
    logging.getLogger("werkzeug").setLevel(logging.ERROR)
    near, far = graph_seconds(0.0), graph_seconds(0.1)
    print(f"{BLOCKS:,} blocks: {near:.1f} s, and {far:.1f} s with 100 ms a request")
    print(f"  {1000 * (far - near) / BLOCKS:.1f} ms more for each block")


def quick_start_seconds(install: Path, out: str) -> float:
    environment = os.environ | {"PYTHONPATH": str(install), "NUMBA_CACHE_DIR": ""}
    line = [sys.executable, "-m", "pipeline", f"out={out}"]
    began = time.monotonic()
    subprocess.run(line, check=True, capture_output=True, cwd=install, env=environment)
    return time.monotonic() - began


def time_first_run(checkout: Path, turns: int) -> None:
    """Run the quick start twice in a fresh copy, which has bytecode as an install does."""
    ratios = []
    for _ in range(turns):
        with tempfile.TemporaryDirectory() as folder:
            install = Path(folder)
            for name in ("wcmdp", "pipeline", "conf"):
                without_caches = shutil.ignore_patterns("__pycache__")
                shutil.copytree(checkout / name, install / name, ignore=without_caches)
            compileall.compile_dir(install, quiet=1)
            first = quick_start_seconds(install, "first")
            second = quick_start_seconds(install, "second")
        ratios.append(first / second)
        print(f"The quick start: {first:.1f} s the first time, and {second:.1f} s the second")
    print(f"  first / second: {statistics.median(ratios):.2f}, the median")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=["first-run", "store"])
    parser.add_argument("--checkout", type=Path, default=HERE, help="whose first run to time")
    parser.add_argument("--turns", type=int, default=3, help="of the first run")
    options = parser.parse_args()
    if options.only != "store":
        time_first_run(options.checkout, options.turns)
    if options.only != "first-run":
        time_store()
