"""A terminal reward counts everywhere, and a constant in the rewards counts nowhere."""

from dataclasses import replace

import numpy as np
import pytest

import wcmdp
from tests.models import assert_mean, awkward_model
from tests.wcmdp.model.pumps import C, R, pumps

TERMINAL = np.array([40.0, 30, -50])
SOLVERS = ["structured", "highs", "pulp"]
POLICIES = [
    wcmdp.LPUpdate(),
    wcmdp.LPUpdate(selective=True),
    wcmdp.MILPUpdate(),
    wcmdp.OccupationMeasure(),
    wcmdp.LPIndex(),
    wcmdp.LPPriority(),
    wcmdp.RollingLPUpdate(2),
]


def one_epoch_longer(discount):
    """The terminal reward as one more epoch, in which actions make no difference."""
    rewards = [R] * 5 + [np.outer(TERMINAL, [1, 1])]
    return pumps(rewards=rewards, budgets=[[0.25]] * 5 + [[0]], horizon=6, discount=discount)


@pytest.mark.parametrize("discount", [1, 0.9])
def test_a_terminal_reward_is_one_more_epoch(discount):
    model, longer = pumps(terminal=TERMINAL, discount=discount), one_epoch_longer(discount)
    for solver in SOLVERS:
        assert wcmdp.relax(model, solver=solver).value == pytest.approx(wcmdp.relax(longer).value)
    for policy in (None, *POLICIES[:5]):
        value = wcmdp.exact_value(model, 8, policy)
        assert value == pytest.approx(wcmdp.exact_value(longer, 8, policy))
    short, long = (wcmdp.simulate(m, wcmdp.LPUpdate(), 8, 50) for m in (model, longer))
    assert short.reward == pytest.approx(long.reward)  # paid on the states reached
    assert wcmdp.relax_stationary(replace(model, horizon=1)).value == pytest.approx(
        wcmdp.relax_stationary(pumps()).value
    )


@pytest.mark.parametrize("policy", POLICIES[3:], ids=repr)
def test_each_policy_is_paid_the_terminal_reward(policy):
    model = pumps(terminal=TERMINAL)
    result, value = wcmdp.simulate(model, policy, 8, 1000), wcmdp.exact_value(model, 8, policy)
    assert_mean(result.reward, value)
    assert_mean(wcmdp.relax(model).value - result.gap, value)


def test_a_window_sees_the_terminal_reward_only_when_it_reaches_the_end():
    controller = wcmdp.Controller(pumps(terminal=TERMINAL), wcmdp.RollingLPUpdate(1))
    assert [controller.act(epoch, [2] * 8).sum() for epoch in range(5)] == [0, 0, 0, 0, 1]


@pytest.mark.parametrize("constant", [1e11, -1e11, 2.0**20])
@pytest.mark.parametrize("penalty", [5, -1e9, -1e18])
def test_a_constant_changes_no_decision(constant, penalty):
    rewards = np.array([[9, penalty], *R[1:]])
    model, shifted = (
        pumps(rewards=rewards + c, terminal=TERMINAL + c, discount=0.9) for c in (0, constant)
    )
    added, noise = constant * (0.9 ** np.arange(6)).sum(), abs(constant) * 1e-14
    for solver in SOLVERS:
        root, moved = (wcmdp.relax(m, solver=solver) for m in (model, shifted))
        assert moved.plan == pytest.approx(root.plan, abs=1e-9)
        assert moved.value - added == pytest.approx(root.value, abs=noise)
        assert moved.state_values[0] - added == pytest.approx(root.state_values[0], abs=noise)
    for policy in POLICIES:
        gaps = [wcmdp.simulate(m, policy, 22, 5).gap for m in (model, shifted)]
        assert gaps[1] == pytest.approx(gaps[0], abs=1e-9)
    optimum = wcmdp.exact_value(shifted, 4) - added
    assert optimum == pytest.approx(wcmdp.exact_value(model, 4), abs=noise)


@pytest.mark.parametrize("seed", range(1, 40, 2))
def test_a_constant_changes_no_plan_even_among_ties(seed):
    model = awkward_model(seed)
    shifted = replace(model, rewards=model.rewards + 1e11)
    gaps = [wcmdp.simulate(m, wcmdp.LPUpdate(), 8, 5).gap for m in (model, shifted)]
    assert gaps[1] == pytest.approx(gaps[0], abs=1e-9)


def test_penalties_in_most_states_are_no_offset():
    stay = [np.eye(3), np.eye(3)]
    model = wcmdp.Model(stay, [[1, 2], [-1e18] * 2, [-1e18] * 2], C, [0.25], [1, 0, 0], 2)
    assert wcmdp.relax(model).value == pytest.approx(2.5)


@pytest.mark.filterwarnings("error", "ignore::wcmdp.errors.StartWarning")
def test_a_penalty_is_as_good_as_a_ban_or_gets_a_warning():
    def gaps(penalty):
        model = pumps(rewards=[[9, penalty], *R[1:]])
        return wcmdp.simulate(model, wcmdp.LPUpdate(), 22, 5).gap

    assert gaps(-1e22) == pytest.approx(gaps(-np.inf))
    with pytest.warns(UserWarning, match=r"-1e\+30 drowns the others.*write -inf"):
        gaps(-1e30)


@pytest.mark.filterwarnings("error", "ignore::wcmdp.errors.StartWarning")
def test_a_constant_in_one_type_changes_no_gap_or_gets_a_warning():
    def gaps(constant):
        model = wcmdp.combine({"a": pumps(), "b": pumps(rewards=np.multiply(R, 0.7) + constant)})
        return wcmdp.simulate(model, wcmdp.LPUpdate(), 22, 5).gap

    assert gaps(1e7) == pytest.approx(gaps(0), abs=1e-6)
    with pytest.warns(UserWarning, match="take each type's constant out"):
        gaps(1e11)


@pytest.mark.parametrize("bonus", [1e10, -1e10])
def test_a_constant_for_acting_only_adds_to_the_whittle_indices(bonus):
    model = wcmdp.families.random(states=4, seed=1, resources=1, actions=2)
    model = replace(model, costs=[[[0, 1]] * 4])
    shifted = wcmdp.whittle_indices(replace(model, rewards=np.add(model.rewards, [0, bonus])))
    assert shifted - bonus == pytest.approx(wcmdp.whittle_indices(model), abs=1e-4)
