"""A damaged record costs no blocks, and is no licence to write over someone else's folder."""

import shutil

import pytest

import pipeline
from pipeline.command.record import new_record
from pipeline.errors import UsageError
from pipeline.storage import record
from pipeline.storage.folder import Folder
from pipeline.storage.record import RUN, SWEEP, read_record
from tests.pipeline.commands import REPOSITORY
from tests.pipeline.storage.test_store import complete, small_workload

DAMAGES = [b"", b"\0" * 9, b'{"format_version": 1, "sta', b'{"format_version": 1}']


@pytest.mark.parametrize("damage", [*DAMAGES, None])
def test_a_run_resumes_whatever_became_of_its_record(tmp_path, damage):
    folder = Folder.open(tmp_path)
    complete(tmp_path, replicas=20)
    if damage is not None:
        folder.write(RUN, damage)
        with pytest.warns(UserWarning, match="run.json is damaged"):
            assert len(pipeline.load(tmp_path, "replicas")) == 20
    with pytest.raises(UsageError, match="not a sweep's folder"):
        record.check_folder(folder, SWEEP)
    record.check_folder(folder, RUN)
    archive = record.begin(folder, new_record(small_workload()))
    assert read_record(folder)["status"] == "running"
    if damage:
        assert folder.read(f"{archive}/{RUN}") == damage
    else:
        assert archive is None
    assert complete(tmp_path, replicas=20)[1] == 0


@pytest.mark.parametrize("damage", DAMAGES)
def test_a_sweep_finds_its_jobs_without_its_record(tmp_path, damage):
    shutil.copytree(REPOSITORY / "tests/release/0.1.0/sweep", tmp_path, dirs_exist_ok=True)
    folder = Folder.open(tmp_path)
    folder.write(SWEEP, damage)
    folder.write("notes/mine.txt", b"mine")
    with pytest.raises(UsageError, match="not a run's folder"):
        record.check_folder(folder, RUN)
    record.check_folder(folder, SWEEP)
    sweep = {"format_version": 1, "jobs": ["model.budget-0.2"], "fingerprint": []}
    archive = record.begin(folder, sweep, SWEEP)
    assert {"model.budget-0.2", "notes"} < set(folder.names())
    assert "model.budget-0.4" in folder.names(archive)


@pytest.mark.parametrize("kind", [RUN, SWEEP])
def test_someone_elses_record_is_refused_and_a_lone_empty_one_is_not(tmp_path, kind):
    folder = Folder.open(tmp_path)
    folder.write(kind, b"")
    record.check_folder(folder, kind)
    for files in ({kind: b'{"mine": 1}'}, {kind: b"", "replicas/mine.parquet": b"mine"}):
        for name, content in files.items():
            folder.write(name, content)
        with pytest.raises(UsageError, match="give another out="):
            record.check_folder(folder, kind)
