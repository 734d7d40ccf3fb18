"""Ctrl-C and SIGTERM: both raise KeyboardInterrupt, but not in the middle of what must be whole."""

import signal
import threading
from collections.abc import Iterator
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
