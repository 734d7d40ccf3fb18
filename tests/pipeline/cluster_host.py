"""Hosts a two-node Ray cluster on loopback. It prints the address, then obeys lines on stdin."""

import os
import sys

from pipeline.graph.cluster import LOOPBACK_ONLY, QUIET, without_api_server


def main():
    os.environ.update(LOOPBACK_ONLY | QUIET)
    from ray.cluster_utils import Cluster

    notice_deaths_soon = {"health_check_period_ms": 1000, "health_check_initial_delay_ms": 0}
    head = {"num_cpus": 1, "include_dashboard": False, "_system_config": notice_deaths_soon}
    with without_api_server():
        cluster = Cluster(True, head_node_args=head)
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
