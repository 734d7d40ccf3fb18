"""Ctrl-C and SIGTERM: both raise KeyboardInterrupt, but not in the middle of what must be whole."""

import signal
import threading
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM)


@contextmanager
def uninterrupted() -> Iterator[None]:
    """Hold both signals back until the `with` statement ends, and then raise the first one."""
    if threading.current_thread() is not threading.main_thread():  # only it gets signals
        yield
        return
    received: list[int] = []
    handlers = {stop_signal: signal.getsignal(stop_signal) for stop_signal in STOP_SIGNALS}
    try:
        for stop_signal in STOP_SIGNALS:
            signal.signal(stop_signal, lambda number, _: received.append(number))
        yield
    finally:
        for stop_signal, handler in handlers.items():
            # None stands for a handler that was not set from Python, and cannot be put back.
            signal.signal(stop_signal, signal.SIG_DFL if handler is None else handler)
        if received:
            signal.raise_signal(received[0])


@contextmanager
def meanwhile(work: Callable[[], object]) -> Iterator[None]:
    """Do `work` on a thread during a `with` statement, and wait for it however that ends."""
    # Two threads that each change the warnings' filters for a while could leave them changed.
    with warnings.catch_warnings(), ThreadPoolExecutor(1) as thread:
        future = thread.submit(work)
        try:
            yield
        finally:
            with uninterrupted():
                future.result()
