"""A file that a plug-in's setting names is part of its cells' keys."""

import json
import os
import time
import tracemalloc
from pathlib import Path

import pytest

import pipeline
from pipeline.command.cli import dispatch
from pipeline.graph import tasks
from pipeline.setup import named_files as module
from pipeline.setup.config import compose_jobs
from pipeline.setup.named_files import check_files, named_files
from pipeline.setup.workload import make_workload
from wcmdp.environments.world import World

RUN = "model=two_state policy=[] n=10 replicas=2 ray.enabled=false report.draw=none out=run"
PLUGIN = """
from pathlib import Path
import wcmdp

def policy_in(path):
    return wcmdp.Myopic() if Path(path).read_text() == "act" else wcmdp.Rest()

class Lazy:
    def __init__(self, checkpoint):
        self.checkpoint = Path(checkpoint)

    def start(self, block):
        return policy_in(self.checkpoint).start(block)

class Training:
    def __init__(self, checkpoint):
        self.checkpoint = checkpoint

    def train(self, problem):
        return policy_in(self.checkpoint)

class Eager:
    def __init__(self, checkpoint):
        self.policy = policy_in(checkpoint)

    def start(self, block):
        return self.policy.start(block)

class Keeping(Eager):
    def __init__(self, checkpoint):
        super().__init__(checkpoint)
        self.checkpoint = checkpoint

def family(checkpoint):
    return wcmdp.families.two_state()
"""


def command(kind):
    own = f"+policy.own._target_=checkpointed.{kind} +policy.own.checkpoint=weights.txt"
    return f"{RUN} {own}".split()


def files_of(value, out=None, name="checkpoint"):
    return named_files({"_target_": "mine.Policy", name: value}, out)


def write(path, text):
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    Path(path).write_text(text)


@pytest.fixture(autouse=True)
def with_the_plugin_on_the_path(monkeypatch, tmp_path_factory):
    folder = tmp_path_factory.getbasetemp() / "checkpointed_plugin"
    write(folder / "checkpointed.py", PLUGIN)
    monkeypatch.syspath_prepend(folder)


@pytest.mark.parametrize("kind", ["Lazy", "Training", "Eager"])
def test_an_overwritten_checkpoint_gives_new_rows(kind):
    found = []
    for content in ("act", "act", "nap"):
        write("weights.txt", content)
        assert dispatch(command(kind)) == 0
        reused = json.loads(Path("run/run.json").read_text())["replicas_reused"]
        found.append((reused, pipeline.load("run")["reward_mean"][0].as_py() > 0.3))
    assert found == [(0, True), (2, True), (0, False)]


def before_each_block(monkeypatch, action):
    simulate_block = tasks.simulate_block

    def after_the_action(*arguments):
        action()
        return simulate_block(*arguments)

    monkeypatch.setattr(tasks, "simulate_block", after_the_action)


@pytest.mark.parametrize(("kind", "is_named"), [("Lazy", True), ("Eager", False)])
def test_a_change_during_the_run_is_named_if_a_cell_may_read_it(kind, is_named, monkeypatch):
    write("weights.txt", "act")
    before_each_block(monkeypatch, lambda: write("weights.txt", "nap"))
    assert dispatch(command(kind)) == 0
    assert ("weights.txt, the content changed" in Path("run/run.json").read_text()) == is_named


def test_the_run_says_that_a_worker_lacks_the_file(monkeypatch, capsys):
    write("weights.txt", "act")
    before_each_block(monkeypatch, lambda: Path("weights.txt").unlink(missing_ok=True))
    assert dispatch(command("Keeping")) == 0
    assert "a worker found nothing" in capsys.readouterr().out


def test_the_files_of_a_truth_count_if_workers_draw_it(monkeypatch):
    monkeypatch.setattr(World, "has_one_truth", False)
    truth = "+truth._target_=checkpointed.family +truth.checkpoint=weights.txt"
    keys = set()
    for content in ("act", "nap"):
        write("weights.txt", content)
        (job,) = compose_jobs(f"model=two_state policy=rest n=10 {truth}".split())
        keys |= make_workload(job).keys
    assert len(keys) == 2


def test_nested_settings_and_folders_count_by_their_content():
    settings = {"_target_": "wcmdp.Wrapper", "inner": {"_target_": "mine.Net", "a": [{"b": "net"}]}}
    write("net/layers/0.bin", "1")
    first = named_files(settings)
    assert [file.path for file in first] == ["net"]
    write("net/layers/0.bin", "1")
    write("net/__pycache__/net.pyc", "anything")
    assert named_files(settings) == first
    write("net/layers/0.bin", "2")
    assert "net, the content changed" in check_files(first)[0]
    Path("net/layers/0.bin").unlink()
    write("net/layers/1.bin", "1")
    assert named_files(settings) != first


@pytest.mark.parametrize(
    "word", ["", ".", "..", "/", "~", "~nobody at all", "mean", "a\0b", "x" * 5000, os.devnull, 3]
)
def test_an_ordinary_word_names_nothing(word):
    write("notes.txt", "1")
    assert files_of(word) == []


def test_a_built_in_policys_words_name_nothing():
    write("floor", "1")
    assert named_files({"_target_": "wcmdp.LPUpdate", "rounding": "floor"}) == []


def test_output_is_left_out_but_a_checkpoint_beside_it_is_not():
    write("outputs/old/run.json", json.dumps({"format_version": 1}, indent=2))
    write("outputs/new/summary.parquet", "1")
    write("logs/events", "1")
    assert files_of("outputs", out="outputs/new") == files_of("outputs/new", "outputs/new") == []
    assert files_of("logs", name="log_dir") == files_of("logs/events", name="out_file") == []
    assert files_of("logs/events", name="held_out") and files_of("logs", name="log")
    write("outputs/training/run.json", json.dumps({"seed": 1}))
    assert files_of("outputs", out="outputs/new")


def test_a_large_file_is_read_in_pieces_and_once(monkeypatch):
    with Path("large.bin").open("wb") as file:
        file.truncate(30_000_000)
    monkeypatch.setattr(module, "SETTLED_SECONDS", 0)
    tracemalloc.start()
    found = files_of("large.bin")
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak < 3_000_000
    monkeypatch.setattr(module, "_read_digest", lambda path: "another")
    assert check_files(found) == ()
    os.utime("large.bin", (0, time.time() + 9))
    assert files_of("large.bin") != found


def test_a_huge_folder_is_not_read(monkeypatch):
    for name in "abc":
        write(f"data/{name}", "12")
    monkeypatch.setattr(module, "_read_digest", None)
    monkeypatch.setattr(module, "MAX_FOLDER_BYTES", 5)
    first = files_of("data")
    os.utime("data/a", (0, 0))
    assert files_of("data") != first
    monkeypatch.setattr(module, "MAX_ENTRIES", 2)
    with pytest.warns(UserWarning, match="names data, which has over 2 files"):
        assert files_of("data") == []
