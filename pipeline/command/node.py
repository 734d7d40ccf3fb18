"""`wcmdp node`: a head or a worker of a Ray cluster, which contacts nothing else."""

import os
import sys
import threading
from contextlib import suppress

from pipeline.errors import UsageError
from pipeline.graph import memory
from pipeline.graph.node import DEFAULT_PORT, RunningNode, running_node
from pipeline.graph.slurm_steps import STEP_NAME

TEXT_OPTIONS = ("ray.address", "host")
NUMBER_OPTIONS = ("ray.num_cpus", "port")
POLL_SECONDS = 0.5  # between looks at whether the node's Ray still runs
STDIN = 0  # its file descriptor


def node(arguments: list[str]) -> None:
    options = _read_options(arguments)
    address = options.get("ray.address")
    num_cpus = int(options["ray.num_cpus"]) if "ray.num_cpus" in options else None
    host = options.get("host", "")
    port = int(options.get("port", DEFAULT_PORT))
    step_name = os.environ.get(STEP_NAME)

    stop = threading.Event()
    if step_name:
        threading.Thread(target=_set_when_input_ends, args=[stop], daemon=True).start()
    with (
        suppress(KeyboardInterrupt),
        running_node(address, num_cpus, host, port, step_name) as running,
    ):
        if not step_name:
            role = "A worker of" if address else "The head is up; join it with"
            _say(f"{role} ray.address={running.head_address}. Ctrl-C stops it.")
        _watch(running, stop)


def _watch(running: RunningNode, stop: threading.Event) -> None:
    """Wait for `stop`. Say when memory runs out, and raise if Ray stops."""
    memory_watch = memory.Watch()
    while not stop.wait(POLL_SECONDS):
        is_alive = running.is_alive()
        if shortage := memory_watch.shortage():
            _say(shortage)
            memory_watch = memory.Watch()
        if not is_alive:
            raise UsageError("this node's Ray has stopped; a worker does if it loses its head")


def _say(message: str) -> None:
    print(message, file=sys.stderr, flush=True)


def _read_options(arguments: list[str]) -> dict[str, str]:
    options = {}
    for argument in arguments:
        key, _, value = argument.partition("=")
        is_text = key in TEXT_OPTIONS and value != ""
        is_number = key in NUMBER_OPTIONS and value.isdecimal()
        if not (is_text or is_number):
            raise UsageError(
                f"node cannot read {argument}; it takes ray.address=HEAD:PORT, ray.num_cpus=COUNT, "
                "host=ITS_OWN_ADDRESS and, for a head, port=NUMBER"
            )
        options[key] = value
    return options


def _set_when_input_ends(stop: threading.Event) -> None:
    os.read(STDIN, 1)
    stop.set()
