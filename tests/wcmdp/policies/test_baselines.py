from collections import Counter
from dataclasses import replace
from itertools import product

import numpy as np
import pytest

import wcmdp
from tests.models import assert_mean, assert_same_law, awkward_model
from wcmdp import families

BASELINES = [wcmdp.Rest(), wcmdp.AtRandom(), wcmdp.Myopic()]


def one_epoch(rewards, costs, budgets, initial, **options):
    states, actions = np.shape(rewards)
    return wcmdp.Model([np.eye(states)] * actions, rewards, costs, budgets, initial, 1, **options)


def taken(model, policy, n, replicas=1):
    return wcmdp.simulate(model, policy, n, replicas, record=True).actions


def with_exact_budgets(seed):
    """Two exact resources and a third, which actions 1 and 2 leave little or nothing of."""
    rng = np.random.default_rng(seed)
    costs = np.zeros((3, 2, 5))
    costs[0, :, 1], costs[1, :, 2] = 0.1, 1.0
    costs[:2, :, 3] = rng.integers(0, 3, (2, 2)) * np.array([[0.1], [1.0]])
    costs[2, :, 1:] = rng.uniform(0, 1, (2, 4)) * [1, 1, 3, 1]
    return wcmdp.Model(
        rng.dirichlet(np.ones(2), (5, 2)),
        rng.normal(size=(2, 5)),
        costs,
        [0.04, 0.35, 0.75],
        [0.5, 0.5],
        2,
        senses=["==", "==", "<="],
        discount=0.9,
        terminal=rng.normal(size=2),
    )


@pytest.mark.parametrize("seed", range(24))
def test_any_model_and_size_is_feasible_whatever_the_blocks(seed):
    model = with_exact_budgets(seed) if seed % 3 == 0 else awkward_model(seed)
    for policy, n in product(BASELINES, (7, 10**9)):
        problem = wcmdp.Problem(model, n)
        whole = wcmdp.run_replicas(problem, policy, 0, 5, seed, record=True)  # checks each action
        part = wcmdp.run_replicas(problem, policy, 3, 2, seed, record=True)
        assert np.array_equal(whole.actions[3:], part.actions)


@pytest.mark.parametrize("policy", BASELINES, ids=repr)
@pytest.mark.parametrize("seed", range(2))
def test_simulation_agrees_with_the_exact_value(policy, seed):
    for model in (with_exact_budgets(seed), families.random(2, 3, 2, 3, seed=seed)):
        exact = wcmdp.exact_value(model, 4, policy)
        assert_mean(wcmdp.simulate(model, policy, 4, 1500).reward, exact)


def test_rest_spends_only_what_it_must():
    model = families.random(4, 3, 2, 5)
    chain = [np.linalg.matrix_power(model.transitions[0], t) for t in range(5)]
    start = wcmdp.Problem(model, 4).model.initial
    expected = start @ sum(chain) @ model.rewards[:, 0]
    assert wcmdp.exact_value(model, 4, wcmdp.Rest()) == pytest.approx(expected)
    actions = taken(with_exact_budgets(0), wcmdp.Rest(), 100, 3).sum(axis=2)
    assert (actions == [25, 40, 35, 0, 0]).all()


def test_at_random_has_the_law_of_a_loop_over_arms():
    costs = np.array([[[0, 1, 0], [0, 2, 1]], [[0, 0, 1], [0, 0, 1]]])
    model = one_epoch(np.zeros((2, 3)), costs, [5 / 6, 1 / 6], [0.5, 0.5])
    rng, looped = np.random.default_rng(0), np.zeros((1500, 2, 3), dtype=int)
    for table in looped:
        left, waiting = np.array([5, 1]), [0, 0, 0, 1, 1, 1]
        while fit := {
            s: o for s in waiting if (o := [a for a in (1, 2) if all(costs[:, s, a] <= left)])
        }:
            for state in rng.permutation([s for s in waiting if s in fit]):
                action = fit[state][rng.integers(len(fit[state]))]
                if all(costs[:, state, action] <= left):
                    left, table[state, action] = (
                        left - costs[:, state, action],
                        table[state, action] + 1,
                    )
                    waiting.remove(state)
        table[:, 0] = 3 - table.sum(axis=1)
    assert_same_law(looped.reshape(-1, 6), taken(model, wcmdp.AtRandom(), 6, 1500).reshape(-1, 6))


def test_at_random_spends_budgets_of_any_size():
    model = one_epoch([[0, 0, 0]], [[[0, 1, 0]], [[0, 0, 1]]], [0.7, 0.1], [1])
    assert (taken(model, wcmdp.AtRandom(), 10**9, 3) == [2 * 10**8, 7 * 10**8, 10**8]).all()


def test_myopic_weighs_this_epoch_against_the_next():
    # Acting pays 1 at once in state 0; in state 1 it leads to state 2, which pays 3 at rest.
    moves, rewards = [np.eye(3), np.eye(3)[[0, 2, 2]]], [[0, 1], [0, 0], [3, 2]]
    model = wcmdp.Model(moves, rewards, [[[0, 1]] * 3], [0.2], [0.5, 0.5, 0], 2)

    def active(**changes):
        return taken(replace(model, **changes), wcmdp.Myopic(), 10)[0, :, :, 1].tolist()

    assert active() == [[0, 2, 0], [2, 0, 0]]
    assert active(discount=0.3) == [[2, 0, 0], [2, 0, 0]]
    assert active(terminal=[0, 0, 5]) == [[0, 2, 0], [0, 2, 0]]
    assert active(allowed=[[True, True], [True, False], [True, True]]) == [[2, 0, 0]] * 2
    assert active(budgets=[0.9]) == [[4, 5, 0], [5, 0, 0]]
    assert active(budgets=[0.9], senses=["=="]) == [[4, 5, 0], [5, 0, 4]]


@pytest.mark.parametrize("budget", [0.1, 0.5, 0.9])
def test_myopic_solves_one_epoch_with_one_resource(budget):
    rng = np.random.default_rng(1)
    costs = rng.uniform(0.1, 1, (1, 8, 5)) * [0, 1, 1, 1, 1]
    model = one_epoch(rng.random((8, 5)) + costs[0], costs, [budget], np.full(8, 1 / 8))
    assert wcmdp.simulate(model, wcmdp.Myopic(), 10**9, 1).gap[0] < 1e-8


@pytest.mark.parametrize("policy", BASELINES, ids=repr)
def test_a_controller_takes_over_at_any_epoch(policy):
    actions = wcmdp.Controller(families.three_state(10), policy).act(4, [0, 1, 2, 2, 1] * 4)
    assert Counter(actions.tolist()) == {0: 12, 1: 8}
