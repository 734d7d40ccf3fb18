"""The kernels' cache in installs and homes that the user cannot write to."""

import os
import tempfile

import pytest

from wcmdp.kernels import cache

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
    with cache.turn(places, "f", "new"):
        found = sorted(path.read_text() for path in places.glob("*.nb?"))
    assert found == ["m.f_new-1.1.nbc", "m.f_new-1.nbi"]
