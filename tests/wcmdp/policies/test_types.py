"""Every policy on arms that differ."""

from dataclasses import replace

import numpy as np
import pytest

import wcmdp
from tests.models import assert_mean, assert_same_law
from wcmdp import families

PARTS = {"a": families.random(2, horizon=4, seed=1), "b": families.random(3, horizon=4, seed=4)}
MODEL = wcmdp.combine(PARTS)


@pytest.mark.parametrize(
    "policy",
    [
        wcmdp.LPUpdate(selective=True),
        wcmdp.OccupationMeasure(),
        wcmdp.LPPriority(),
        wcmdp.Whittle(),
        wcmdp.Lookahead(),
    ],
    ids=repr,
)
def test_simulation_agrees_with_the_exact_value(policy):
    value = wcmdp.exact_value(MODEL, 4, policy)
    assert value <= wcmdp.exact_value(MODEL, 4) + 1e-12
    assert_mean(wcmdp.simulate(MODEL, policy, 4, 2000).reward, value)


def test_whittle_indices_are_each_types_own():
    own = np.concatenate([wcmdp.whittle_indices(part) for part in PARTS.values()])
    assert wcmdp.whittle_indices(MODEL) == pytest.approx(own)
    assert np.isfinite(wcmdp.whittle_indices(families.heterogeneous(310, states=10))).all()


@pytest.mark.parametrize(
    "policy", [wcmdp.FTVA(), wcmdp.FTVA(1), wcmdp.IDPolicy(), wcmdp.LPPriority()], ids=repr
)
def test_policies_for_the_long_run_near_the_stationary_bound(policy):
    model = replace(MODEL, horizon=200)
    reward = wcmdp.simulate(model, policy, 4000, 2).reward.mean() / 200
    assert reward == pytest.approx(wcmdp.relax_stationary(model).value, rel=0.02)


def test_the_id_policy_has_the_law_of_a_loop_over_arms():
    model, rng, n = (
        families.random(2, 3, 2, horizon=3, budget=0.4, seed=2),
        np.random.default_rng(0),
        5,
    )
    plan, totals = wcmdp.relax_stationary(model).plan, []
    for _ in range(3000):
        states, total = rng.permutation(np.repeat([0, 1], wcmdp.Problem(model, n).start)), 0
        for _ in range(3):
            wishes = (
                rng.random((n, 1)) * plan[states].sum(1)[:, None] > plan[states].cumsum(1)
            ).sum(1)
            actions = wishes * (model.costs[:, states, wishes].cumsum(axis=1) <= 0.4 * n).all(
                axis=0
            )
            total += model.rewards[states, actions].sum() / n
            states = 1 * (rng.random(n) < model.transitions[actions, states, 1])
        totals.append(total)
    ours = wcmdp.simulate(model, wcmdp.IDPolicy(), n, 3000).reward
    assert_same_law(*(np.round(np.array(x)[:, None] * 20) for x in (totals, ours)))
    part = wcmdp.run_replicas(wcmdp.Problem(model, n), wcmdp.IDPolicy(), 7, 5, 0)
    assert np.array_equal(part.reward, ours[7:12])
