"""The report: what it says, what it draws, and that no input breaks it."""

import html
import io
import math
import re
import warnings
from types import SimpleNamespace
from unittest import mock

import matplotlib
import pyarrow as pa
import pytest
from matplotlib.image import imread

from pipeline import text
from pipeline.analysis import results
from pipeline.report import drawing, looks, render
from pipeline.report.parts import Chart
from pipeline.report.sections import gaps
from pipeline.setup.workload import FIGURES
from pipeline.storage import tables

FLOOR = {"_target_": "wcmdp.LPUpdate", "selective": False, "rounding": "floor"}


def model(name="m", **changes):
    facts = {"family": "file", "model_digest": name, "horizon": 2, "discount": 1.0, "states": 2}
    return {"instance": name, "diagnosis": "One.\nTwo."} | facts | changes


def cell(n, gap, policy="lp_update", instance="m", **changes):
    label = {"instance": instance, "policy": policy, "n": n, "replicas": 100, "bound": 1.0}
    estimate = {"gap_mean": gap, "gap_low": 0.9 * gap, "gap_high": 1.1 * gap}
    return label | estimate | {"resolves_mean": 1.0, "seconds_mean": 0.002} | changes


def rate(**changes):
    fit = {"regime": "power", "exponent": -1.0, "exponent_low": -1.101, "exponent_high": -0.899}
    rest = {"constant": 2.0, "points": 2, "n_min": 100, "predicted_exponent": -0.5, "note": "Fine."}
    return {"instance": "m", "policy": "lp_update"} | fit | rest | changes


def run(models=(), cells=(), rates=(), figure=None, seed=0, floor=FLOOR, title="T", **changes):
    policies = {row["policy"]: floor if row["policy"] == "lp_update" else {} for row in cells}
    config = {"policy": policies, "seed": seed, "report": {"title": title, "figure": figure}}
    record = {"status": "complete", "command": f"wcmdp seed={seed}", "seed": seed, "config": config}
    instances = pa.Table.from_pylist(list(models), tables.INSTANCES)
    for name in sorted({key for row in models for key in row} - set(tables.INSTANCES.names)):
        instances = instances.append_column(name, pa.array([row.get(name) for row in models]))
    return {
        "instances": instances,
        "summary": tables.from_rows(list(cells), tables.SUMMARY),
        "rates": tables.from_rows(list(rates), tables.RATES),
        "records": {"": record | {"versions": {"wcmdp": "9.9"}} | changes},
    }


def sweep(**runs):
    def stacked(table):
        parts = [(name, own[table]) for name, own in runs.items()]
        return tables.concatenate([t.append_column("run", pa.repeat(n, len(t))) for n, t in parts])

    records = {name: own["records"][""] for name, own in runs.items()}
    return {t: stacked(t) for t in ("instances", "summary", "rates")} | {"records": records}


def gathered(inputs):
    rows = [inputs[name].to_pylist() for name in ("instances", "summary", "rates")]
    return results.gather(*rows, inputs["records"])


def words(files):
    page = files["report.html"].decode().partition("<body>")[2]
    return " ".join(html.unescape(re.sub(r"<[^>]*>", " ", page)).split())


def drawn(inputs):
    """Render without saving the figures, which is the slow part, and keep their axes."""
    panels = {}

    def finish(canvas, name, caption):
        panels[name] = canvas.panels
        return Chart(name, caption, canvas.width, b"", b"")

    with mock.patch.object(drawing.Canvas, "finish", finish):
        files = render(**inputs)
    return SimpleNamespace(files=files, words=words(files), panels=panels)


def lines(axes):
    return [(list(line.get_xdata()), list(line.get_ydata())) for line in axes.lines]


def has_line(axes, x, y):
    return any(own == x and ys == pytest.approx(y) for own, ys in lines(axes))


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
    with drawing.paper_style():
        canvas = drawing.Canvas()
        for label in ("_mine", "診"):
            canvas.explain(label, looks.look_of(label))
        canvas.finish("", "")
    assert [t.get_text() for t in canvas.figure.legends[0].get_texts()] == ["_mine", "\\u8a3a"]


def test_file_names_differ_on_any_disk():
    names = ["a", "A", "a-2", "a/"]
    files = drawn(run([*map(model, names)], [cell(10, 0.1, instance=name) for name in names])).files
    assert len({name.lower() for name in files}) == 1 + 2 * len(names)


def test_each_policy_has_its_own_look():
    colours, markers = zip(*looks.BUILT_IN.values(), strict=True)
    assert len(set(colours)) == len(set(markers)) == len(colours)
    assert looks.look_of("mine").colour not in colours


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
    guides = [line for line in axes.lines if line.get_color() == looks.GREY]
    assert all(gap < 0.9 * 2 / n for line in guides for n, gap in line.get_xydata())
    assert len(guides) == 2 == len({dashes for _, dashes in gaps.GUIDES.values()})


def test_the_text_follows_the_tables():
    cells = [cell(n, 2 / n, reward_mean=1.5) for n in (10, 100, 1000)]
    said = drawn(run([model(non_degenerate=True)], cells, [rate(exponent=-0.93)])).words
    assert "non-degenerate lp_update: the gap falls as N to the power −0.93" in said
    assert "lp_update 10 0.2 [0.18, 0.22] 0.8 1 100" in said and "1.5" not in said
    said = drawn(run([model()], cells[:2], [rate(regime="undetermined")])).words
    assert "0.2 [0.18, 0.22] at N = 10 and 0.02 [0.018, 0.022] at N = 100." in said
    assert "undetermined" not in said


def test_a_phone_gets_the_panels_one_above_another():
    with drawing.paper_style():
        canvas = drawing.Canvas(2)
        canvas.explain("a", looks.look_of("a"))
        chart = canvas.finish("", "")
    shapes = [imread(io.BytesIO(png)).shape for png in (chart.png, chart.narrow)]
    assert [width > height for height, width, _ in shapes] == [True, False]
    upper, lower = (axes.get_position() for axes in canvas.panels)
    assert upper.y0 > lower.y1 and len(canvas.figure.legends) == 1


def test_equal_gaps_neither_hide_each_other_nor_leave_the_axes():
    cells = [cell(n, 0.1, policy) for policy in looks.BUILT_IN for n in (100, 1000)]
    (axes,) = drawn(run([model()], cells)).panels["gap-m"]
    points = [line.get_transform().transform(line.get_xydata()) for line in axes.lines]
    places = {x for own in points for x, _ in own}
    assert len(places) == len(cells) and axes.bbox.x0 < min(places) < max(places) < axes.bbox.x1


@pytest.mark.parametrize("figure", FIGURES)
def test_every_figure_copes_with_empty_tables_and_a_users_model(figure):
    assert "The figure is left out" in drawn(run(figure=figure)).words
    lone = [cell(10, gap, p, gap_low=0.0, gap_high=math.inf) for p, gap in [("a", 0.0), ("b", 0.1)]]
    said = drawn(run([model(diagnosis=None)], lone, figure=figure)).words
    assert ("The figure is left out" in said) == (figure not in ("optimum", "rounding"))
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


def test_intervals_are_rounded_outwards():
    assert text.interval(0.00037476, 0.00037481) == "[0.000374, 0.000375]"
    assert text.interval(0.3, 1234.5) == "[0.3, 1,240]"


def job(n=10, policy="lp_update", digest="m", **changes):
    return run([model(model_digest=digest)], [cell(n, 1 / n, policy)], **changes)


def curves(**runs):
    return {
        (instance.label, curve.label): [row["n"] for row in curve.cells]
        for instance in gathered(sweep(**runs))
        for curve in instance.curves
    }


def test_jobs_that_do_not_collide_are_merged():
    merged = curves(a=job(20), b=job(10), c=job(10, "whittle"))
    assert merged == {("m", "lp_update"): [10, 20], ("m", "whittle"): [10]}


def test_jobs_that_collide_or_differ_stay_apart():
    seeds = curves(a=job(10), b=job(20), c=job(10, seed=1))
    assert seeds == {("m", "lp_update [seed=0]"): [10, 20], ("m", "lp_update [seed=1]"): [10]}
    settings = curves(a=job(10), b=job(20, floor=FLOOR | {"rounding": "nearest"}))
    assert [p for _, p in settings] == [f"lp_update [rounding={r}]" for r in ("floor", "nearest")]
    assert list(curves(a=job(), b=job())) == [("m", "lp_update [a]"), ("m", "lp_update [b]")]
    assert [name for name, _ in curves(a=job(10), b=job(20, digest="other"))] == ["m [a]", "m [b]"]


def test_a_sweep_shows_its_command_or_else_each_runs():
    inputs = sweep(a=job(), b=job(seed=1))
    assert "wcmdp seed=0 wcmdp seed=1 Seeds: 0, 1." in drawn(inputs).words
    assert "To reproduce wcmdp -m Seeds" in drawn(inputs | {"command": "wcmdp -m"}).words
