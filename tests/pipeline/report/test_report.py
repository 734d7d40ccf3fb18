"""The report: what it says, what it draws, and that no input breaks it."""

import io
import math
import re
import warnings

import matplotlib
import pytest
from matplotlib.image import imread

from pipeline.report import render, styles
from pipeline.report.canvas import Canvas, paper_style
from pipeline.report.sections import gaps
from pipeline.setup.workload import FIGURES
from tests.pipeline.reports import (
    cell,
    drawn,
    gathered,
    has_line,
    job,
    lines,
    model,
    rate,
    run,
    sweep,
    words,
)


def test_files_are_self_contained_and_the_same_on_a_rebuild():
    inputs = run([model()], [cell(n, 2 / n) for n in (10, 100, 1000)], [rate()])
    files = render(**inputs)
    with matplotlib.rc_context({"text.usetex": True, "font.size": 30}):
        assert render(**inputs) == files
    assert sorted(files) == ["figures/gap-m.pdf", "figures/gap-m.png", "report.html"]
    pdf, page = files["figures/gap-m.pdf"], files["report.html"].decode()
    assert b"FontFile2" in pdf and b"CreationDate" not in pdf and b"Type3" not in pdf
    assert re.findall(r'(?:src|href)="(?!data:|#)|<script', page) == []
    for expected in ("power −1.00 [−1.11, −0.89] −0.5 2 Fine.", "wcmdp seed=0", "wcmdp 9.9"):
        assert expected in words(files)
    assert "<li>One.</li>" in page


def test_labels_stay_text():
    name, policy = "../<b>$\\bad{$ 診療\x1b\u202e" + "long " * 60, "_$^$"
    failure = {"what": "<i>cell</i>", "error": "<script>\udc80"}
    models = [model(name, diagnosis="<u>")]
    inputs = run(models, [cell(10, 0.1, policy, name)], title="<em>", failures=[failure])
    with warnings.catch_warnings(action="error"):
        files = render(**inputs)
    assert not re.search("<(b|i|u|em|script)>|\x1b|\u202e", files["report.html"].decode())
    assert "results are incomplete <i>cell</i>: <script>" in words(files)
    assert all(re.fullmatch(r"report\.html|figures/[a-z0-9_-]+\.(png|pdf)", f) for f in files)


def test_a_legend_keeps_underscores_and_tells_missing_glyphs_apart():
    with paper_style():
        canvas = Canvas()
        for label in ("_mine", "診"):
            canvas.add_to_legend(label, styles.style_of(label))
        canvas.finish("", "")
    assert [t.get_text() for t in canvas.figure.legends[0].get_texts()] == ["_mine", "\\u8a3a"]


def test_file_names_differ_on_any_disk():
    names = ["a", "A", "a-2", "a/"]
    files = drawn(run([*map(model, names)], [cell(10, 0.1, instance=name) for name in names])).files
    assert len({name.lower() for name in files}) == 1 + 2 * len(names)


def test_each_policy_has_its_own_style():
    colours, markers = zip(*styles.BUILT_IN.values(), strict=True)
    assert len(set(colours)) == len(set(markers)) == len(colours)
    assert styles.style_of("mine").colour not in colours


def test_a_gap_of_zero_lies_on_the_axis_and_outside_the_fit():
    zero = cell(10_000, 0.0, gap_high=1e-4)
    inputs = run([model()], [cell(10, 0.5), cell(100, 0.02), cell(1000, 0.002), zero], [rate()])
    (axes,) = drawn(inputs).panels["gap-m"]
    assert has_line(axes, [10, 100, 1000], [0.5, 0.02, 0.002])
    (point,) = [line for line in axes.lines if list(line.get_xdata()) == [10_000]]
    assert point.get_transform().transform(point.get_xydata())[0, 1] == pytest.approx(axes.bbox.y0)
    assert axes.collections[0].get_paths()[-1].vertices[:, 1].tolist() == [0, 1e-4]
    (curve,) = gathered(inputs)[0].curves
    n, gap = gaps.fitted_line(curve, rate())
    assert [*n[[0, -1]], *gap[[0, -1]]] == pytest.approx([100, 1000, 0.02, 0.002])
    _, gap = gaps.fitted_line(curve, rate(regime="exponential", decay=0.01))
    assert gap[-1] == pytest.approx(2 * math.exp(-10))
    n, gap = gaps.guides([curve])[-0.5]
    assert gap[1] / gap[0] == pytest.approx((n[1] / n[0]) ** -0.5)


def test_a_wide_interval_does_not_lift_the_better_policy():
    cells = [cell(10, 0.001, gap_low=0.0, gap_high=0.09), cell(10, 0.02, "whittle")]
    (axes,) = drawn(run([model()], cells)).panels["gap-m"]
    assert lines(axes) == [([10], [0.001]), ([10], [0.02])] and axes.get_ylim()[0] < 0.001


def test_theory_lines_differ_and_pass_below_the_data():
    sizes, rates = [100, 1000, 10_000], [rate(predicted_exponent=-1.0), rate(policy="a")]
    cells = [cell(n, 2 / n) for n in sizes] + [cell(n, n**-0.5, "a") for n in sizes]
    (axes,) = drawn(run([model()], cells, rates)).panels["gap-m"]
    guides = [line for line in axes.lines if line.get_color() == styles.GREY]
    assert all(gap < 0.9 * 2 / n for line in guides for n, gap in line.get_xydata())
    assert len(guides) == 2
    assert guides[0]._dash_pattern != guides[1]._dash_pattern  # matplotlib has no getter for it


def test_the_text_follows_the_tables():
    cells = [cell(n, 2 / n, reward_mean=1.5) for n in (10, 100, 1000)]
    said = drawn(run([model(non_degenerate=True)], cells, [rate(exponent=-0.93)])).words
    assert "non-degenerate lp_update: the gap falls as N to the power −0.93" in said
    assert "lp_update 10 0.2 [0.18, 0.22] 0.8 1 100" in said and "1.5" not in said
    said = drawn(run([model()], cells[:2], [rate(regime="undetermined")])).words
    assert "0.2 [0.18, 0.22] at N = 10 and 0.02 [0.018, 0.022] at N = 100." in said
    assert "undetermined" not in said


def test_a_phone_gets_the_panels_one_above_another():
    with paper_style():
        canvas = Canvas(2)
        canvas.add_to_legend("a", styles.style_of("a"))
        chart = canvas.finish("", "")
    shapes = [imread(io.BytesIO(png)).shape for png in (chart.png, chart.phone_png)]
    assert [width > height for height, width, _ in shapes] == [True, False]
    upper, lower = (axes.get_position() for axes in canvas.panels)
    assert upper.y0 > lower.y1 and len(canvas.figure.legends) == 1


def test_equal_gaps_neither_hide_each_other_nor_leave_the_axes():
    cells = [cell(n, 0.1, policy) for policy in styles.BUILT_IN for n in (100, 1000)]
    (axes,) = drawn(run([model()], cells)).panels["gap-m"]
    points = [line.get_transform().transform(line.get_xydata()) for line in axes.lines]
    places = {x for pixels in points for x, _ in pixels}
    assert len(places) == len(cells) and axes.bbox.x0 < min(places) < max(places) < axes.bbox.x1


@pytest.mark.parametrize("figure", FIGURES)
def test_every_figure_copes_with_empty_tables_and_a_users_model(figure):
    assert "The figure is left out" in drawn(run(figure=figure)).words
    lone = [cell(10, gap, p, gap_low=0.0, gap_high=math.inf) for p, gap in [("a", 0.0), ("b", 0.1)]]
    said = drawn(run([model(diagnosis=None)], lone, figure=figure)).words
    assert ("The figure is left out" in said) == (figure not in ("optimum", "rounding", "share"))
    assert "[0, ∞)" in said and "on the axis is an estimate of 0" in said


def test_optima_incidents_and_skips_show_only_when_there_are_any():
    assert not re.search("Regret|Incidents|Skipped", drawn(run([model()], [cell(10, 0.1)])).words)
    row = cell(10, 0.5, optimum=0.75, slack=0.25, regret=0.25, handovers=7, precision_met=False)
    skip = {"instance": "m", "policy": "ftva", "reason": "too many actions"}
    said = drawn(run([model()], [row], skipped=[skip])).words
    assert "0.25 [0.2, 0.3] 0.5 0.25 0.75 1" in said
    assert "Hand-overs Precision m lp_update 10 7 not met" in said
    assert "ftva on m: too many actions" in said


def test_many_instances_are_cut_short_and_the_page_says_so():
    names = [f"m{i}" for i in range(500)]
    page = drawn(run([*map(model, names)], [cell(10, 0.1, instance=name) for name in names]))
    assert list(page.panels) == [f"gap-m{i}" for i in range(16)]
    assert "first 16 of 500 instances" in page.words and "first 400 of 500 rows" in page.words


def test_a_sweep_shows_its_command_or_else_each_runs():
    inputs = sweep(a=job(), b=job(seed=1))
    assert "wcmdp seed=0 wcmdp seed=1 Seeds: 0, 1." in drawn(inputs).words
    assert "To reproduce wcmdp -m Seeds" in drawn(inputs | {"command": "wcmdp -m"}).words
