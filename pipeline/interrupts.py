"""Ctrl-C and SIGTERM: both raise KeyboardInterrupt, but not in the middle of what must be whole."""

import os
import signal
import socket
import threading
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM)
INTERRUPTED = 130  # the exit status after either, as a shell reports Ctrl-C
STDERR = 2  # its file descriptor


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
def heard_by(hear: Callable[[int], None]) -> Iterator[None]:
    """Call `hear` on another thread with each handled signal's number, the moment that it comes.

    Python runs a handler only between two instructions of the main thread, which may be in one
    call of a kernel, of HiGHS or of Ray for minutes.
    """
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    receiver, sender = socket.socketpair()
    sender.setblocking(False)

    def listen() -> None:
        while signal_number := receiver.recv(1):
            hear(signal_number[0])

    listener = threading.Thread(target=listen, daemon=True)
    listener.start()
    earlier_wakeup = signal.set_wakeup_fd(sender.fileno(), warn_on_full_buffer=False)
    try:
        yield
    finally:
        signal.set_wakeup_fd(earlier_wakeup)
        sender.shutdown(socket.SHUT_WR)
        listener.join()
        sender.close()
        receiver.close()


@contextmanager
def said_on_sigterm(line: str, said: threading.Event) -> Iterator[None]:
    """Write a line to stderr the moment that SIGTERM comes, and set `said`.

    A scheduler sends it to Ray's processes too, and Ray may then end this one without warning.
    """
    stderr = os.dup(STDERR)  # as it is muted while Ray starts and stops

    def say(signal_number: int) -> None:
        if signal_number == signal.SIGTERM and not said.is_set():
            os.write(stderr, f"{line}\n".encode(errors="backslashreplace"))
            said.set()

    try:
        with heard_by(say):
            yield
    finally:
        os.close(stderr)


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
