"""Reward and gap against swept parameters."""

import pytest

import pipeline
import wcmdp
from pipeline.analysis.loading import report_inputs
from tests.pipeline.commands import REPOSITORY
from tests.pipeline.reports import drawn, has_line
from tests.pipeline.sweeps import power_law, write

BUDGETS = [0.1, 0.2, 0.3, 0.4]
GRID = "model=random +grid.budget=[0.1,0.2,0.3,0.4] +grid.seed=[0,1,2] policy=lp_update"


def page_of(*arguments):
    page = drawn(report_inputs(write(*arguments)))
    page.axes = {name: panels[0] for name, panels in page.panels.items()}
    return page


def linear(cell, config):
    """Over model seeds 0 to 2, the mean bound is 1 + 10·budget, and the mean gap 20·budget/N."""
    budget, seed = cell.instance.settings["budget"], cell.instance.settings["seed"]
    return seed + 10 * budget, 10 * budget * (1 + seed) / cell.n


def ticks(axes):
    return [label.get_text() for label in axes.get_xticklabels()]


def test_budgets_and_seeds_give_two_charts_and_the_worth_of_the_budget(tmp_path):
    page = page_of(tmp_path, f"{GRID} n=[10,100]", linear)
    reward, gap = page.axes.values()
    assert has_line(reward, BUDGETS, [2, 3, 4, 5])
    for n in (10, 100):
        assert has_line(gap, BUDGETS, [20 * b / n for b in BUDGETS])
        assert has_line(reward, BUDGETS, [1 + 10 * b - 20 * b / n for b in BUDGETS])
    corners = {
        (x, round(y, 9)) for band in gap.collections for x, y in band.get_paths()[0].vertices
    }
    assert {(0.4, 0.04), (0.4, 0.12)} < corners  # the lowest and the highest instance, at N = 100
    # The gaps are 0.02 and 0.04, so the slope may be 0.002 + 0.008 lower, over a step of 0.1.
    assert "0.1 → 0.2 lp_update 9.8 [9.7, 9.88] 10" in page.words


def test_each_swept_truth_has_its_own_line_and_worth(tmp_path):
    def law(cell, config):
        return (3 if config.truth else 1) * cell.instance.settings["budget"], 0.01

    wcmdp.save_model(wcmdp.families.random(seed=1), truth := tmp_path / "truth.yaml")
    line = f"-m model=random model.budget=0.1,0.2 truth=null,{truth} policy=lp_update n=10"
    page = page_of(tmp_path / "out", line, law)
    reward = next(iter(page.axes.values()))
    assert has_line(reward, [0.1, 0.2], [0.09, 0.19]) and has_line(reward, [0.1, 0.2], [0.29, 0.59])
    assert "truth=null 1 [" in page.words and "truth.yaml 3 [" in page.words
    assert pipeline.load(tmp_path / "out")["truth"].to_pylist() == [str(truth), None] * 2


def test_a_mean_over_fewer_instances_is_not_drawn(tmp_path):
    def law(cell, config):
        lost = (cell.policy_name, cell.instance.name) == ("whittle", "random budget=0.2 seed=2")
        return not lost and linear(cell, config)

    page = page_of(tmp_path, f"{GRID} policy=[lp_update,whittle] n=10", law)
    assert has_line(list(page.axes.values())[1], [0.1, 0.3, 0.4], [0.2, 0.6, 0.8])
    assert "Left out: 1 point" in page.words
    assert "0.3 → 0.4 whittle 8 [" in page.words
    assert "0.1 → 0.2 whittle" not in page.words and "0.2 → 0.3 whittle" not in page.words


def test_the_entry_of_a_list_that_moves_is_the_axis_and_null_stands_apart(tmp_path):
    grid = "+grid.budgets=[null,[0.3,40/100],[0.3,0.2]]"
    path = REPOSITORY / "examples/maintenance.yaml"
    page = page_of(tmp_path, f"model=file model.path={path} {grid} policy=lp_update n=10")
    gap = list(page.axes.values())[1]
    assert (gap.get_xlabel(), ticks(gap)) == ("budgets[1]", ["0.2", "0.4", "null"])
    assert has_line(gap, [0.2, 0.4], [0.2, 0.2])


@pytest.mark.filterwarnings("ignore:replicas are missing")  # only the tables were written
def test_a_policys_setting_is_an_axis_and_splits_only_its_own_lines(tmp_path):
    def law(cell, config):
        nearest = getattr(cell.policy, "rounding", None) == "nearest"
        return 5.0, power_law(cell, config)[1] / (1 + nearest)

    line = "-m model=two_state +grid.budget=[0.3,0.4] policy.lp_update.rounding=nearest,floor n=4"
    _, by_budget = page_of(tmp_path, line, law).axes.values()
    gaps = [list(line.get_ydata()) for line in by_budget.lines[::2]]
    assert gaps == [[0.5, 0.5], [0.25, 0.25], [0.5, 0.5]]
    line = line.replace("0.3,0.4", "0.3")
    _, by_rounding = page_of(tmp_path / "one", line, law).axes.values()
    assert ticks(by_rounding) == ["floor", "nearest"]


def test_a_rate_across_jobs_is_drawn_over_all_of_them(tmp_path):
    page = page_of(tmp_path, "-m model=two_state policy=lp_update n=10,100,1000")
    (axes,) = page.axes.values()
    assert "The cells are of 3 jobs" in page.words and "undetermined" not in page.words
    (fit,) = (line.get_xydata() for line in axes.lines if len(line.get_xdata()) > 3)
    assert fit[[0, -1]].ravel() == pytest.approx([10, 0.2, 1000, 0.002], rel=0.02)
