"""A user's metrics, and the reward and the gap of each epoch."""

import math
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import wcmdp
from tests.models import assert_mean, awkward_model, with_carry_and_targets
from wcmdp import families
from wcmdp.simulation import blocks
from wcmdp.statistics.by_epoch import SumsByEpoch

COIN = families.two_state(0.5)


def served(model, actions):
    return actions[..., 1:].sum(axis=(1, 2, 3)) / actions[:, 0].sum(axis=(1, 2))


def fell_short(model, actions):
    return actions[:, 1, 0, 1] < 2


def test_a_metric_is_its_function_of_the_recorded_actions_whatever_the_blocks(monkeypatch):
    model, policy = families.random(), wcmdp.LPUpdate()
    metrics = {"served": served, "alone": lambda _, actions: np.full(len(actions), len(actions))}
    result = wcmdp.simulate(model, policy, 25, 40, metrics=metrics, record=True)
    assert np.array_equal(result.metrics["served"], served(model, result.actions))
    assert np.array_equal(result.columns()["served"], result.metrics["served"])
    assert np.array_equal(result.gap, wcmdp.simulate(model, policy, 25, 40).gap)
    monkeypatch.setattr(blocks, "BLOCK_REPLICAS", 7)
    part = wcmdp.run_replicas(wcmdp.Problem(model, 25), policy, 10, 30, 0, metrics=metrics)
    for name in metrics:
        assert np.array_equal(part.metrics[name], result.metrics[name][10:])


def test_a_metrics_interval_covers_its_mean_and_an_event_gets_that_of_its_chance():
    """Of 4 arms, 2 are served at first, and then min(2, Binomial(4, 1/2))."""
    metrics = {"served": served, "short": fell_short}
    problem = wcmdp.Problem(COIN, 4)
    rows = [
        wcmdp.run_replicas(problem, wcmdp.LPUpdate(), 0, 40, seed, metrics=metrics).summary()
        for seed in range(200)
    ]
    for name, mean in (("served", (2 + 26 / 16) / 4), ("short", 5 / 16)):
        covered = np.mean([row[f"{name}_low"] <= mean <= row[f"{name}_high"] for row in rows])
        assert covered > 0.95 - 3 * math.sqrt(0.95 * 0.05 / 200)
    exact = stats.binomtest(round(40 * rows[0]["short_mean"]), 40).proportion_ci()
    assert (rows[0]["short_low"], rows[0]["short_high"]) == pytest.approx(exact)


def test_a_metric_gets_the_true_model():
    truth = replace(COIN, rewards=3 * COIN.rewards)
    earned = {"earned": lambda model, actions: (actions * model.rewards).sum(axis=(1, 2, 3)) / 10}
    result = wcmdp.simulate(COIN, wcmdp.LPUpdate(), 10, 20, truth=truth, metrics=earned)
    assert result.metrics["earned"] == pytest.approx(result.reward)


@pytest.mark.parametrize(
    ("metrics", "message"),
    [
        ([served], "expected functions by name"),
        ({"gap": served}, "cannot be named 'gap'"),
        ({"a b": served}, "use letters, digits"),
        ({"x": 3}, "expected a function"),
        ({"x": lambda _, actions: actions.sum()}, "one number for each replica"),
        ({"x": lambda _, actions: actions.sum(axis=(1, 2))}, r"shape \(1, 2\)"),
        ({"x": lambda _, actions: np.full(len(actions), np.nan)}, "metric x is nan"),
    ],
)
def test_a_wrong_metric_is_refused(metrics, message):
    with pytest.raises(wcmdp.ModelError, match=message):
        wcmdp.simulate(COIN, wcmdp.LPUpdate(), 4, 3, metrics=metrics)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("seed", range(10))
def test_curves_add_up_to_the_totals(seed):
    model = with_carry_and_targets(awkward_model(seed), seed)
    model = replace(model, terminal=np.arange(model.n_states))
    result = wcmdp.simulate(model, wcmdp.LPUpdate(), 9, 12, curves=True)
    assert result.curves["reward"].sum(axis=1) == pytest.approx(result.reward, abs=1e-9)
    assert result.curves["gap"].sum(axis=1) == pytest.approx(result.gap, abs=1e-9)
    assert result.curves["gap"].shape == (12, model.horizon)


def test_curves_have_their_closed_form():
    result = wcmdp.simulate(COIN, wcmdp.LPUpdate(), 4, 4000, curves=True)
    assert (result.curves["reward"][:, 0] == 0.5).all() and not result.curves["gap"][:, 0].any()
    assert_mean(result.curves["reward"][:, 1], 26 / 64)
    assert_mean(result.curves["gap"][:, 1], 0.5 - 26 / 64)
    assert wcmdp.simulate(COIN, wcmdp.LPUpdate(), 4, 2).curves == {}


def test_sums_by_epoch_do_not_depend_on_the_blocks():
    rng = np.random.default_rng(0)
    values = rng.normal(size=(500, 90)) * 10.0 ** rng.integers(-20, 20, (500, 90))
    values[:, 0], values[:, 1], values[:, 2] = 0.1, 0.0, 1000 + rng.normal(size=500)
    whole = SumsByEpoch.of(values)
    parts = [SumsByEpoch.of(part) for part in np.split(values, [1, 40, 333])]
    joined = (parts[3] + parts[0]) + (parts[2] + parts[1])
    assert np.array_equal(joined.mean, whole.mean) and np.array_equal(joined.se, whole.se)
    assert whole.mean == pytest.approx([math.fsum(column) / 500 for column in values.T], rel=1e-14)
    assert whole.se[2:] == pytest.approx(stats.sem(values[:, 2:]), rel=1e-8)
    assert not whole.se[:2].any()


def test_an_epochs_interval_covers_a_rare_loss():
    losses = np.random.default_rng(0).poisson(0.02, (100, 2000)).astype(float)
    low, high = SumsByEpoch.of(losses).interval(unit=1.0)
    assert np.mean((low <= 0.02) & (high >= 0.02)) > 0.95
