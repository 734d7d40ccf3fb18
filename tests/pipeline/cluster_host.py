"""Hosts a two-node Ray cluster on loopback. It prints the address, then obeys lines on stdin."""

import os
import sys

from pipeline.cluster import LOOPBACK_ONLY, QUIET, without_api_server


def main():
    os.environ.update(LOOPBACK_ONLY | QUIET)
    from ray.cluster_utils import Cluster

    with without_api_server():
        cluster = Cluster(True, head_node_args={"num_cpus": 1, "include_dashboard": False})
    try:
        node = cluster.add_node(num_cpus=1)
        print(cluster.address, flush=True)
        for line in sys.stdin:
            if line.strip() == "kill node":
                cluster.remove_node(node, allow_graceful=False)
            else:
                node = cluster.add_node(num_cpus=1)
            print("done", flush=True)
    finally:
        cluster.shutdown()


if __name__ == "__main__":
    main()
