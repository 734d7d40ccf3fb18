from dataclasses import replace

import numpy as np
import pytest

import wcmdp
from tests.models import assert_mean
from wcmdp import families

POLICIES = [
    wcmdp.LPUpdate(), wcmdp.LPUpdate(selective=True), wcmdp.LPUpdate(rounding="randomized"),
    wcmdp.MILPUpdate(), wcmdp.OccupationMeasure(), wcmdp.RollingLPUpdate(2), wcmdp.LPIndex(),
    wcmdp.LPPriority(), wcmdp.Whittle(), wcmdp.FTVA(),
]  # fmt: skip
LABELLED = replace(families.two_state(0.3, horizon=4), states=["hot", "cold"])


@pytest.mark.parametrize("policy", [POLICIES[1], POLICIES[4], POLICIES[-1]])
def test_a_controller_earns_what_the_simulator_does(policy):
    model, rng, rewards = families.three_state(4), np.random.default_rng(0), []
    controller = wcmdp.Controller(model, policy)
    for _ in range(150):
        states, reward = np.zeros(10, dtype=int), 0
        for epoch in range(4):
            actions = controller.act(epoch, states)
            reward += model.rewards[states, actions].mean()
            states = rng.multinomial(1, model.transitions[actions, states]).argmax(axis=1)
        rewards.append(reward)
    expected = wcmdp.simulate(model, policy, 10, 10_000).reward
    assert_mean(rewards, expected.mean(), expected.std() / 100)


@pytest.mark.parametrize("policy", POLICIES)
def test_every_policy_starts_at_any_epoch_and_survives_surprises(policy):
    model = replace(families.random(4, horizon=6, structure="tridiagonal"), senses=["=="])
    controller, rng = wcmdp.Controller(model, policy), np.random.default_rng(1)
    for epoch, arms in [(2, 20), (3, 20), (4, 31), (1, 31), (5, 7)]:  # some moves are impossible
        assert controller.act(epoch, rng.integers(4, size=arms)).sum() == int(0.3 * arms)


def test_a_late_start_uses_that_epochs_budget():
    model = replace(LABELLED, budgets=[[0.1], [0.2], [0.5], [0.3]])
    assert wcmdp.Controller(model, wcmdp.LPUpdate()).act(2, ["hot"] * 10).sum() == 5


@pytest.mark.parametrize("policy", POLICIES[:6])
def test_a_late_start_ignores_an_exact_budget_that_is_past(policy):
    model = replace(LABELLED, budgets=[[0.3], [1.5], [0.55], [0.3]], senses=["=="])
    controller = wcmdp.Controller(model, policy)
    assert [controller.act(epoch, ["hot"] * 10).sum() for epoch in (2, 3)] == [5, 3]
    with pytest.raises(wcmdp.NotApplicableError, match="at epoch 1"):
        controller.act(0, ["hot"] * 10)


def test_arms_in_one_state_are_drawn_fairly_from_the_seed():
    def act(seed, epoch=0, states=("hot", "cold") * 5):
        return wcmdp.Controller(LABELLED, wcmdp.LPUpdate(), seed).act(epoch, states)

    draws = np.array([act(seed) for seed in range(300)])
    assert not draws[:, 1::2].any()
    for arm in range(0, 10, 2):
        assert_mean(draws[:, arm], 3 / 5)
    assert np.array_equal(act(7, states=[0, 1] * 5), draws[7])
    assert len({tuple(act(0, epoch, ["hot"] * 40)) for epoch in range(4)}) == 4


@pytest.mark.parametrize(
    ("epoch", "states", "message"),
    [(0, ["hot", "warm"], r"states\[1\] is 'warm'"), (0, [0, -1], r"states\[1\] is -1"),
     (0, np.array([0, 2]), r"states\[1\] is 2"), (0, [0.5], "is 0.5"), (0, [], "empty"),
     (0, [[0, 1]], "flat list"), (4, [0], "epoch is 4")],
)  # fmt: skip
def test_wrong_input_is_named(epoch, states, message):
    with pytest.raises(ValueError, match=message):
        wcmdp.Controller(LABELLED, wcmdp.LPUpdate()).act(epoch, states)
