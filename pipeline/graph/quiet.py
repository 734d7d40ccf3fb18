"""Keep Ray from contacting outside addresses, from chattering, and from taking our signals."""

import os
import signal
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from unittest import mock

from pipeline.interrupts import STOPS

# Without this, Ray rewrites 127.0.0.1 to the machine's outside address and listens everywhere.
LOOPBACK_ONLY = {"RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0"}
QUIET = {"RAY_USAGE_STATS_ENABLED": "0", "RAY_ENABLE_UV_RUN_RUNTIME_ENV": "0"}
_DEFAULTS = {
    "RAY_task_oom_retries": "3",  # unlimited otherwise
    "RAY_SCHEDULER_EVENTS": "0",
    "RAY_ACCEL_ENV_VAR_OVERRIDE_ON_ZERO": "0",
}
# A node that is cut off is given up within half a minute, and so are the calls that wait for it.
IMPATIENT = {
    "RAY_health_check_period_ms": "1000",
    "RAY_health_check_timeout_ms": "4000",
    "RAY_health_check_failure_threshold": "4",
    "RAY_grpc_client_keepalive_time_ms": "10000",
    "RAY_grpc_client_keepalive_timeout_ms": "15000",
}
ONE_THREAD = dict.fromkeys(
    ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "NUMBA_NUM_THREADS"), "1"
)


@contextmanager
def without_api_server() -> Iterator[None]:
    """Keep a head node from starting its dashboard process.

    Even with the dashboard and usage statistics off, that process asks the cloud providers'
    metadata addresses where it runs. No public option stops it, hence this patch of private API,
    and the bound on Ray's version in pyproject.toml.
    """
    from ray._private.node import Node

    with mock.patch.object(Node, "start_api_server", lambda *args, **kwargs: None):
        yield


def set_environment(fixed: dict[str, str], defaults: dict[str, str]) -> None:
    os.environ.update(QUIET | fixed)
    for name, value in (_DEFAULTS | defaults).items():
        os.environ.setdefault(name, value)


@contextmanager
def known_as(host: str | None) -> Iterator[None]:
    """Unless it is told, Ray finds its own address by a socket to a public name server.

    Its agents do so even then, for their logs; LOOPBACK_ONLY, which they inherit, stops that.
    """
    with ExitStack() as stack:
        if host:
            asking = "ray._private.services.node_ip_address_from_perspective"
            stack.enter_context(mock.patch(asking, lambda *_: host))
            stack.enter_context(mock.patch.dict(os.environ, LOOPBACK_ONLY))
        yield


@contextmanager
def interrupts_deferred() -> Iterator[None]:
    """Ray cannot clean up a half-made start. After it, a scheduler's SIGTERM acts like Ctrl-C.

    Unlike with `uninterrupted`, a start that fails raises its own error, whatever signal came.
    """
    received: list[int] = []
    for stop in STOPS:
        signal.signal(stop, lambda number, _: received.append(number))
    try:
        with mock.patch("signal.signal"):  # Ray's own SIGTERM handler would exit mid-start
            yield
    finally:
        for stop in STOPS:
            signal.signal(stop, signal.default_int_handler)
    if received:
        raise KeyboardInterrupt


@contextmanager
def muted() -> Iterator[None]:
    """Ray's C++ core logs straight to file descriptor 2, whatever the logging options say."""
    sys.stderr.flush()
    saved, sink = os.dup(2), os.open(os.devnull, os.O_WRONLY)
    os.dup2(sink, 2)
    try:
        yield
    finally:
        os.dup2(saved, 2)
        os.close(saved)
        os.close(sink)
