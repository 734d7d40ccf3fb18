import numpy as np

import wcmdp
from tests.models import assert_same_law
from wcmdp import families


def test_the_id_policy_has_the_law_of_a_loop_over_arms():
    model = families.random(2, 3, 2, horizon=3, budget=0.4, seed=2)
    n = 5
    problem = wcmdp.Problem(model, n)
    plan = wcmdp.relax_stationary(model).plan
    rng = np.random.default_rng(0)
    looped = []
    for _ in range(3000):
        states = rng.permutation(np.repeat([0, 1], problem.start))
        reward = 0
        for _ in range(model.horizon):
            points = rng.random((n, 1)) * plan[states].sum(axis=1, keepdims=True)
            wishes = (points > plan[states].cumsum(axis=1)).sum(axis=1)
            in_prefix = (model.costs[:, states, wishes].cumsum(axis=1) <= 0.4 * n).all(axis=0)
            actions = wishes * in_prefix
            reward += model.rewards[states, actions].sum() / n
            states = 1 * (rng.random(n) < model.transitions[actions, states, 1])
        looped.append(reward)
    simulated = wcmdp.simulate(model, wcmdp.IDPolicy(), n, 3000).reward
    assert_same_law(np.round(20 * np.array(looped)[:, None]), np.round(20 * simulated[:, None]))
    part = wcmdp.run_replicas(problem, wcmdp.IDPolicy(), 7, 5, 0)
    assert np.array_equal(part.reward, simulated[7:12])
