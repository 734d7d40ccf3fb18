"""Reward per epoch after a burn-in, against the stationary bound."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import wcmdp
from tests.models import assert_mean
from wcmdp import families
from wcmdp.lp import problem


@pytest.fixture
def _no_finite_lp(monkeypatch):
    monkeypatch.setattr(problem, "solve_relaxation", lambda *_: pytest.fail("it was solved"))


@pytest.mark.usefixtures("_no_finite_lp")
def test_it_has_its_closed_form_and_no_discount():
    """Each epoch earns min(N/2, Binomial(N, 1/2)) / N, but for the first."""
    model = replace(families.two_state(0.5), horizon=60, discount=0.9, initial=[0, 1])
    result = wcmdp.simulate(model, wcmdp.Myopic(), 10, 300, long_run=True, burn_in=1, curves=True)
    value = stats.binom(10, 0.5).expect(lambda good: np.minimum(good, 5)) / 10
    assert result.scale.bound == pytest.approx(0.5)
    assert_mean(result.reward, value)
    assert_mean(result.gap, 0.5 - value)
    for name in ("reward", "gap"):
        assert result.curves[name][:, 1:].mean(axis=1) == pytest.approx(getattr(result, name))


@pytest.mark.usefixtures("_no_finite_lp")
@pytest.mark.parametrize(
    ("policy", "published", "se"),
    [
        (wcmdp.Whittle(), 0.11537, 5e-5),
        (wcmdp.FTVA(), 0.11820, 4e-5),
        (wcmdp.IDPolicy(), 0.1191, 5e-5),
    ],
)
def test_three_state_has_its_published_figures(policy, published, se):
    """The figures of Hong, Xie, Chen and Wang at N = 100, whose runs have no burn-in."""
    result = wcmdp.simulate(families.three_state(), policy, 100, 20, long_run=True)
    assert result.scale.bound == pytest.approx(0.1238002, abs=1e-7)
    assert_mean(result.reward, published, se)
    assert_mean(result.gap, 0.1238002 - published, se)


@pytest.mark.parametrize("policy", [wcmdp.LPPriority(), wcmdp.AtRandom(), wcmdp.Rest()])
@pytest.mark.usefixtures("_no_finite_lp")
def test_the_gap_is_the_bound_less_the_reward_under_another_truth(policy):
    model = families.three_state(horizon=200)
    truth = replace(model, rewards=model.rewards + np.array([[0.2], [0], [0.1]]))
    result = wcmdp.simulate(model, policy, 20, 100, truth=truth, long_run=True, start="drawn")
    assert_mean(result.reward + result.gap, wcmdp.relax_stationary(truth).value)


def test_a_policy_that_needs_the_finite_lp_gets_it():
    model = families.random(horizon=40)
    policies = {"update": wcmdp.LPUpdate(), "rest": wcmdp.Rest()}
    pairs = wcmdp.compare(model, policies, 50, 30, long_run=True)
    gaps = [wcmdp.simulate(model, each, 50, 30, long_run=True).gap for each in policies.values()]
    assert abs(pairs["difference"][0]) == pytest.approx((gaps[1] - gaps[0]).mean())


def test_a_population_that_has_not_settled_is_named():
    slow = [[[0.99, 0.01], [0.01, 0.99]]] * 2
    model = wcmdp.Model(slow, [[0, 0], [1, 1.1]], [[[0, 1], [0, 1]]], [0.1], [1, 0], 30)
    with pytest.warns(UserWarning, match="has not settled.*raise burn_in"):
        wcmdp.simulate(model, wcmdp.Myopic(), 100, 20, long_run=True)


@pytest.mark.parametrize(
    ("model", "options", "error", "message"),
    [
        (families.bridges(carry=False), {}, wcmdp.NotApplicableError, "has targets"),
        (families.bridges(at_most=None), {}, wcmdp.NotApplicableError, "carries a budget"),
        (families.screening(), {}, wcmdp.NotApplicableError, "varies in time"),
        (families.random(), {"burn_in": 10}, wcmdp.ModelError, "leaves none of the 10"),
        (families.random(), {"burn_in": 2, "long_run": False}, wcmdp.ModelError, "set long_run"),
    ],
)
def test_what_has_no_long_run_is_refused(model, options, error, message):
    with pytest.raises(error, match=message):
        wcmdp.simulate(model, wcmdp.Myopic(), 10, 2, **{"long_run": True} | options)
