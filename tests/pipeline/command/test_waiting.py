"""While `decide`, `fit` or `diagnose` is slow, it says what it does, and a signal ends it."""

import io
import signal
import sys
import warnings
from pathlib import Path

import pytest

import wcmdp
from pipeline.command import status_line
from pipeline.command.cli import dispatch
from pipeline.interrupts import STOP_SIGNALS
from tests.pipeline.commands import REPOSITORY, finish, start
from wcmdp.support.stages import listening, stage

with_signals = pytest.mark.skipif(sys.platform == "win32", reason="it sends POSIX signals")

MODEL = """
states: [ill, well]
horizon: 2
budgets: 0.5
costs: [0, 1]
rewards: [[0, 0], [1, 1]]
initial: [0.5, 0.5]
transitions: [[[0.9, 0.1], [0.2, 0.8]], [[0.5, 0.5], [0.1, 0.9]]]
"""
COMMANDS = {
    "decide": "decide model=file model.path=model.yaml arms=arms.csv out=orders.csv",
    "fit": "fit template=model.yaml log=log.csv out=fitted.yaml",
    "diagnose": "diagnose model=file model.path=model.yaml",
}
# Like a long kernel, the hash stays in compiled code, where no handler of Python's can run.
STUCK = """
import hashlib, wcmdp
def stuck(*_, **__):
    print("busy", flush=True)
    hashlib.pbkdf2_hmac("sha512", b"", b"", 2**31 - 1)
wcmdp.Controller = wcmdp.estimate = wcmdp.diagnose = stuck
"""
SLOW_DISK = """
import os, time
def fsync(_):
    print("busy", flush=True)
    while True:
        time.sleep(0.01)
os.fsync = fsync
"""


class Terminal(io.StringIO):
    def isatty(self):
        return True

    def screen(self):
        """The lines that are left to see."""
        lines = []
        for written in self.getvalue().split("\n"):
            line = ""
            for part in written.split("\r"):
                line = part + line[len(part) :]
            lines.append(line.rstrip())
        return lines


@pytest.fixture(autouse=True)
def _inputs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("model.yaml").write_text(MODEL)
    Path("arms.csv").write_text("arm,state\na,ill\nb,well\n")
    rows = [f"{i // 4},{i % 4},{'ill' if i % 3 else 'well'},{i % 5 % 2}" for i in range(80)]
    Path("log.csv").write_text("\n".join(["arm,epoch,state,action", *rows]))
    Path("orders.csv").write_text("earlier")
    Path("fitted.yaml").write_text("earlier")


def files():
    return {path: path.read_bytes() for path in Path().iterdir()}


def interrupt(name, prelude, stop_signal, status):
    prelude += "import signal; signal.signal(signal.SIGINT, signal.default_int_handler)"
    before = files()
    process = start(*COMMANDS[name].split(), cwd=".", prelude=prelude)
    assert "busy\n" in iter(process.stdout.readline, ""), process.communicate()
    process.send_signal(stop_signal)
    finish(process, status)
    assert files() == before


@with_signals
@pytest.mark.parametrize(
    ("name", "stop_signal"),
    [("decide", signal.SIGINT), ("fit", signal.SIGTERM), ("diagnose", signal.SIGINT)],
)
def test_a_signal_ends_compiled_code(name, stop_signal):
    interrupt(name, STUCK, stop_signal, status=130)


@with_signals
@pytest.mark.parametrize(
    ("name", "stop_signal"), [("decide", signal.SIGTERM), ("fit", signal.SIGINT)]
)
def test_a_signal_during_a_write_leaves_the_earlier_file_and_no_other(name, stop_signal):
    interrupt(name, SLOW_DISK, stop_signal, status=130)


@pytest.mark.parametrize(
    ("name", "shown"),
    [("decide", "deciding"), ("fit", "backtesting"), ("diagnose", "model 1 of 1")],
)
def test_a_terminal_shows_the_stages_and_keeps_only_the_results(name, shown, capsys, monkeypatch):
    handlers = list(map(signal.getsignal, STOP_SIGNALS))
    assert dispatch(COMMANDS[name].split()) == 0
    results = capsys.readouterr().out

    terminal = Terminal()
    monkeypatch.setattr(sys, "stdout", terminal)
    monkeypatch.setattr(sys, "stderr", terminal)
    assert dispatch(COMMANDS[name].split()) == 0
    assert f"] {shown}" in terminal.getvalue()
    assert terminal.screen() == results.split("\n")
    assert list(map(signal.getsignal, STOP_SIGNALS)) == handlers


def test_a_warning_gets_a_line_of_its_own(monkeypatch):
    terminal = Terminal()
    monkeypatch.setattr(sys, "stderr", terminal)
    with warnings.catch_warnings(action="always"):
        warnings.showwarning = lambda message, *_: print(message, file=terminal)
        with status_line.showing_stages(), stage("reading a long file"):
            warnings.warn("odd", stacklevel=1)
    assert terminal.screen() == ["odd", ""]


@with_signals
def test_a_log_gets_a_plain_line_while_a_stage_lasts():
    prelude = """
import time, wcmdp, pipeline.command.status_line as status_line
status_line.FIRST_LINE_SECONDS = status_line.LINE_SECONDS = 0
from wcmdp.support.stages import stage
wcmdp.diagnose = stage("waiting")(lambda *_, **__: time.sleep(60))
"""
    process = start(*COMMANDS["diagnose"].split(), cwd=".", prelude=prelude)
    lines = iter(process.stderr.readline, "")
    assert any(line.endswith("] model 1 of 1: waiting\n") for line in lines)
    process.terminate()
    finish(process, 130)


def test_the_library_tells_only_a_listener(capsys):
    model = wcmdp.load_model(REPOSITORY / "examples" / "maintenance.yaml")
    told = []
    with listening(told.append):
        wcmdp.relax(model)
    wcmdp.relax(model)
    assert told == [("solving the relaxation",), ()]
    assert capsys.readouterr() == ("", "")
