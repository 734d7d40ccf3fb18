"""`report.draw`, and drawing the rest later."""

import json
from unittest import mock

import pytest

from pipeline.command.cli import dispatch
from pipeline.report.canvas import Canvas
from pipeline.report.parts import Chart

SMALL = ["model=two_state", "policy=lp_update", "n=10", "replicas=8", "ray.enabled=false", "out=a"]
SWEEP = ["-m", *SMALL, "model.budget=0.3,0.5"]
PAGES = ["model.budget-0.3/report.html", "model.budget-0.5/report.html", "report.html"]


@pytest.fixture(autouse=True)
def out(tmp_path, monkeypatch):
    """The runs' folder. Their figures are not saved, which is the slow part."""

    def finish(canvas, name, caption):
        return Chart(name, caption, canvas.width, b"png", b"pdf")

    monkeypatch.setattr(Canvas, "finish", finish)
    monkeypatch.chdir(tmp_path)
    return tmp_path / "a"


def pages(out):
    return sorted(path.relative_to(out).as_posix() for path in out.rglob("report.html"))


def drawings(out):
    paths = [*out.rglob("report.html"), *out.rglob("figures/*")]
    return {path: path.read_bytes() for path in paths}


@pytest.mark.parametrize(("draw", "expected"), [("top", ["report.html"]), ("none", [])])
def test_the_rest_is_drawn_later_as_it_would_have_been_at_once(draw, expected, out, capsys):
    assert dispatch([*SWEEP, f"report.draw={draw}"]) == 0
    assert pages(out) == expected
    assert capsys.readouterr().out.endswith(" report: wcmdp report a\n")
    assert dispatch(["report", "a"]) == 0
    assert pages(out) == PAGES

    drawn_later = drawings(out)
    for path in drawn_later:
        path.unlink()
    assert dispatch(SWEEP) == 0
    assert drawings(out) == drawn_later
    printed = capsys.readouterr().out
    assert "0 replicas computed and 16 reused" in printed
    assert "To draw" not in printed
    assert not list(out.rglob("superseded"))


@pytest.mark.parametrize(("draw", "expected"), [("top", ["report.html"]), ("none", [])])
def test_a_lone_run_is_its_own_top(draw, expected, out, capsys):
    assert dispatch([*SMALL, f"report.draw={draw}"]) == 0
    assert pages(out) == expected
    assert ("wcmdp report a" in capsys.readouterr().out) == (draw == "none")


def test_a_report_stays_just_as_long_as_it_is_true(out):
    assert dispatch(SWEEP) == 0
    drawn = drawings(out)
    assert dispatch([*SWEEP, "report.draw=none"]) == 0
    assert drawings(out) == drawn

    path = out / "model.budget-0.3/run.json"
    path.write_text(json.dumps(json.loads(path.read_text()) | {"status": "failed"}))
    (out / "figures/mine.png").write_text("mine")
    assert dispatch([*SWEEP, "report.draw=none"]) == 0
    assert pages(out) == ["model.budget-0.5/report.html"]
    assert [path.name for path in (out / "figures").iterdir()] == ["mine.png"]

    assert dispatch([*SWEEP, "report.draw=none", "report.title=New"]) == 0
    assert pages(out) == []


def test_drawing_that_was_interrupted_is_finished_by_the_next(out):
    assert dispatch([*SWEEP, "report.draw=top"]) == 0
    write_each = mock.Mock(side_effect=[None, KeyboardInterrupt])
    with mock.patch("pipeline.storage.folder.Folder.write_each", write_each):
        assert dispatch(["report", "a"]) == 130
    assert pages(out) == ["report.html"]
    assert dispatch(["report", "a"]) == 0
    assert pages(out) == PAGES


@pytest.mark.parametrize(
    ("value", "why"), [("some", "choose from all, top, none"), ("all,top", "cannot be swept")]
)
def test_a_wrong_choice_is_refused(value, why, out, capsys):
    assert dispatch(["-m", *SMALL, f"report.draw={value}"]) == 2
    assert why in capsys.readouterr().err
    assert not out.exists()
