"""Any policy with `train(problem)` is trained once for a problem, wherever it is used."""

import numpy as np
import pytest

import wcmdp
from wcmdp import families
from wcmdp.simulation import blocks

MODEL = families.two_state(0.5)


class Quota:
    """Activates up to so many arms in state 0."""

    def __init__(self, arms=0):
        self.arms = arms

    def decide(self, model, epoch, counts, rng):
        active = min(self.arms, counts[0])
        return [[counts[0] - active, active], [counts[1], 0]]


class Learner:
    def __init__(self):
        self.sizes = []

    def train(self, problem):
        self.sizes.append(problem.n)
        return Quota(problem.n // 2)


class InPlace(Quota):
    def train(self, problem):
        self.arms += problem.n // 2  # a second training would overspend


class Network(Quota):
    def train(self, mode=True):
        raise AssertionError("this is no training for a problem")


def test_it_is_trained_once_however_many_blocks_and_calls(monkeypatch):
    monkeypatch.setattr(blocks, "BLOCK_REPLICAS", 3)
    policy, problem = Learner(), wcmdp.Problem(MODEL, 10)
    parts = [wcmdp.run_replicas(problem, policy, first, 10, 0).gap for first in (0, 10)]
    assert policy.sizes == [10]
    assert np.array_equal(np.concatenate(parts), wcmdp.simulate(MODEL, Quota(5), 10, 20).gap)


def test_exact_values_and_a_controller_train_it_too():
    policy = Learner()
    assert wcmdp.exact_value(MODEL, 4, policy) == pytest.approx(0.5 + (4 * 1 + 11 * 2) / 16 / 4)
    controller = wcmdp.Controller(MODEL, policy)
    assert [controller.act(epoch, [0] * 6).sum() for epoch in (0, 1)] == [3, 3]
    assert policy.sizes == [4, 6]


@pytest.mark.parametrize("policy", [InPlace(), Network(5)], ids=["in place", "a network"])
def test_other_methods_of_that_name_keep_working(policy):
    expected = wcmdp.simulate(MODEL, Quota(5), 10, 20).gap
    assert np.array_equal(wcmdp.simulate(MODEL, policy, 10, 20).gap, expected)


def test_a_training_that_gives_no_policy_is_named():
    policy = Learner()
    policy.train = lambda problem: 7
    with pytest.raises(TypeError, match="train returned 7"):
        wcmdp.simulate(MODEL, policy, 10, 2)
