"""Every policy on arms that differ."""

from dataclasses import replace

import numpy as np
import pytest

import wcmdp
from tests.models import assert_mean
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
    by_type = np.concatenate([wcmdp.whittle_indices(part) for part in PARTS.values()])
    assert wcmdp.whittle_indices(MODEL) == pytest.approx(by_type)
    assert np.isfinite(wcmdp.whittle_indices(families.heterogeneous(310, states=10))).all()


@pytest.mark.parametrize(
    "policy", [wcmdp.FTVA(), wcmdp.FTVA(1), wcmdp.IDPolicy(), wcmdp.LPPriority()], ids=repr
)
def test_policies_for_the_long_run_near_the_stationary_bound(policy):
    model = replace(MODEL, horizon=200)
    reward = wcmdp.simulate(model, policy, 4000, 2).reward.mean() / 200
    assert reward == pytest.approx(wcmdp.relax_stationary(model).value, rel=0.02)
