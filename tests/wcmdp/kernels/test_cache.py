"""The kernels' cache in installs and homes that the user cannot write to, and its lease."""

import errno
import fcntl
import os
import socket
import tempfile

import pytest

from wcmdp.kernels import cache
from wcmdp.support import lease, processes

find_folder = cache._folder.__wrapped__
SUBFOLDER = f"wcmdp-{os.geteuid()}"


@pytest.fixture
def places(tmp_path, monkeypatch):
    monkeypatch.setattr(cache, "INSTALLED", tmp_path / "install/__pycache__")
    monkeypatch.setattr(cache.config, "CACHE_DIR", "")
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "home"))
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    return tmp_path


@pytest.mark.parametrize(
    ("blocked", "expected"),
    [
        ([], "install/__pycache__"),
        (["install"], f"home/{SUBFOLDER}"),
        (["install", "home"], SUBFOLDER),
    ],
)
def test_the_first_writable_place_is_taken(places, blocked, expected):
    for name in blocked:
        (places / name).touch()  # a file in the way stops even the superuser
    assert find_folder() == places / expected


def test_another_users_folders_are_never_used(places, monkeypatch):
    monkeypatch.setattr(cache, "_USER", os.geteuid() + 1)
    folder = find_folder()
    assert folder.parent == places
    assert folder.name != f"wcmdp-{cache._USER}"


def test_a_cache_starts_from_what_the_install_has_compiled(places):
    cache.INSTALLED.mkdir(parents=True)
    for name in ("m.f_new-1.nbi", "m.f_new-1.1.nbc", "m.f_old-1.nbi", "m.g_new-1.nbi"):
        (cache.INSTALLED / name).write_text(name)
    (places / "m.f_old-1.nbi").touch()
    with cache.turn(places, "f", "new", lambda: False):
        found = sorted(path.read_text() for path in places.glob("*.nb?"))
    assert found == ["m.f_new-1.1.nbc", "m.f_new-1.nbi"]


def leases(folder):
    return [path.name for path in folder.glob("*.lease*")]


@pytest.fixture
def impatient(monkeypatch):
    monkeypatch.setattr(cache, "LOOK_SECONDS", 0.01)
    monkeypatch.setattr(cache, "SILENT_SECONDS", 0)


def test_a_compiler_that_died_on_another_host_is_outwaited(places, impatient, monkeypatch, capsys):
    def no_flock(*_):
        raise OSError(errno.ENOSYS, os.strerror(errno.ENOSYS))

    monkeypatch.setattr(fcntl, "flock", no_flock)
    monkeypatch.setattr(lease, "RENEW_SECONDS", 0.02)
    with monkeypatch.context() as far:
        far.setattr(socket, "gethostname", lambda: "far")
        far.setattr(lease.Lease, "_keep_renewing", lambda _: None)
        assert "far" in processes.pid_space()
        lease.Lease([lease.Directory(places)], "f.lease").take()
    dead = leases(places)
    with cache.turn(places, "f", "new", lambda: False):
        assert len(leases(places)) == 1
        assert leases(places) != dead
    assert leases(places) == []
    assert capsys.readouterr().err.count(" on far to compile f") == 1


def test_a_compiler_that_hangs_is_given_up_on(places, impatient, monkeypatch, capsys):
    monkeypatch.setattr(cache, "WAIT_SECONDS", 0.05)
    with cache.turn(places, "f", "new", lambda: False):
        hanging = leases(places)
        with cache.turn(places, "f", "new", lambda: False):
            assert f"for process {os.getpid()} on" in capsys.readouterr().err
        assert leases(places) == hanging != []


def test_the_wait_ends_once_the_kernel_is_cached(places, impatient):
    answers = iter([False, False, True])
    with cache.turn(places, "f", "new", lambda: False):
        with cache.turn(places, "f", "new", lambda: next(answers)):
            assert list(answers) == []
        with cache.turn(places, "g", "new", lambda: True):
            assert [name[0] for name in leases(places)] == ["f"]


def test_a_kernel_is_known_to_be_compiled_in_its_own_version_alone(places, monkeypatch):
    monkeypatch.setattr(cache, "_folder", find_folder)
    (cache.INSTALLED / "sub").mkdir(parents=True)
    (cache.INSTALLED / "sub/m.f_old-1.nbi").touch()
    assert cache.has("f", "old")
    assert not cache.has("f", "new")
