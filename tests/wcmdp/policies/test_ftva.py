from dataclasses import replace

import numpy as np

import wcmdp
from tests.models import assert_mean
from wcmdp import families


def test_ftva_has_the_law_of_a_loop_over_arms():
    model, n, times = replace(families.three_state(6), initial=[0.4, 0.4, 0.2]), 5, 30_000
    rng, plan = np.random.default_rng(0), wcmdp.relax_stationary(model).plan
    states = np.tile([0, 0, 1, 1, 2], (times, 1))
    twins, reward = rng.integers(3, size=states.shape), 0
    for _ in range(model.horizon):
        asks = (rng.random(states.shape) < (plan[:, 1] / plan.sum(axis=1))[twins]).astype(int)
        turn = np.where(asks, 1 - (states == twins), 2 + (states == twins)) + rng.random(
            states.shape
        )
        acts = (turn.argsort(axis=1).argsort(axis=1) < 2).astype(int)
        reward += model.rewards[states, acts].sum(axis=1) / n
        moved = rng.multinomial(1, model.transitions[acts, states]).argmax(axis=2)
        alone = rng.multinomial(1, model.transitions[asks, twins]).argmax(axis=2)
        states, twins = moved, np.where((states == twins) & (acts == asks), moved, alone)
    result = wcmdp.simulate(model, wcmdp.FTVA(), n, times)
    assert_mean(result.reward, reward.mean(), reward.std() / np.sqrt(times))
