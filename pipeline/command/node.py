"""`wcmdp node`: a head or a worker of a Ray cluster, which contacts nothing else."""

import os
import sys
import threading
from contextlib import suppress

from pipeline.errors import UsageError
from pipeline.graph.node import DEFAULT_PORT, running_node
from pipeline.graph.slurm import UNTIL_INPUT_ENDS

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

    stop = threading.Event()
    if UNTIL_INPUT_ENDS in os.environ:
        threading.Thread(target=_set_when_input_ends, args=[stop], daemon=True).start()
    with suppress(KeyboardInterrupt), running_node(address, num_cpus, host, port) as running:
        role = "A worker of" if address else "The head is up; join it with"
        message = f"{role} ray.address={running.head_address}. Ctrl-C stops it."
        print(message, file=sys.stderr, flush=True)
        while not stop.wait(POLL_SECONDS):
            if not running.is_alive():
                raise UsageError("this node's Ray has stopped; a worker does if it loses its head")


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
