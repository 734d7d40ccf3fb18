"""Lookahead, against exact optima and a published margin."""

import pickle
from dataclasses import replace

import numpy as np
import pytest

import wcmdp
from tests.models import assert_mean, awkward_model
from wcmdp import families
from wcmdp.policies import lookahead

QUICK = wcmdp.Lookahead(effort=0.003)


@pytest.fixture
def cuts_alone(monkeypatch):
    monkeypatch.setattr(lookahead, "ENUMERATION", 0)
    monkeypatch.setattr(lookahead, "MOST_CHECK_REPLICAS", 512)


def test_it_finds_the_margin_of_yan_wang_and_ying():
    model, policy = families.degenerate_two_state(), wcmdp.Lookahead()
    optimum, lp_update = 0.7581588126, 0.75540408
    assert optimum - wcmdp.exact_value(model, 1000, policy) <= 0.1 * (optimum - lp_update)
    first = wcmdp.Controller(model, policy).act(0, [0] * 500 + [1] * 500)[:500].sum()
    assert first == pytest.approx(260.9 + 0.394 * 1000**0.5, abs=2)


def test_cuts_close_nine_tenths_of_the_distance_with_a_discount_and_a_terminal_reward(cuts_alone):
    model = replace(families.degenerate_two_state(4), discount=0.9, terminal=[0.02, 0])
    optimum, floor, learned = (
        wcmdp.exact_value(model, 60, policy)
        for policy in (None, wcmdp.LPUpdate(), wcmdp.Lookahead())
    )
    assert 0 <= optimum - learned + 1e-12 <= 0.1 * (optimum - floor)


def test_with_few_populations_it_is_optimal_from_any_epoch():
    model = families.random(3, 3, 2, 4, seed=5)
    optimum = wcmdp.exact_value(model, 5)
    assert wcmdp.exact_value(model, 5, wcmdp.Lookahead()) == pytest.approx(optimum)
    late = wcmdp.Problem(replace(model, horizon=6), 5, epoch=2)
    assert_mean(
        late.root.value - wcmdp.run_replicas(late, wcmdp.Lookahead(), 0, 2000, 0).gap, optimum
    )


@pytest.mark.parametrize("seed", [41, 48, 50])
def test_the_cuts_beat_the_knapsack_where_noise_costs_most(seed, cuts_alone):
    model = families.random(4, 3, 2, 6, seed=seed)
    assert not wcmdp.diagnose(model).non_degenerate
    learned, knapsack = (
        wcmdp.simulate(model, policy, 200, 500)
        for policy in (wcmdp.Lookahead(effort=0.02), wcmdp.LPUpdate(rounding="knapsack"))
    )
    lead = knapsack.gap - learned.gap
    assert not learned.fallbacks.any() and lead.mean() > 4 * lead.std() / np.sqrt(len(lead))


@pytest.mark.parametrize("scale", [1e-6, 1e6])
def test_the_cuts_lead_in_any_unit_of_reward(scale, cuts_alone):
    model = families.degenerate_two_state(3)
    model = replace(model, rewards=scale * model.rewards)
    optimum, knapsack, learned = (
        wcmdp.exact_value(model, 60, policy)
        for policy in (None, wcmdp.LPUpdate(rounding="knapsack"), wcmdp.Lookahead(effort=0.1))
    )
    assert optimum - learned <= 0.2 * (optimum - knapsack) > 0


@pytest.mark.filterwarnings("ignore:some integer programs")
@pytest.mark.parametrize("seed", range(12))
def test_the_cuts_give_feasible_actions_on_awkward_models(seed, monkeypatch, cuts_alone):
    monkeypatch.setattr(lookahead, "_loses", lambda *_: False)  # or the knapsack might stand in
    model = awkward_model(seed, reward_scale=10.0 ** (seed - 6))
    result = wcmdp.simulate(model, QUICK, 17, 200)  # which checks every action
    assert not result.fallbacks.any()
    assert_mean(result.reward + result.gap, result.summary()["bound"], 1e-9 * 10.0 ** (seed - 6))


def test_a_policy_that_loses_its_check_falls_back_and_says_so(monkeypatch, cuts_alone):
    monkeypatch.setattr(lookahead.training, "ROUNDS", 0)
    model = families.bernoulli_bandit(8)
    with pytest.warns(UserWarning, match="did not beat lp_update_knapsack"):
        result = wcmdp.simulate(model, wcmdp.Lookahead(), 100, 20)
    knapsack = wcmdp.simulate(model, wcmdp.LPUpdate(rounding="knapsack"), 100, 20)
    assert result.fallbacks.all() and np.array_equal(result.gap, knapsack.gap)


def test_rows_depend_on_neither_the_blocks_nor_where_it_was_trained(cuts_alone):
    model, policy = families.three_state(6), wcmdp.Lookahead(effort=0.01)
    whole, problem = wcmdp.simulate(model, policy, 50, 30, seed=3), wcmdp.Problem(model, 50)
    trained = pickle.loads(pickle.dumps(policy.train(problem)))
    assert not whole.fallbacks.any() and whole.scale.training_seconds > 0
    assert np.array_equal(wcmdp.run_replicas(problem, trained, 11, 19, 3).gap, whole.gap[11:])


def test_a_stage_takes_the_pickled_fields_of_release_0_3():
    old_names = "lp lift constant idle of_states missed unit reach warm draws"
    stage = object.__new__(lookahead.cuts.Cuts)
    stage.__setstate__({name: name for name in old_names.split()})
    assert (stage.limit_per_balance, stage.constant_per_balance) == ("lift", "idle")
    assert (stage.state_penalties, stage.set_penalties) == ("of_states", "missed")
    assert (stage.reward_scale, stage.reachable, stage.warm_start) == ("unit", "reach", "warm")


def test_real_arms_may_go_where_the_model_rules_out():
    stay = np.array([np.eye(2)] * 2)
    model = wcmdp.Model(stay, [[0, 1], [0, 5]], [[[0, 1], [0, 1]]], [0.5], [1, 0], 3)
    controller = wcmdp.Controller(model, wcmdp.Lookahead())
    assert controller.act(0, [0, 0]).sum() == 1
    assert controller.act(1, [0, 1]).tolist() == [0, 1]


def test_a_model_too_large_to_train_on_is_sent_to_the_knapsack():
    for model in (families.three_state(), families.random(2000, structure="tridiagonal")):
        with pytest.raises(wcmdp.NotApplicableError, match="use lp_update_knapsack"):
            wcmdp.check_policy(wcmdp.Lookahead(), model)
