"""The quick ways to a figure's files give what matplotlib's own would."""

import io

import numpy as np
import pytest
from matplotlib.textpath import TextPath
from PIL import Image

from pipeline.report import fonts
from pipeline.report.canvas import PRINT_DPI, Canvas, paper_style


def drawn(title, top=2):
    canvas = Canvas()
    canvas.panels[0].plot([0, 1], [-1, top], alpha=0.5)
    canvas.set_title(canvas.panels[0], title)
    return canvas, canvas.finish("name", "caption")


def test_a_png_has_the_pixels_that_matplotlib_saves():
    file = io.BytesIO()
    with paper_style():
        canvas, chart = drawn("1/√N")
        canvas.figure.savefig(file, format="png", dpi=PRINT_DPI)
    picture = Image.open(io.BytesIO(chart.png))
    assert np.array_equal(picture.convert("RGBA"), Image.open(file))
    assert picture.info["dpi"] == pytest.approx((PRINT_DPI, PRINT_DPI), abs=0.01)
    Image.open(io.BytesIO(chart.png)).verify()  # its checksums


def test_a_long_title_clears_the_factor_of_large_values():
    with paper_style():
        canvas, _ = drawn("W" * 30, top=3e7)
        canvas.figure.canvas.draw()
        (axes,) = canvas.panels
        factor = axes.yaxis.get_offset_text()
        assert factor.get_text() == "1e7"
        assert axes.title.get_window_extent().y0 > factor.get_window_extent().y1


@pytest.mark.filterwarnings("error")  # matplotlib warns of a glyph that it lacks
def test_a_rare_letter_comes_from_the_whole_font(caplog):
    with paper_style():
        _, common = drawn("Gap, 1/√N")
        _, rare = drawn("Été, Жук")
    assert b"wcmdpSans" in common.pdf and b"DejaVuSans" not in common.pdf
    assert b"wcmdpSans" in rare.pdf and b"DejaVuSans" in rare.pdf
    assert not caplog.records


def test_the_small_font_draws_and_spaces_letters_as_the_whole_one():
    text = "AVA To 1/√N −0.5 × 10⁻³"
    small, whole = (TextPath((0, 0), text, prop=family) for family in fonts.families())
    assert small.vertices == pytest.approx(whole.vertices)


def test_a_damaged_font_is_stored_again(monkeypatch, tmp_path):
    monkeypatch.setattr("matplotlib.get_cachedir", lambda: tmp_path)
    path = fonts._stored(b"a font")
    path.write_bytes(b"")
    assert fonts._stored(b"a font").read_bytes() == b"a font"
    assert list(tmp_path.iterdir()) == [path]


def test_without_room_for_the_small_font_the_whole_one_serves(monkeypatch, tmp_path):
    monkeypatch.setattr("matplotlib.get_cachedir", lambda: tmp_path / "absent")
    assert fonts.families.__wrapped__() == ["DejaVu Sans"]
