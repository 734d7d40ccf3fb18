"""How Ctrl-C and SIGTERM end a command that has nothing to save.

A thread ends the process at once, wherever the main one is. But while a file is written, the signal
raises KeyboardInterrupt as usual, so that the file's temporary copy is removed.
"""

import os
import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager

from pipeline.interrupts import INTERRUPTED, STOP_SIGNALS, heard_by

_is_writing = threading.Lock()


@contextmanager
def stopping_at_once() -> Iterator[None]:
    """In this block a signal ends the process, and nothing is cleaned up."""
    with _raising_on_signals(), heard_by(_end_unless_writing):
        yield


@contextmanager
def stopping_cleanly() -> Iterator[None]:
    """Within `stopping_at_once`, a block in which a signal only raises KeyboardInterrupt."""
    with _is_writing:
        yield


def _end_unless_writing(signal_number: int) -> None:
    if signal_number in STOP_SIGNALS and _is_writing.acquire(blocking=False):
        os._exit(INTERRUPTED)


@contextmanager
def _raising_on_signals() -> Iterator[None]:
    earlier_handlers = {}
    try:
        if threading.current_thread() is threading.main_thread():  # only it may set handlers
            for stop_signal in STOP_SIGNALS:
                # A shell's background job ignores Ctrl-C. None is a handler from outside Python.
                if signal.getsignal(stop_signal) not in (signal.SIG_IGN, None):
                    earlier = signal.signal(stop_signal, signal.default_int_handler)
                    earlier_handlers[stop_signal] = earlier
        yield
    finally:
        for stop_signal, earlier_handler in earlier_handlers.items():
            signal.signal(stop_signal, earlier_handler)
