"""Signals that come while Ray starts, or while it holds the main thread."""

import signal
import sys
import threading

import pytest

from pipeline.graph.quiet import interrupts_deferred, muted
from pipeline.interrupts import STOP_SIGNALS, said_on_sigterm


@pytest.fixture(autouse=True)
def handlers_restored():
    before = {stop: signal.getsignal(stop) for stop in STOP_SIGNALS}
    yield
    for stop, handler in before.items():
        signal.signal(stop, handler)


@pytest.mark.parametrize("stop", STOP_SIGNALS)
def test_the_start_finishes_before_the_interrupt(stop):
    finished = False
    with pytest.raises(KeyboardInterrupt), interrupts_deferred():
        signal.signal(signal.SIGTERM, lambda *_: sys.exit(1))  # as ray.init does
        signal.raise_signal(stop)
        finished = True
    assert finished


def test_the_line_for_sigterm_is_written_once_and_before_the_main_thread_reacts(capfd):
    said = threading.Event()
    with (
        pytest.raises(KeyboardInterrupt),
        said_on_sigterm("To resume", said),
        muted(),
        interrupts_deferred(),
    ):
        signal.raise_signal(signal.SIGTERM)
        assert said.wait(60)
        signal.raise_signal(signal.SIGTERM)
    assert capfd.readouterr().err == "To resume\n"
