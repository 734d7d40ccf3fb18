"""Ctrl-C and SIGTERM: both raise KeyboardInterrupt, but not in the middle of what must be whole."""

import signal
import threading
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

STOPS = (signal.SIGINT, signal.SIGTERM)


@contextmanager
def uninterrupted() -> Iterator[None]:
    """Hold both signals back until the block ends."""
    if threading.current_thread() is not threading.main_thread():  # only it gets signals
        yield
        return
    received: list[int] = []
    handlers = {stop: signal.getsignal(stop) for stop in STOPS}
    try:
        for stop in STOPS:
            signal.signal(stop, lambda number, _: received.append(number))
        yield
    finally:
        for stop, handler in handlers.items():
            signal.signal(stop, signal.SIG_DFL if handler is None else handler)
        if received:
            signal.raise_signal(received[0])


@contextmanager
def meanwhile(work: Callable[[], object]) -> Iterator[None]:
    """Do `work` on a thread during the block. It is finished however the block ends."""
    # Two threads that each change the warnings' filters for a while could leave them changed.
    with warnings.catch_warnings(), ThreadPoolExecutor(1) as thread:
        done = thread.submit(work)
        try:
            yield
        finally:
            with uninterrupted():
                done.result()
