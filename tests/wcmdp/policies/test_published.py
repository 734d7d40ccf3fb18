"""Figures that other groups published, or that an independent implementation computed.

The policies' rewards are means of the runs in YigeHong/rb-break-ugap-ftva and
YigeHong/rb-focus-set, with their standard errors. The indices are markovianbandit-pkg's.
"""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

import wcmdp
from tests.models import assert_mean, published
from wcmdp import families

STUCK = wcmdp.LPPriority([1, 2, 3, 0, 7, 6, 5, 4])


def model_named(name):
    return getattr(families, name)() if hasattr(families, name) else published(name)


@cache
def problem(name, n):
    return wcmdp.Problem(model_named(name), n)


def long_run_rewards(name, policy, n, replicas):
    result = wcmdp.run_replicas(problem(name, n), policy, 0, replicas, seed=0)
    return result.reward / problem(name, n).model.horizon


@pytest.mark.parametrize("name", ["three_state", "eight_state", "degenerate_two_state"])
def test_families_are_the_published_instances(name):
    family = getattr(families, name)()
    instance = published(name)
    for field in ("transitions", "rewards", "costs", "budgets", "initial", "horizon", "exact"):
        assert np.allclose(getattr(family, field), getattr(instance, field), rtol=0, atol=1e-15)


@pytest.mark.parametrize(
    ("name", "bound"),
    [("three_state", 0.1238002), ("eight_state", 0.0125), ("dirichlet_582", 0.1112391)],
)
def test_stationary_bounds(name, bound):
    assert wcmdp.relax_stationary(model_named(name)).value == pytest.approx(bound, abs=1e-7)


def test_degenerate_two_state():
    relaxation = wcmdp.relax(families.degenerate_two_state())
    assert relaxation.value == pytest.approx(0.7608695652, abs=1e-10)
    assert relaxation.plan[0, 0, 1] == pytest.approx(0.2609, abs=5e-5)


def test_whittle_indices():
    expected = [0.87536099, -0.08765819, -0.15279431, -0.51905682]
    assert wcmdp.whittle_indices(published("indexable")) == pytest.approx(expected, abs=1e-7)
    with pytest.raises(wcmdp.NotApplicableError, match="not indexable"):
        wcmdp.simulate(published("not_indexable"), wcmdp.Whittle())


@pytest.mark.parametrize(
    ("name", "policy", "n", "mean", "se"),
    [
        ("three_state", wcmdp.Whittle(), 100, 0.11537, 5e-5),
        ("three_state", wcmdp.Whittle(), 1000, 0.11421, 1e-5),
        ("three_state", wcmdp.FTVA(), 100, 0.11820, 4e-5),
        ("three_state", wcmdp.FTVA(), 1000, 0.12191, 1e-5),
        ("eight_state", STUCK, 100, 0.00039, 5e-5),
        ("eight_state", STUCK, 1000, 0.00037, 3e-5),
        ("eight_state", wcmdp.FTVA(), 100, 0.01046, 5e-5),
        ("eight_state", wcmdp.FTVA(), 1000, 0.01140, 1e-5),
    ],
)
def test_policies_on_the_counter_examples(name, policy, n, mean, se):
    assert_mean(long_run_rewards(name, policy, n, 50), mean, se)


@pytest.mark.parametrize(
    ("n", "whittle", "priority"),
    [(100, (0.09144, 8e-5), (0.09138, 12e-5)), (1000, (0.09022, 4e-5), (0.09015, 6e-5))],
)
def test_policies_over_twenty_thousand_epochs(n, whittle, priority):
    long = wcmdp.Problem(replace(published("dirichlet_582"), horizon=20_000), n)
    for policy, (mean, se) in ((wcmdp.Whittle(), whittle), (wcmdp.LPPriority(), priority)):
        assert_mean(wcmdp.run_replicas(long, policy, 0, 8, seed=0).reward / 20_000, mean, se)


@pytest.mark.parametrize(
    ("name", "mean"), [("three_state", 0.1220), ("eight_state", 0.0113), ("dirichlet_582", 0.1057)]
)
def test_rolling_lp_update(name, mean):
    rewards = long_run_rewards(name, wcmdp.RollingLPUpdate(), 100, 20)
    assert_mean(rewards, mean, expected_se=rewards.std(ddof=1) / np.sqrt(3))  # theirs had 3 runs


def test_rolling_lp_update_beats_ftva_which_beats_whittle_on_three_state():
    policies = (wcmdp.RollingLPUpdate(), wcmdp.FTVA(), wcmdp.Whittle())
    rolling, ftva, whittle = (long_run_rewards("three_state", p, 100, 10) for p in policies)
    assert rolling.min() > ftva.max()
    assert ftva.min() > whittle.max()


@pytest.mark.parametrize(("n", "replicas", "reward"), [(100, 16, 0.11910), (1000, 3, 0.12229)])
def test_the_id_policy(n, replicas, reward):
    # Read from the authors' figure. A shorter run has the same mean, but for its start.
    result = wcmdp.simulate(families.three_state(1000), wcmdp.IDPolicy(), n, 10 * replicas)
    assert_mean(result.reward / 1000, reward, 5e-5)


@pytest.mark.parametrize(("n", "share"), [(100, 0.9617), (1000, 0.9877)])
def test_set_expansion(n, share):
    # The authors' figure is over 20,000 epochs, which are as many as 20 of these replicas have.
    shares = long_run_rewards("three_state", wcmdp.SetExpansion(), n, 100) / 0.1238002
    assert_mean(shares, share, expected_se=shares.std(ddof=1) / np.sqrt(20))


def test_the_stationary_bound_of_hongs_two_hundred_arms():
    """Instance S5A3N200K3fh of YigeHong/wcmdp-fully-hetero, drawn again as its code draws it."""
    rng = np.random.RandomState(42)
    moves = rng.dirichlet([1] * 5, (200, 5, 3))
    rewards, *costs = (rng.uniform(0, 1, (200, 5, 3)) * [0, 1, 1] for _ in range(4))
    arrays = moves, rewards, np.stack(costs, axis=1), [0.8, 0.1, 0.85], np.full(5, 0.2)
    model = wcmdp.Model.of_types(*arrays, 3, axes="state,action,next")
    for form in (model, replace(model, types=None, type_sizes=None)):
        steady = wcmdp.relax_stationary(form)
        assert steady.value == pytest.approx(0.3533531843, abs=1e-9)
        assert steady.prices == pytest.approx([0, 1.67787, 0], abs=1e-5)
