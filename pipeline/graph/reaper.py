"""End all of Ray's processes when this one ends, even by `kill -9`.

Ray ties only its own children to this process. The raylet's agents would live on for a minute, as
they try to tell the head that the raylet has died. So all start in the process group of a reaper,
which kills that group when its input closes.
"""

import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from unittest import mock

_REAPER = """
import os, signal
signal.signal(signal.SIGTERM, signal.SIG_IGN)  # a scheduler sends it to every process of a job
os.read(0, 1)
os.killpg(0, signal.SIGKILL)
"""


@contextmanager
def reaping() -> Iterator[None]:
    """Let no process that Ray starts within a `with` statement outlive it."""
    if sys.platform == "win32":  # there, Ray's job object holds the agents too
        yield
        return
    from ray._private import services

    command = [sys.executable, "-I", "-S", "-c", _REAPER]
    reaper = subprocess.Popen(command, stdin=subprocess.PIPE, process_group=0)
    in_its_group = partial(services.ConsolePopen, process_group=reaper.pid)
    try:
        with mock.patch.object(services, "ConsolePopen", in_its_group):
            yield
    finally:
        reaper.communicate(b"\n")  # a fork of this process may hold the input open
