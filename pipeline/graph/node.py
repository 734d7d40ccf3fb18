"""A node of a cluster: a head, or a worker that joins one."""

import logging
import os
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from importlib.util import find_spec
from pathlib import Path

from pipeline.errors import UsageError, describe
from pipeline.graph import machine, quiet


@contextmanager
def started(
    address: str | None = None, num_cpus: int | None = None, host: str = "", port: int = 6379
) -> Iterator[tuple[str, Callable[[], bool]]]:
    """A worker of the head at `address`, or else a head: its address, and whether it is alive."""
    if find_spec("ray") is None:
        raise UsageError("a node needs Ray, which is not installed")
    if not (os.environ.get("RAY_AUTH_TOKEN") or Path("~/.ray/auth_token").expanduser().exists()):
        raise UsageError(
            "a node listens on the network, so it needs a secret; give every node and the command "
            "the same RAY_AUTH_TOKEN, as made by: openssl rand -hex 32"
        )
    quiet.set_environment({"RAY_AUTH_MODE": "token"} | quiet.ONE_THREAD, quiet.IMPATIENT)
    if address:
        machine.check_reachable(address)
    host = host or machine.own_address(address and machine.host_of(address))
    from ray._private.node import Node
    from ray._private.parameter import RayParams

    logging.getLogger("ray").setLevel(logging.CRITICAL)
    with ExitStack() as stack:
        settings = RayParams(
            gcs_address=address,
            gcs_server_port=None if address else port,
            node_ip_address=host,
            num_cpus=machine.usable_cpus() if num_cpus is None else num_cpus,
            temp_dir=str(Path(stack.enter_context(machine.ray_folder(own=True)), "ray")),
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
                made = Node(settings, head=not address, shutdown_at_exit=False, spawn_reaper=False)
            except Exception as error:
                raise UsageError(f"cannot start Ray on {host}: {describe(error)}") from None
            stack.callback(made.kill_all_processes, check_alive=False, wait=True)
        yield made.gcs_address, lambda: "raylet" not in dict(made.dead_processes())
