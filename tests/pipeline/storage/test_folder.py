"""Writes that are whole or absent, on a disk, on S3 and on stores that move files in other ways."""

import os
import signal
from dataclasses import replace

import pytest
from moto.server import ThreadedMotoServer
from pyarrow import ArrowNotImplementedError, fs

from pipeline.errors import UsageError
from pipeline.interrupts import STOP_SIGNALS
from pipeline.storage import lock
from pipeline.storage.folder import Folder


class Altered:
    """A filesystem with some of its methods replaced."""

    def __init__(self, filesystem, **methods):
        self.filesystem = filesystem
        vars(self).update(methods)

    def __getattr__(self, name):
        return getattr(self.filesystem, name)


@pytest.fixture(scope="module")
def bucket():
    server = ThreadedMotoServer("127.0.0.1", 0, verbose=False)
    server.start()
    endpoint = "{}:{}".format(*server.get_host_and_port())
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("AWS_EC2_METADATA_DISABLED", "true")
        where = f"scheme=http&endpoint_override={endpoint}&region=us-east-1"
        folder = Folder.open(f"s3://dummy:dummy@writes?{where}&allow_bucket_creation=true")
        folder.filesystem.create_dir(folder.root)
        yield folder
    server.stop()


@pytest.fixture
def s3(bucket, tmp_path):
    return bucket / tmp_path.name


def troubled(folder, trouble):
    """The folder, with trouble between the opening of each upload and its first byte."""

    def open_output_stream(*arguments, **options):
        stream = folder.filesystem.open_output_stream(*arguments, **options)
        try:
            trouble()
        except BaseException:
            stream.close()  # as its destructor would
            raise
        return stream

    altered = Altered(folder.filesystem, open_output_stream=open_output_stream)
    return replace(folder, filesystem=altered)


@pytest.mark.parametrize("stop", STOP_SIGNALS)
@pytest.mark.parametrize("durable", [True, False])
def test_a_signal_waits_for_the_write(s3, stop, durable):
    before = signal.signal(stop, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            troubled(s3, lambda: signal.raise_signal(stop)).write("a", b"new", durable=durable)
    finally:
        signal.signal(stop, before)
    assert s3.read("a") == b"new"


def test_a_failed_write_keeps_the_old_record_and_leaves_no_empty_block(s3):
    s3.write("run.json", b"old")
    for name, durable in (("run.json", True), ("block", False)):
        with pytest.raises(ZeroDivisionError):
            troubled(s3, lambda: 1 / 0).write(name, b"new", durable=durable)
    assert s3.files("") == ["run.json"]
    assert s3.read("run.json") == b"old"


def test_a_store_is_held_by_one_run_and_keeps_no_trace_of_it(s3):
    with lock.locked_all([s3 / "a", s3 / "b"]):
        held = s3.files("")
        with pytest.raises(UsageError, match="another run"), lock.locked_all([s3 / "b"]):
            pass
        assert s3.files("") == held
    assert len(held) == 2
    assert s3.files("") == []


def test_a_record_is_synced_before_it_takes_its_name_and_a_block_is_not(tmp_path, monkeypatch):
    synced = []
    monkeypatch.setattr(
        os, "fsync", lambda file: synced.append((os.fstat(file).st_size, (tmp_path / "a").exists()))
    )
    Folder.open(tmp_path).write("a", b"four")
    Folder.open(tmp_path).write("b", b"block", durable=False)
    assert synced == [(4, False)]


def test_a_store_that_cannot_move_copies_and_deletes(s3):
    def move(*_):
        raise ArrowNotImplementedError("FileSystem::Move() is not implemented")

    folder = replace(s3, filesystem=Altered(s3.filesystem, move=move))
    folder.write("figures/a.png", b"a")
    folder.move_all("figures", "superseded/figures")
    assert folder.files("") == ["superseded/figures/a.png"]
    assert folder.read("superseded/figures/a.png") == b"a"


def test_a_store_with_real_folders_gets_them_made(tmp_path):
    (tmp_path / "run").mkdir()
    (tmp_path / "run/a").write_text("a")
    folder = Folder(fs.SubTreeFileSystem(str(tmp_path), fs.LocalFileSystem()), "run", "run")
    folder.move("a", "superseded/replicas/a")
    assert folder.files("") == ["superseded/replicas/a"]
