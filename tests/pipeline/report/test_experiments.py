"""The experiments' own figures draw the right values."""

import pytest

from pipeline.report.sections.experiments import closed_form, degeneracy
from tests.closed_forms import two_state_gap
from tests.pipeline.reports import cell, drawn, has_line, lines, model, run


def test_quality_is_the_bound_less_the_gap_over_beta():
    common = {"family": "screening", "beta": 0.1}
    models = [model("rich", alpha=0.3, **common), model("poor", alpha=0.15, **common)]
    models.append(model("poor_fair", alpha=0.15, gamma=0.1, **common))
    losses = {"rich": 0.001, "poor": 0.01, "poor_fair": 0.02}
    cells = [cell(20, gap, instance=name, bound=0.08) for name, gap in losses.items()]
    poor, rich = drawn(run(models, cells, figure="quality")).panels["quality"]
    assert [y for _, (y,) in lines(poor)] == pytest.approx([0.7, 0.8, 0.6, 0.8])
    assert poor.collections[0].get_segments()[0][:, 1] == pytest.approx([0.69, 0.71])
    assert has_line(rich, [20], [0.79])


def test_horizons_are_joined_only_within_a_model():
    models, cells = [], []
    for seed in (1, 2):
        for horizon in (5, 10):
            name = f"m horizon={horizon} seed={seed}"
            models.append(model(name, horizon=horizon, seed=seed))
            cells += [cell(100, seed * horizon, instance=name), cell(100, 99.0, "whittle", name)]
    whole, zoom = drawn(run(models, cells, figure="horizon")).panels["horizon-m seed=2"]
    assert lines(zoom) == [([5, 10], [10, 20])] and len(whole.lines) == 2


def test_degeneracy_counts_diagnosed_models():
    verdicts = [(True, True), (True, False), (True, False), (False, False), (None, None)]
    models = [
        model(f"m seed={seed}", seed=seed, non_degenerate=wide, narrowly_non_degenerate=narrow)
        for seed, (wide, narrow) in enumerate(verdicts)
    ]
    page = drawn(run(models, figure="degeneracy"))
    assert lines(page.panels["degeneracy"][0]) == [([2], [75]), ([2], [25])]
    assert "m 2 4 75.0 [19.4, 99.4] 25.0 [0.63, 80.6]" in page.words
    assert "for want of a diagnosis: 1 model." in page.words
    assert degeneracy.percentage(0, 20) == pytest.approx((0, 0, 100 * (1 - 0.025 ** (1 / 20))))


@pytest.mark.parametrize("budget", [0, 0.29, 0.3, 0.5])
@pytest.mark.parametrize("n", [1, 7, 80, 100, 3202, 100_001])
def test_the_closed_form(budget, n):
    assert closed_form.exact_gap(budget, n) == pytest.approx(two_state_gap(budget, n), 1e-8, 0)


def test_the_closed_form_is_shown_only_where_it_holds():
    models = [model(n, family="two_state", budget=b) for n, b in [("m", 0.5), ("over", 0.6)]]
    cells = [cell(2, 0.125), cell(4, 0.5), cell(2, 0.1, "whittle"), cell(2, 0.1, instance="over")]
    page = drawn(run(models, cells, figure="closed_form"))
    (axes,) = page.panels["closed_form"]
    assert has_line(axes, [2, 4], [1 / 8, 3 / 32])
    assert "exact gap in 1 of 2 cells" in page.words
    assert "whittle on m, lp_update on over." in page.words


def test_rounding_scales_the_gap_by_n():
    inputs = run([model()], [cell(10, 0.3), cell(100, 0.02)], figure="rounding")
    assert has_line(drawn(inputs).panels["rounding-m"][1], [10, 100], [3, 2])


def test_resolves_are_stacked_by_reason():
    reasons = {"rank": 3.0, "unplanned": 0.5, "infeasible": 1.0}
    row = cell(20, 0.1, resolves_mean=4.5) | {f"resolves_{k}_mean": v for k, v in reasons.items()}
    page = drawn(run([model()], [row], figure="resolves"))
    bars = [(bar.get_y(), bar.get_height()) for bar in page.panels["resolves"][0].patches]
    assert bars == [(0, 3), (3, 0.5), (3.5, 1)]
    assert "m lp_update 20 2 4.5 3 0.5 1" in page.words and "Gast" not in page.words
