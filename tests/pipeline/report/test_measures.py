"""Metrics, curves, a drawn start and the long run, as they are loaded, printed and drawn."""

import math
import re
import shutil

import numpy as np
import pyarrow as pa
import pytest

import pipeline
import wcmdp
from pipeline.analysis.by_epoch import in_periods
from pipeline.analysis.estimates import Estimate
from pipeline.analysis.loading import report_inputs
from pipeline.command.cli import dispatch
from pipeline.report import render
from pipeline.storage import tables
from pipeline.storage.folder import Folder
from tests.pipeline.commands import REPOSITORY
from tests.pipeline.reports import cell, drawn, has_line, lines, model, run, sweep
from tests.pipeline.sweeps import write

SERVED = f"{__name__}.served"
SMALL = "model=random model.horizon=4 policy=lp_update replicas=5"


def served(model, actions, scale=1):
    return scale * actions[:, :, 0, 1].sum(axis=1)


def simulated(out, line):
    assert dispatch([*line.split(), "ray.enabled=false", "report.draw=none", f"out={out}"]) == 0
    return report_inputs(Folder.open(out))


def with_options(inputs, **options):
    inputs["records"][""]["config"] |= options
    return inputs


def bars(axes):
    segments = [getattr(drawing, "get_segments", list)() for drawing in axes.collections]
    return [segment[:, 1].tolist() for group in segments for segment in group]


def test_a_metric_named_like_a_swept_value_loses_neither(tmp_path, capsys):
    names = ("budget", "seed", "rounding", "other")
    metrics = " ".join(f"+metrics.{name}._target_={SERVED}" for name in names)
    swept = "+grid.budget=[0.2,0.4] seed=0,1 policy.lp_update.rounding=floor,nearest"
    inputs = simulated(tmp_path, f"-m {SMALL} n=10 {swept} {metrics}")
    assert "mean budget" in capsys.readouterr().out

    replicas = pipeline.load(tmp_path, "replicas").to_pylist()
    assert [row["replica"] for row in replicas] == [0, 1, 2, 3, 4] * 8
    means = {}
    for budget, seed in [(0.2, 0), (0.2, 1), (0.4, 0), (0.4, 1)]:
        family = wcmdp.families.random(horizon=4, budget=budget)
        actions = wcmdp.simulate(family, wcmdp.LPUpdate(), 10, 5, seed, record=True).actions
        place = {"parameter_budget": budget, "run_seed": seed, "lp_update_rounding": "floor"}
        rows = [row for row in replicas if place.items() <= row.items()]
        for name in names:
            assert [row[name] for row in rows] == served(family, actions).tolist()
        means[budget] = means.get(budget, 0) + served(family, actions).mean() / 2
    axes = drawn(inputs).panels["Metrics-by-budget-random horizon=4, N = 10"][0]
    assert has_line(axes, list(means), list(means.values()))


def test_jobs_with_other_metrics_or_settings_load_together_and_are_drawn_apart(tmp_path):
    metric = f"+metrics.served._target_={SERVED} +metrics.served.scale"
    simulated(tmp_path / "a", f"{SMALL} n=10 {metric}=1")
    simulated(tmp_path / "b", f"{SMALL} n=20 {metric}=3")
    simulated(tmp_path / "c", f"{SMALL} n=40 +metrics.count._target_={SERVED}")
    summary = pipeline.load(tmp_path).to_pydict()
    assert summary["served_scale"] == [1, 3, None] and summary["count_mean"][:2] == [None, None]
    _, axes = sorted(
        drawn(report_inputs(Folder.open(tmp_path))).panels["metrics-random horizon=4"],
        key=lambda axes: axes.get_ylabel(),
    )
    assert lines(axes) == [([10], summary["served_mean"][:1]), ([20], summary["served_mean"][1:2])]


def test_at_one_size_a_metric_is_drawn_by_policy_and_its_name_stays_text():
    rows = [cell(10, 0.1, "<b>$a"), cell(10, 0.2, "rest")]
    figures = [(2e-14, 1e-14, 3e-14), (5e-14, None, None)]
    for row, values in zip(rows, figures, strict=True):
        row |= zip(("_é_mean", "_é_low", "_é_high"), values, strict=True)
    inputs = with_options(run([model()], rows), metrics={"_é": {}})
    inputs["summary"] = tables.summary_table(rows)
    page = drawn(inputs)
    assert lines(page.panels["metrics-m"][0]) == [([2e-14], [0]), ([5e-14], [1])]
    assert "_é <b>$a 10 2e−14 [1e−14, 3e−14] rest 10 5e−14" in page.words
    assert b"<b>" not in render(**inputs)["report.html"]


def test_an_estimate_has_digits_enough_for_its_interval():
    assert Estimate(0.96171, 0.96122, 0.96219).text() == "0.96171 [0.96122, 0.96219]"
    assert Estimate(0.5, 0.25, 0.75).text() == "0.5 [0.25, 0.75]"
    assert Estimate(0.5, -math.inf, math.inf).text() == "0.5"


def test_the_regret_leads_and_ends_in_the_gap_with_its_own_interval(tmp_path):
    line = f"{SMALL} policy=[myopic,rest] n=10 curves=true report.figure=regret"
    panels = drawn(simulated(tmp_path, line)).panels
    title = "random horizon=4, N = 10"
    assert next(iter(panels)) == f"regret-{title}"
    (regret,), (reward, gap) = panels[f"regret-{title}"], panels[f"epochs-{title}"]
    family = wcmdp.families.random(horizon=4)
    result = wcmdp.simulate(family, wcmdp.Myopic(), 10, 5, curves=True)
    losses, row = result.curves["gap"].mean(axis=0), result.summary()
    assert has_line(reward, [0, 1, 2, 3], result.curves["reward"].mean(axis=0))
    assert has_line(gap, [0, 1, 2, 3], losses)
    assert has_line(regret, [0, 1, 2, 3, 4], [0, *losses.cumsum()[:-1], row["gap_mean"]])
    assert bars(regret)[0] == pytest.approx([row["gap_low"], row["gap_high"]])


def test_the_regrets_zoom_leaves_out_a_planner_on_the_wrong_model(tmp_path):
    line = "experiment=learning instances.uniform_rows.horizon=30 replicas=3"
    panels = drawn(simulated(tmp_path, f"{line} policy=[informed,learner,lp_update]")).panels
    whole, zoom = panels["regret-uniform_rows, N = 40"]
    assert (len(lines(whole)), len(lines(zoom))) == (3, 2)
    assert max(y[-1] for _, y in lines(zoom)) < max(y[-1] for _, y in lines(whole)) / 4


@pytest.mark.parametrize(("burn_in", "shaded"), [(None, 2000), (50, 50), (0, 0)])
def test_many_epochs_become_few_periods_and_the_burn_in_is_marked(burn_in, shaded):
    epochs = np.arange(20_001)
    columns = {name: pa.repeat(value, len(epochs)) for name, value in cell(10, 0.1).items()}
    for quantity in ("reward", "gap"):
        for figure, factor in (("mean", 1.0), ("low", 0.5), ("high", 2.0)):
            columns[f"{quantity}_{figure}"] = factor * epochs
    inputs = with_options(run([model()], [cell(10, 0.1)]), long_run=True, burn_in=burn_in)
    page = drawn(inputs | {"curves": in_periods("", pa.table(columns | {"epoch": epochs}))})
    (regret,), (_, gap) = page.panels["regret-m, N = 10"], page.panels["epochs-m, N = 10"]
    ((x, y),) = lines(gap)
    assert len(x) <= 400 and y == pytest.approx(x)
    ((x, y),) = lines(regret)
    assert x[-1] == 20_001 and y == pytest.approx([t * (t - 1) / 2 for t in x])
    assert [patch.get_width() for patch in gap.patches] == [shaded] * bool(shaded)
    assert bars(regret) == ([] if shaded else [pytest.approx([0.09 * 20_001, 0.11 * 20_001])])


@pytest.mark.parametrize(
    ("option", "values", "fixed"),
    [
        ("start", ["drawn", "rounded"], ""),
        ("long_run", [False, True], ""),
        ("burn_in", [1, 2], "long_run=true"),
    ],
)
def test_jobs_that_measure_differently_are_never_joined(option, values, fixed, tmp_path):
    def law(cell, config):
        return 5.0, (1 + values.index(getattr(config, option))) / cell.n

    swept = f"{option}={values[0]},{values[1]} {fixed} seed=0,1 n=10,100,1000"
    inputs = report_inputs(write(tmp_path, f"-m {SMALL} +grid.budget=[0.2,0.4] {swept}", law))
    rates = pipeline.load(tmp_path, "rates").to_pylist()
    assert len(rates) == 8 and not len(pipeline.load(tmp_path, "comparisons"))
    for rate in rates:
        assert rate["constant"] == pytest.approx(1 + values.index(rate[option]), rel=0.05)

    panels = drawn(inputs).panels
    assert not any(f"by-{option}" in name for name in panels)
    for factor, value in enumerate(values, start=1):
        tag = f"[{option}={str(value).lower()}]"
        (axes,) = panels[f"Gap-by-budget-random horizon=4 {tag}"]
        assert has_line(axes, [0.2, 0.4], [factor / 10] * 2)
        (axes,) = panels[f"gap-random budget=0.2 horizon=4 {tag}"]
        assert has_line(axes, [10, 100, 1000], [factor / n for n in (10, 100, 1000)])


def test_policies_are_paired_only_on_one_start(tmp_path):
    simulated(tmp_path, "-m model=two_state n=10 replicas=5 policy=myopic,rest start=rounded,drawn")
    pairs = pipeline.load(tmp_path, "comparisons").to_pylist()
    assert [row["start"] for row in pairs] == ["drawn", "rounded"]
    assert all(row["start"] in row["run"] and row["start"] in row["other_run"] for row in pairs)


def test_an_earlier_release_had_a_rounded_start_and_no_long_run(tmp_path):
    shutil.copytree(REPOSITORY / "tests/release/0.1.0/run", tmp_path / "old")
    write(tmp_path / "new", f"{SMALL} n=10")
    assert {"start", "long_run"}.isdisjoint(pipeline.load(tmp_path).column_names)
    write(tmp_path / "newer", f"{SMALL} n=10 start=drawn")
    starts = {(row["run"], row["start"]) for row in pipeline.load(tmp_path).to_pylist()}
    assert starts == {("old", "rounded"), ("new", "rounded"), ("newer", "drawn")}


def test_a_long_run_is_described_as_one(tmp_path, capsys):
    line = "-m experiment=long_run model=three_state +grid.budget=[0.3,0.4] model.horizon=20,30"
    inputs = simulated(tmp_path, f"{line} policy=[whittle,at_random] n=[10,20,40] replicas=3")
    assert "against the stationary bound" in capsys.readouterr().out
    for record, figure in zip(inputs["records"].values(), ("horizon", "ranking"), strict=True):
        record["config"]["report"]["figure"] = figure
    page = drawn(inputs)
    assert not re.findall("LP bound|over the (?:whole )?horizon|[Tt]heory|[Dd]iagnosis", page.words)
    for panels in page.panels.values():
        for axes in panels:
            assert "per arm and epoch" in axes.get_xlabel() + axes.get_ylabel()


def test_the_share_of_a_bound_needs_one_above_zero():
    bounds = {"m": 2.0, "zero": 0.0, "cost": -2.0}
    cells = [cell(n, 5 / n, instance=m, bound=b) for m, b in bounds.items() for n in (10, 100)]
    page = drawn(run([*map(model, bounds)], cells, figure="share"))
    (axes,) = page.panels["share-m"]
    assert has_line(axes, [10, 100], [0.75, 0.975])
    assert bars(axes)[0] == pytest.approx([0.725, 0.775])
    assert has_line(page.panels["share-zero"][0], [10, 100], [-0.5, -0.05])
    assert has_line(page.panels["share-cost"][0], [10, 100], [-2.5, -2.05])


def test_the_closed_form_is_not_held_against_a_drawn_start():
    inputs = run([model(family="two_state", budget=0.5)], [cell(2, 0.125)], figure="closed_form")
    assert "closed_form" not in drawn(with_options(inputs, start="drawn")).panels


def test_a_caution_names_its_jobs_unless_all_have_it():
    jobs = {"a": ["m, all"], "b": ["m, all", "m, <i>one"]}
    inputs = sweep(**{name: run([model()], cautions=texts) for name, texts in jobs.items()})
    assert "Cautions On m, all. On m, <i>one. [b]" in drawn(inputs).words
