"""How Ctrl-C and SIGTERM end a command that has nothing to save.

Python runs a signal's handler only between two of its own instructions, and one call of a kernel,
of HiGHS or of BLAS can take minutes. So the operating system is left to end the process, except
while a file is written, whose temporary copy must be removed.
"""

import os
import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from types import FrameType

from pipeline.interrupts import STOP_SIGNALS

Handler = Callable[[int, FrameType | None], object] | signal.Handlers


@contextmanager
def stopping_at_once() -> Iterator[None]:
    """In this block a signal ends the process wherever it is, and nothing is cleaned up."""
    is_first_in_container = os.getpid() == 1  # it gets only the signals that it handles
    with stopping_cleanly() if is_first_in_container else _handled_by(signal.SIG_DFL):
        yield


def stopping_cleanly() -> AbstractContextManager[None]:
    """In this block a signal raises KeyboardInterrupt."""
    return _handled_by(signal.default_int_handler)


@contextmanager
def _handled_by(handler: Handler) -> Iterator[None]:
    earlier_handlers = {}
    try:
        if threading.current_thread() is threading.main_thread():  # only it may set handlers
            for stop_signal in STOP_SIGNALS:
                # A shell's background job ignores Ctrl-C. None is a handler from outside Python.
                if signal.getsignal(stop_signal) not in (signal.SIG_IGN, None):
                    earlier_handlers[stop_signal] = signal.signal(stop_signal, handler)
        yield
    finally:
        for stop_signal, earlier_handler in earlier_handlers.items():
            signal.signal(stop_signal, earlier_handler)
