"""What a result says of its targets, and the warning about a level that says nothing."""

import warnings
from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from scipy.stats import binomtest, multinomial

import wcmdp
from wcmdp.errors import LevelWarning
from wcmdp.families import bridges
from wcmdp.statistics import Scale
from wcmdp.statistics.targets_first import compare_targets_first, rank_targets_first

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


def test_without_a_penalty_policies_are_compared_on_the_chance_and_then_the_reward():
    hard = POOR | {"penalty": None}
    model = replace(bridges(0.22), targets={"good": GOOD | {"at_least": 0.9}, "poor": hard})
    policies = {"a": wcmdp.LPUpdate(), "b": wcmdp.Myopic()}
    row = {name: column[0] for name, column in wcmdp.compare(model, policies, 50, 100).items()}
    a, b = (wcmdp.simulate(model, policy, 50, 100) for policy in policies.values())
    assert a.misses[:, :, 0].any(axis=1).all()  # this one has a penalty, and so does not count
    met_a, met_b = (~result.misses[:, :, 1].any(axis=1) for result in (a, b))
    assert row["chance_difference"] == pytest.approx(met_a.mean() - met_b.mean())
    assert row["chance_difference_low"] > 0 and row["chance_p_value"] < 0.05
    gains = (a.reward + a.penalty) - (b.reward + b.penalty)
    assert row["unpenalised_difference"] == pytest.approx(gains.mean())
    assert row["unpenalised_difference_high"] - gains.mean() < 4 * gains.std() / 10
    assert wcmdp.compare(bridges(), policies, 50, 5)["chance_difference"] == [None]


@pytest.mark.parametrize("replicas", [10, 40])
def test_the_interval_of_a_difference_of_chances_covers(replicas):
    """The coverage is exact: every count of the two kinds of discordant replicas is tried."""
    counts = [(w, k) for w in range(replicas + 1) for k in range(replicas + 1 - w)]
    ends = []
    for wins, losses in counts:
        failed = {"a": np.zeros(replicas), "b": np.zeros(replicas)}
        failed["b"][:wins] = failed["a"][wins : wins + losses] = 1
        (row,) = compare_targets_first([failed], [failed], Scale(arm_reward=1.0))
        ends.append((row["chance_difference_low"], row["chance_difference_high"]))
    low, high = np.transpose(ends)
    outcomes = [(wins, losses, replicas - wins - losses) for wins, losses in counts]
    for win, loss in product([0.001, 0.02, 0.05, 0.1, 0.2, 0.45], repeat=2):
        chances = multinomial.pmf(outcomes, replicas, [win, loss, 1 - win - loss])
        assert chances @ ((low <= win - loss) & (win - loss <= high)) > 0.94


def test_the_reward_parts_only_those_whose_chances_rank_alike():
    """Pair by pair, a would beat c by its chance, c would beat b, and b would beat a."""
    rows = [
        {"policy": policy, "other": other, "chance_difference": 0.1, "chance_p_value": p_value}
        | {"unpenalised_difference": -1.0, "unpenalised_p_value": 0.0}
        for policy, other, p_value in [("a", "b", 0.3), ("b", "c", 0.3), ("a", "c", 0.001)]
    ]
    ranks = {policy: standing.rank for policy, standing in rank_targets_first(rows).items()}
    assert ranks == {"b": 1, "a": 2, "c": 3}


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
