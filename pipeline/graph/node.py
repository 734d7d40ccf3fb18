"""A node of a cluster: a head, or a worker that joins one."""

import logging
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from importlib.util import find_spec
from pathlib import Path
from typing import NamedTuple

from pipeline.errors import UsageError, describe
from pipeline.graph import authentication, machine, memory, quiet, reaper

DEFAULT_PORT = 6379  # Ray's own default for a head


class RunningNode(NamedTuple):
    head_address: str
    is_alive: Callable[[], bool]


@contextmanager
def running_node(
    address: str | None = None,
    num_cpus: int | None = None,
    host: str = "",
    port: int = DEFAULT_PORT,
    name: str | None = None,
) -> Iterator[RunningNode]:
    """Run a worker of the head at `address`, or without one a head that listens on `port`.

    `host` is this node's own address. By default it is found from the route to the head.
    """
    if find_spec("ray") is None:
        raise UsageError("a node needs Ray, which is not installed")
    authentication.use_shared_token()
    quiet.set_environment(forced=quiet.ONE_THREAD, defaults=quiet.SHORT_TIMEOUTS)
    head_host = None
    if address:
        machine.check_reachable(address)
        head_host = machine.host_of(address)
    host = host or machine.own_address(towards=head_host)

    from ray._private.node import Node
    from ray._private.parameter import RayParams

    logging.getLogger("ray").setLevel(logging.CRITICAL)
    if num_cpus is None:
        num_cpus = machine.usable_cpus()
    sizes = memory.ray_sizes()
    with ExitStack() as stack:
        folder = stack.enter_context(machine.ray_folder(private=True))
        stack.enter_context(reaper.reaping())
        settings = RayParams(
            gcs_address=address,
            gcs_server_port=None if address else port,
            node_ip_address=host,
            node_name=name,
            num_cpus=num_cpus,
            memory=sizes.tasks,
            object_store_memory=sizes.object_store,
            temp_dir=str(Path(folder, "ray")),
            include_dashboard=False,
            dashboard_agent_listen_port=0,  # any, so that two clusters can share a machine
        )
        with (
            quiet.muted(),
            quiet.interrupts_deferred(),
            quiet.without_api_server(),
            quiet.known_as(host),
        ):
            try:
                node = Node(settings, head=not address, shutdown_at_exit=False)
            except Exception as error:
                raise UsageError(f"cannot start Ray on {host}: {describe(error)}") from None
            stack.callback(node.kill_all_processes, check_alive=False, wait=True)

        def is_alive() -> bool:
            return "raylet" not in dict(node.dead_processes())

        yield RunningNode(node.gcs_address, is_alive)
