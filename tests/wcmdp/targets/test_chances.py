"""What a result says of its targets, and the warning about a level that says nothing."""

import warnings
from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import binomtest

import wcmdp
from wcmdp.errors import LevelWarning
from wcmdp.families import bridges

pytestmark = pytest.mark.filterwarnings("ignore:no plan can meet the targets")

POOR = {"measure": [0, 0, 0, 1], "at_most": 0.1, "start": 8, "penalty": 20}
GOOD = {"measure": [1, 0, 0, 0], "at_least": 0.2, "start": 10, "penalty": 1}


@pytest.mark.parametrize("first_epoch", [0, 2])
def test_a_summary_gives_the_chance_of_every_epoch_and_the_worst_one(first_epoch):
    model = replace(bridges(), budgets=[0.22], targets={"poor": POOR, "good": GOOD})
    problem = wcmdp.Problem(model, 50, epoch=first_epoch)
    result = wcmdp.run_replicas(problem, wcmdp.LPUpdate(), 0, 200, 0)
    row = result.summary()
    met = int((result.missed == 0).sum())
    assert 0 < met < 200 and row["chance_always"] == met / 200
    interval = binomtest(met, 200).proportion_ci()
    assert (row["chance_always_low"], row["chance_always_high"]) == pytest.approx(interval)
    by_epoch = (~result.misses).all(axis=2).mean(axis=0)
    assert row["worst_epoch"] == first_epoch + by_epoch.argmin()
    assert row["chance_worst_epoch"] == by_epoch.min()


def test_the_penalty_is_what_the_misses_took_from_the_reward():
    model = bridges()
    result = wcmdp.simulate(model, wcmdp.Myopic(), 40, 30, record=True)
    poor = result.actions[:, 8:, 3].sum(axis=2) / 40
    weights = model.discount ** np.arange(8, model.horizon)
    assert result.penalty == pytest.approx(20 * np.maximum(poor - 0.1, 0) @ weights)
    assert result.summary()["penalty_mean"] == pytest.approx(result.penalty.mean())

    plain = wcmdp.simulate(bridges(at_most=None), wcmdp.Myopic(), 40, 30)
    assert result.penalty.any() and result.reward + result.penalty == pytest.approx(plain.reward)
    assert plain.summary()["penalty_mean"] == 0 and "chance_always" not in plain.summary()


def level_warnings(build):
    with warnings.catch_warnings(record=True, action="always") as caught:
        build()
    return [str(warning.message) for warning in caught if warning.category is LevelWarning]


def with_target(**terms):
    return replace(wcmdp.families.two_state(horizon=2), targets={"t": {"measure": [0, 1]} | terms})


@pytest.mark.parametrize(
    ("terms", "words"),
    [
        ({"at_most": 10}, ["never be missed", "for 10%, write 0.1"]),
        ({"at_most": 1}, ["never be missed", "write 0.01"]),
        ({"at_most": [20, 10]}, ["never be missed", "write 0.1"]),
        ({"at_most": [0.1, 10], "start": 1}, ["never be missed"]),
        ({"at_least": 80}, ["never be met", "write 0.8"]),
        ({"at_most": -0.1}, ["never be met", "between 0 and 1"]),
        ({"at_least": 0}, ["never be missed"]),
        ({"at_most": 0}, []),
        ({"at_least": 1}, []),
        ({"at_most": [1, 0.2]}, []),
        ({"at_most": 10, "measure": [0, 100]}, []),
    ],
)
def test_a_level_outside_the_measures_range_gets_a_warning(terms, words):
    found = level_warnings(lambda: with_target(**terms))
    assert len(found) == bool(words) and all(word in found[0] for word in words)


def test_derived_models_do_not_repeat_the_warning(tmp_path):
    def use():
        model = with_target(at_most=10)
        wcmdp.combine({"a": model, "b": wcmdp.families.two_state(horizon=2)})
        seen = wcmdp.seen_when_acted(model, 2)
        wcmdp.simulate(seen, wcmdp.LPUpdate(), 10, 2, truth=model)
        wcmdp.diagnose(seen)
        wcmdp.Controller(model, wcmdp.LPUpdate()).orders(0, [0, 1], weights=[1, 2], totals=[1])
        wcmdp.save_model(seen, tmp_path / "model.yaml")

    assert len(level_warnings(use)) == 1
    path = str(tmp_path / "model.yaml")
    assert len(level_warnings(lambda: wcmdp.families.file(path, budgets=0.2))) == 1


TYPES = """
rewards: [[1, 1], [0, 0]]
costs: [0, 1]
budgets: 0.2
horizon: 2
initial: [1, 0]
transitions: [[[0.5, 0.5], [0, 1]], [[1, 0], [1, 0]]]
types:
  a: {{targets: {{t: {{measure: [0, 1], at_most: {}}}}}}}
  b: {}
"""


@pytest.mark.parametrize(
    ("level", "other_type", "count"),
    [(10, "{}", 1), (0.1, "{targets: {t: {measure: [0, 0], at_most: 0.1}}}", 0)],
)
def test_a_file_warns_of_a_level_that_is_idle_in_all_its_types(level, other_type, count, tmp_path):
    (tmp_path / "model.yaml").write_text(TYPES.format(level, other_type))
    found = level_warnings(lambda: wcmdp.load_model(tmp_path / "model.yaml"))
    assert len(found) == count and all("write 0.1" in text for text in found)
