"""A signal that comes while Ray starts takes effect once the start is whole."""

import signal
import sys

import pytest

from pipeline.graph.quiet import interrupts_deferred
from pipeline.interrupts import STOP_SIGNALS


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
