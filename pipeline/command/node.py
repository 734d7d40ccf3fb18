"""`wcmdp node`: a head or a worker of a Ray cluster, which contacts nothing else."""

import os
import sys
import threading
from contextlib import suppress

from pipeline.errors import UsageError
from pipeline.graph.node import started
from pipeline.graph.slurm import UNTIL_INPUT_ENDS

OPTIONS = {"ray.address": str, "ray.num_cpus": int, "host": str, "port": int}


def node(arguments: list[str]) -> None:
    given = {}
    for word in arguments:
        key, _, value = word.partition("=")
        if key not in OPTIONS or not value or (OPTIONS[key] is int and not value.isdecimal()):
            raise UsageError(
                f"node cannot read {word}; it takes ray.address=HEAD:PORT, ray.num_cpus=COUNT, "
                "host=ITS_OWN_ADDRESS and, for a head, port=NUMBER"
            )
        given[key.removeprefix("ray.")] = OPTIONS[key](value)
    stop = threading.Event()
    if UNTIL_INPUT_ENDS in os.environ:
        threading.Thread(target=_set_when_input_ends, args=[stop], daemon=True).start()
    with suppress(KeyboardInterrupt), started(**given) as (address, is_alive):
        role = "A worker of" if "address" in given else "The head is up; join it with"
        print(f"{role} ray.address={address}. Ctrl-C stops it.", file=sys.stderr, flush=True)
        while not stop.wait(0.5):
            if not is_alive():
                raise UsageError("this node's Ray has stopped; a worker does if it loses its head")


def _set_when_input_ends(stop: threading.Event) -> None:
    os.read(0, 1)
    stop.set()
