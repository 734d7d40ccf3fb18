"""What a slow object store costs a run: the real command, and an S3 stand-in on loopback."""

import json
import logging
import os
import subprocess
import sys
import threading
import time

from moto.server import DomainDispatcherApplication, create_backend_app
from pyarrow import fs
from werkzeug.serving import make_server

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


if __name__ == "__main__":
    logging.getLogger("werkzeug").setLevel(logging.ERROR)
    near, far = graph_seconds(0.0), graph_seconds(0.1)
    print(f"{BLOCKS:,} blocks: {near:.1f} s, and {far:.1f} s with 100 ms a request")
    print(f"  {1000 * (far - near) / BLOCKS:.1f} ms more for each block")
