"""One run at a time in a folder: after kills, across hosts, and on disks without `flock`."""

import errno
import fcntl
import json
import os
import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress

import psutil
import pytest

from pipeline.errors import UsageError
from pipeline.storage import lock
from pipeline.storage.folder import Folder
from wcmdp.support import lease, processes

PERIOD = 0.1
HOLDER = """
import errno, fcntl, socket, sys, time
from pipeline.storage.folder import Folder
from pipeline.storage.lock import locked_all
from wcmdp.support import lease, processes

def no_flock(*_):
    raise OSError(errno.ENOSYS, "Function not implemented")

lease.RENEW_SECONDS = {period}
{prelude}
folder = Folder.open(sys.argv[1])
with locked_all([folder, folder / "job"]):
    print("held", flush=True)
    sys.stdin.readline()
    folder.write("late", b"")
"""
NO_FLOCK = "fcntl.flock = no_flock"
OTHER_CONTAINER = "processes.pid_space = lambda: 'other'"
# Its flock holds on that host alone, and its clock is a day out.
OTHER_HOST = """
socket.gethostname = lambda: 'far'
processes._boot_id = lambda: 'far'
fcntl.flock = lambda *_: None
clock = time.time
time.time = lambda: clock() + {}
"""


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setattr(lock, "LOOK_SECONDS", 0.02)
    return Folder.open(tmp_path)


@contextmanager
def holder(folder, prelude="", period=PERIOD):
    script = HOLDER.format(prelude=prelude, period=period)
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    with subprocess.Popen([sys.executable, "-c", script, folder.root], text=True, **pipes) as run:
        try:
            assert run.stdout.readline() == "held\n", run.stderr.read()
            yield run
        finally:
            run.kill()


def assert_refused(folder, owner):
    with pytest.raises(UsageError, match=f"another run.*{owner}"), lock.locked_all([folder]):
        pass


def take_over(folder):
    with lock.locked_all([folder, folder / "job"]):
        folder.write("taken", b"")
    assert folder.files("") == ["taken"]


@pytest.mark.parametrize("prelude", ["", NO_FLOCK, OTHER_CONTAINER])
def test_on_its_machine_a_run_is_known_to_live_and_to_have_died(folder, prelude, capsys):
    with holder(folder, prelude, period=60) as run:
        run.send_signal(signal.SIGSTOP)
        assert_refused(folder, f"process {run.pid} on")
        run.kill()
        os.waitid(os.P_PID, run.pid, os.WEXITED | os.WNOWAIT)  # it stays a zombie
        take_over(folder)
    assert capsys.readouterr().err == ""


def test_a_reused_pid_is_not_taken_for_the_owner(folder, tmp_path, capsys):
    with holder(folder, NO_FLOCK, period=60):
        pass
    for path in tmp_path.rglob(".lock*"):
        path.write_text(json.dumps(json.loads(path.read_text()) | {"pid": os.getpid()}))
    take_over(folder)
    assert capsys.readouterr().err == ""


@pytest.mark.parametrize("skew", [-86_400, 86_400])
def test_another_host_is_refused_while_it_lives_and_outwaited_after(folder, skew, capsys):
    with holder(folder, OTHER_HOST.format(skew), period=0.2) as run:
        assert_refused(folder / "job", f"process {run.pid} on far")
    capsys.readouterr()
    began = time.monotonic()
    take_over(folder)
    assert time.monotonic() - began >= lease.MISSED_RENEWALS * 0.2
    assert "Waiting up to 2 s" in capsys.readouterr().err


def test_a_suspended_run_that_lost_its_lease_writes_nothing_more(folder):
    with holder(folder, OTHER_HOST.format(0)) as run:
        run.send_signal(signal.SIGSTOP)
        with lock.locked_all([folder]):
            folder.put(".partial/ours", b"")
            run.send_signal(signal.SIGCONT)
            assert "another run took it over" in run.communicate("\n")[1]
            assert folder.exists(".partial/ours")
            assert_refused(folder, f"process {os.getpid()} on")
    assert folder.files("") == []


def test_a_suspended_run_whose_lease_nobody_took_goes_on(folder):
    with holder(folder) as run:
        run.send_signal(signal.SIGSTOP)
        time.sleep(lease.MISSED_RENEWALS * PERIOD)
        run.send_signal(signal.SIGCONT)
        assert run.communicate("\n")[1] == ""
    assert folder.files("") == ["late"]


@pytest.mark.parametrize("code", [errno.ENOSYS, errno.ENOLCK])
def test_of_runs_that_start_together_just_one_holds_the_folder(folder, code, monkeypatch):
    def no_flock(*_):
        raise OSError(code, os.strerror(code))

    def contend(_):
        held = False
        together.wait()
        with suppress(UsageError), lock.locked_all([folder]):
            held = True
            together.wait()
        if not held:
            together.wait()
        return held

    monkeypatch.setattr(fcntl, "flock", no_flock)
    together = threading.Barrier(4, timeout=60)
    with ThreadPoolExecutor(4) as pool:
        assert [sum(pool.map(contend, range(4))) for _ in range(10)] == [1] * 10


def test_many_folders_take_one_descriptor_and_one_thread(folder):
    descriptors = psutil.Process().num_fds()
    threads = threading.active_count()
    with lock.locked_all([folder / str(job) for job in range(200)]):
        assert psutil.Process().num_fds() <= descriptors + 1
        assert threading.active_count() <= threads + 1
        with pytest.raises(UsageError), lock.locked_all([folder / "free", folder / "199"]):
            pass
        assert folder.files("free") == []
    assert folder.files("") == []


@pytest.mark.parametrize("left", [b"", b"12\nhost\n", b"[]", b'{"host": "a", "pid": null}'])
def test_the_file_that_an_earlier_release_left_is_no_lock(folder, left, capsys):
    folder.put(lock.LOCK, left)
    with lock.locked_all([folder]):
        assert capsys.readouterr().err == ""


def test_an_earlier_release_that_still_runs_is_respected(folder, tmp_path):
    descriptor = processes.flock(tmp_path / lock.LOCK)
    assert_refused(folder, "an earlier release")
    os.close(descriptor)


@pytest.mark.parametrize(
    ("name", "content"),
    [(".lock", b'{"host": "a", "pid": 1, "run": "r", "time": 0}'), (".lock-cut", b'{"ho')],
)
def test_an_earlier_releases_lease_and_a_damaged_one_are_outwaited(
    folder, name, content, monkeypatch, capsys
):
    monkeypatch.setattr(lease, "MISSED_RENEWALS", 0.01)
    folder.put(name, content)
    take_over(folder)
    assert "Waiting up to 1 s" in capsys.readouterr().err
