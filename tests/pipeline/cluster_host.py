"""Hosts a two-node Ray cluster on loopback. It prints the address, then obeys lines on stdin."""

import itertools
import os
import sys

from pipeline.graph.quiet import LOOPBACK_ONLY, QUIET, without_api_server


def main():
    os.environ.update(LOOPBACK_ONLY | QUIET)
    from ray.cluster_utils import Cluster

    notice_deaths_soon = {"health_check_period_ms": 1000, "health_check_initial_delay_ms": 0}
    head = {"num_cpus": 1, "include_dashboard": False, "_system_config": notice_deaths_soon}
    with without_api_server():
        cluster = Cluster(True, head_node_args=head)
    numbers = itertools.count()

    def add_node():
        # In a shared folder, one node would delete the shipped code that another is importing.
        folder = f"runtime_resources_{next(numbers)}"
        return cluster.add_node(num_cpus=1, runtime_env_dir_name=folder)

    try:
        node = add_node()
        print(cluster.address, flush=True)
        for line in sys.stdin:
            if line.strip() == "kill node":
                cluster.remove_node(node, allow_graceful=False)
            else:
                node = add_node()
            print("done", flush=True)
    finally:
        cluster.shutdown()


if __name__ == "__main__":
    main()
