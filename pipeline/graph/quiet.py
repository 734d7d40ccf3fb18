"""Keep Ray from contacting outside addresses, from chattering, and from taking our signals."""

import os
import signal
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from unittest import mock

from pipeline.interrupts import STDERR, STOP_SIGNALS

# Without this, Ray rewrites 127.0.0.1 to the machine's outside address and listens everywhere.
LOOPBACK_ONLY = {"RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0"}
# Ray sends no usage statistics, and does not start its workers through `uv run`.
QUIET = {"RAY_USAGE_STATS_ENABLED": "0", "RAY_ENABLE_UV_RUN_RUNTIME_ENV": "0"}
_DEFAULTS = {
    "RAY_task_oom_retries": "3",  # unlimited otherwise
    "RAY_SCHEDULER_EVENTS": "0",  # no messages from the autoscaler
    "RAY_ACCEL_ENV_VAR_OVERRIDE_ON_ZERO": "0",  # no warning about tasks that ask for no GPU
}
# A node that is cut off is given up within half a minute, and so are the calls that wait for it.
SHORT_TIMEOUTS = {
    "RAY_health_check_period_ms": "1000",
    "RAY_health_check_timeout_ms": "4000",
    "RAY_health_check_failure_threshold": "4",
    "RAY_grpc_client_keepalive_time_ms": "10000",
    "RAY_grpc_client_keepalive_timeout_ms": "15000",
}
# There is a worker for each CPU, so a library's own threads would only compete with the others.
ONE_THREAD = {
    "OMP_NUM_THREADS": "1",
    "OPENBLAS_NUM_THREADS": "1",
    "MKL_NUM_THREADS": "1",
    "NUMBA_NUM_THREADS": "1",
}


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


def set_environment(forced: dict[str, str], defaults: dict[str, str]) -> None:
    """Set Ray's variables: those of every start, and these. The user's own beat the defaults."""
    os.environ.update(QUIET | forced)
    for name, value in (_DEFAULTS | defaults).items():
        os.environ.setdefault(name, value)


@contextmanager
def known_as(host: str | None) -> Iterator[None]:
    """Tell Ray that `host` is this machine's address. With None, do nothing.

    Unless it is told, Ray finds its own address by a socket to a public name server. Its agents do
    so even then, for their logs; LOOPBACK_ONLY, which they inherit, stops that.
    """
    if not host:
        yield
        return
    with (
        mock.patch("ray._private.services.node_ip_address_from_perspective", lambda *_: host),
        mock.patch.dict(os.environ, LOOPBACK_ONLY),
    ):
        yield


@contextmanager
def interrupts_deferred() -> Iterator[None]:
    """Hold Ctrl-C and SIGTERM back while Ray starts, as it cannot clean up a half-made start.

    Afterwards, both raise KeyboardInterrupt. Unlike with `uninterrupted`, a start that fails raises
    its own error, whatever signal came.
    """
    received: list[int] = []
    for stop_signal in STOP_SIGNALS:
        signal.signal(stop_signal, lambda number, _: received.append(number))
    try:
        with mock.patch("signal.signal"):  # Ray's own SIGTERM handler would exit mid-start
            yield
    finally:
        for stop_signal in STOP_SIGNALS:
            signal.signal(stop_signal, signal.default_int_handler)
    if received:
        raise KeyboardInterrupt


@contextmanager
def muted() -> Iterator[None]:
    """Discard all that goes to stderr, where Ray's C++ core logs whatever the options say."""
    sys.stderr.flush()
    original_stderr = os.dup(STDERR)
    null_device = os.open(os.devnull, os.O_WRONLY)
    os.dup2(null_device, STDERR)
    try:
        yield
    finally:
        os.dup2(original_stderr, STDERR)
        os.close(original_stderr)
        os.close(null_device)
