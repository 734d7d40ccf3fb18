import numpy as np
import pytest
from scipy import sparse

import wcmdp


def direct_sum(transitions, rewards, costs, start, budget=0.2, horizon=4, **options):
    types, _, actions = rewards.shape
    blocks = (np.arange(types), np.arange(types + 1))
    return wcmdp.Model(
        [sparse.bsr_array((transitions[:, :, a], *blocks)).tocsr() for a in range(actions)],
        rewards.reshape(-1, actions),
        costs.reshape(len(costs), -1, actions),
        np.full(len(costs), budget),
        start.ravel() / start.sum(),
        horizon,
        **options,
    )


@pytest.mark.parametrize(("actions", "resources"), [(2, 1), (3, 2)])
def test_the_bound_is_that_of_highs(actions, resources):
    rng, types = np.random.default_rng(0), 250
    costs = rng.uniform(0.5, 1.5, (resources, types, 2, actions)) * (np.arange(actions) > 0)
    model = direct_sum(
        rng.dirichlet(np.ones(2), (types, 2, actions)),
        rng.uniform(size=(types, 2, actions)),
        costs,
        np.eye(2)[rng.integers(2, size=types)],
    )
    assert wcmdp.relax(model).value == pytest.approx(
        wcmdp.relax(model, solver="highs").value, abs=1e-9
    )
    assert wcmdp.simulate(model, wcmdp.LPUpdate(), types, 2).handovers.sum() == 0
