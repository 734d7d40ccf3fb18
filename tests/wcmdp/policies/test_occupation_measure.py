import numpy as np
import pytest

import wcmdp
from tests.models import assert_same_law
from tests.wcmdp.policies.helpers import first_actions
from wcmdp import families


@pytest.mark.parametrize(("n", "seed"), [(7, 0), (12, 1), (30, 2)])
def test_occupation_measure_has_the_law_of_the_plain_loop(n, seed):
    problem = wcmdp.Problem(families.random(3, 3, 2, 1, budget=0.25, seed=seed), n)
    plan, rules, rng = problem.root.plan[0], problem.rules(0), np.random.default_rng(seed)
    states, times = np.repeat(np.arange(3), problem.start), 20_000
    queues = rng.permuted(np.tile(states, (times, 1)), axis=1)
    left, plain = np.tile(rules.limits, (times, 1)), np.zeros((times, 3, 3), dtype=int)
    for state in queues.T:
        wish = rng.multinomial(1, plan[state] / plan[state].sum(axis=1, keepdims=True)).argmax(1)
        action = np.where((left >= rules.costs[:, state, wish].T).all(axis=1), wish, 0)
        left -= rules.costs[:, state, action].T
        plain[np.arange(times), state, action] += 1
    fast = first_actions(wcmdp.OccupationMeasure(), problem, times)
    assert_same_law(fast.reshape(times, -1), plain.reshape(times, -1))
