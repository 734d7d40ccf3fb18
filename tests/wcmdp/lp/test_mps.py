"""The exported LP, read back by HiGHS and by PuLP."""

import dataclasses

import highspy
import numpy as np
import pulp
import pytest

import wcmdp
from wcmdp import families
from wcmdp.lp import mps


def varying():
    rng = np.random.default_rng(0)
    allowed = rng.random((4, 3, 3)) < 0.8
    allowed[..., 0] = True
    return wcmdp.Model(
        transitions=rng.dirichlet(np.ones(3), (4, 3, 3)),
        rewards=rng.normal(size=(4, 3, 3)) * 1000,
        costs=rng.uniform(20, 70, (4, 2, 3, 3)) * [0, 1, 1],
        budgets=rng.uniform(5, 10, (4, 2)),
        initial=[0.25, 0, 0.75],
        horizon=4,
        allowed=allowed,
        discount=0.9,
        name="two\nlines",
    )


MODELS = [varying(), families.eight_state(30), families.two_state(), families.random(horizon=1)]


def read(path):
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    assert highs.readModel(str(path)) == highspy.HighsStatus.kOk
    highs.run()
    return highs


@pytest.mark.parametrize("model", MODELS)
def test_the_optimal_value_is_minus_the_bound(model, tmp_path):
    wcmdp.export_mps(model, path := tmp_path / "lp.mps")
    bound = pytest.approx(-wcmdp.relax(model).value, rel=1e-8)
    assert read(path).getObjectiveValue() == bound
    _, problem = pulp.LpProblem.fromMPS(str(path))
    problem.solve(pulp.HiGHS(msg=False))
    assert pulp.value(problem.objective) == bound


def test_names_give_the_plan_and_the_prices_in_the_models_units(tmp_path):
    wcmdp.export_mps(model := varying(), tmp_path / "lp.mps")
    highs, expected = read(tmp_path / "lp.mps"), wcmdp.relax(model)
    lp, solution = highs.getLp(), highs.getSolution()
    plan = {f"y_{t}_{s}_{a}": expected.plan[t, s, a] for t, s, a in np.argwhere(model.allowed)}
    assert dict(zip(lp.col_names_, solution.col_value, strict=True)) == pytest.approx(plan)
    duals = dict(zip(lp.row_names_, solution.row_dual, strict=True))
    for (t, j), price in np.ndenumerate(expected.prices):
        assert duals[f"budget_{t}_{j}"] == pytest.approx(-price)


def test_numbers_keep_all_their_digits(tmp_path):
    model = dataclasses.replace(families.random(3, horizon=1), rewards=np.full((3, 2), 1e-7 / 3))
    wcmdp.export_mps(model, tmp_path / "lp.mps")
    assert set(read(tmp_path / "lp.mps").getLp().col_cost_) == {-1e-7 / 3}


@pytest.mark.parametrize("name", ["my model.lp", "é.txt.gz", "bare"])
def test_the_path_does_not_change_the_file(name, tmp_path):
    wcmdp.export_mps(MODELS[0], tmp_path / "lp.mps")
    wcmdp.export_mps(MODELS[0], str(tmp_path / name))
    assert (tmp_path / name).read_bytes() == (tmp_path / "lp.mps").read_bytes()


def test_errors_say_what_is_wrong_and_leave_no_file(tmp_path, monkeypatch):
    with pytest.raises(FileNotFoundError, match=r"absent.lp\.mps"):
        wcmdp.export_mps(MODELS[0], tmp_path / "absent" / "lp.mps")
    (tmp_path / "folder").mkdir()
    with pytest.raises(OSError, match="folder"):
        wcmdp.export_mps(MODELS[0], tmp_path / "folder")
    with pytest.raises(TypeError, match="model is a str"):
        wcmdp.export_mps("lp.mps", MODELS[0])
    monkeypatch.setattr(mps, "MAX_COEFFICIENTS", 10)
    with pytest.raises(wcmdp.TooLargeError, match="the limit is 10"):
        wcmdp.export_mps(MODELS[0], tmp_path / "lp.mps")
    assert [path.name for path in tmp_path.iterdir()] == ["folder"]
