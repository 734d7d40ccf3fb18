"""Whittle indices, against the best of all policies at each charge."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest

import wcmdp
from wcmdp import families


def bandit(transitions, rewards, **more):
    states = len(rewards)
    costs, start = np.tile([0, 1], (1, states, 1)), np.full(states, 1 / states)
    return wcmdp.Model(transitions, rewards, costs, [0.25], start, 5, **more)


def drawn(seed, states=4, **more):
    rng = np.random.default_rng(seed)
    transitions = rng.dirichlet(np.full(states, 0.2), (2, states))
    return bandit(transitions, rng.integers(0, 64, (states, 2)) / 8, **more)


def advantages(model, charges):
    """[charge, state]: of acting, with the values of the best of all policies."""
    every, moves, values = np.arange(model.n_states), model.discount * model.transitions, -np.inf
    for acts in map(np.array, product((0, 1), repeat=model.n_states)):
        if model.allowed[every, acts].all():
            paid = model.rewards[every, acts][:, None] - np.outer(acts, charges)
            values = np.maximum(
                values, np.linalg.solve(np.eye(len(every)) - moves[acts, every], paid)
            )
    return (np.diff(model.rewards) - charges + (moves[1] - moves[0]) @ values).T


def test_each_index_is_where_acting_stops_paying_and_a_refusal_is_right():
    refused = 0
    for seed in range(150):
        model = drawn(seed, discount=0.99, allowed=[[1, seed % 3 > 0], *[[1, 1]] * 3])
        charges, free = np.sinh(np.linspace(-12, 12, 6001)), model.allowed[:, 1]
        try:
            indices = wcmdp.whittle_indices(model)
        except wcmdp.NotApplicableError:
            refused += 1
            assert (np.diff(1 * (advantages(model, charges) > 0)[:, free], axis=0) > 0).any()
            continue
        finite = np.isfinite(indices)
        assert (indices[~free] == -np.inf).all()
        assert advantages(model, indices[finite])[:, finite].diagonal() == pytest.approx(
            0, abs=1e-8
        )
        clear = np.abs(charges[:, None] - indices) > 1e-6
        assert ((advantages(model, charges) > 0) == (charges[:, None] < indices))[
            clear & free
        ].all()
    assert refused


def verdict(model):
    try:
        return wcmdp.whittle_indices(model)
    except wcmdp.NotApplicableError:
        return np.full(model.n_states, np.nan)


@pytest.mark.parametrize("discount", [0.95, 1])
def test_indices_follow_the_unit_and_ignore_offsets_and_unpaid_penalties(discount):
    n_indexable = 0
    for seed in range(20):
        model = drawn(seed, discount=discount)
        n_indexable += not np.isnan(verdict(model)).any()
        clean = pytest.approx(verdict(model), rel=1e-6, abs=1e-9, nan_ok=True)
        for unit in (1e-14, 1e4, 1e30):
            assert verdict(replace(model, rewards=model.rewards * unit)) / unit == clean
        assert verdict(replace(model, rewards=model.rewards + 1e11)) == clean
        barred = verdict(replace(model, allowed=[[1, 0], *[[1, 1]] * 3]))
        penalised = verdict(replace(model, rewards=model.rewards - [[0, 1e18], *[[0, 0]] * 3]))
        penalised[penalised < -1e9] = -np.inf
        assert penalised == pytest.approx(barred, rel=1e-6, nan_ok=True)
    assert n_indexable >= 10  # a refusal equals a refusal, so they alone would show nothing


def test_a_penalised_state_that_no_other_leads_to_changes_nothing():
    model = drawn(2, discount=0.9)
    transitions = np.pad(model.transitions, ((0, 0), (1, 0), (1, 0)))
    transitions[:, 0] = 0.2
    wider = bandit(transitions, [[-1e18, -1e18], *model.rewards], discount=0.9)
    assert wcmdp.whittle_indices(wider)[1:] == pytest.approx(wcmdp.whittle_indices(model))


@pytest.mark.parametrize("ages", [6, 200])
def test_age_of_information_has_its_closed_form(ages):
    age = np.arange(1, ages + 1)
    older, fresh = np.eye(ages)[np.minimum(age, ages - 1)], np.eye(ages)[0 * age]
    capped = np.minimum(age, ages - 1)
    indices = wcmdp.whittle_indices(bandit([older, fresh], -np.outer(age, [1, 1])))
    assert indices == pytest.approx(capped * (capped + 1) / 2, rel=1e-6)


def test_with_several_closed_sets_the_indices_are_the_discounted_ones_limit():
    # Resting freezes the arm, so these are Gittins indices: the best mean reward until a stop.
    cycle = bandit([np.eye(3), np.eye(3)[[1, 2, 0]]], [[0, 1], [0, 5], [0, 0]])
    assert wcmdp.whittle_indices(cycle) == pytest.approx([3, 5, 2])
    # Acting once pays for ever.
    cure = bandit([np.eye(3), np.eye(3)[[2, 2, 2]]], [[0.5, 0.5], [0, 0], [1, 1]])
    assert wcmdp.whittle_indices(cure).tolist() == [np.inf, np.inf, 0]
    assert wcmdp.Controller(cure, wcmdp.Whittle()).act(0, [0, 1, 2, 2]).tolist() == [0, 1, 0, 0]


def test_many_states_give_what_solving_each_policy_gives():
    model = replace(families.random(100), discount=0.9)
    indices, every = wcmdp.whittle_indices(model), np.arange(100)
    for state in (0, 50, 99):
        acts = 1 * (indices > indices[state])
        paid = model.rewards[every, acts] - indices[state] * acts
        values = np.linalg.solve(np.eye(100) - 0.9 * model.transitions[acts, every], paid)
        rest, act = model.rewards[state] + 0.9 * model.transitions[:, state] @ values
        assert act - rest == pytest.approx(indices[state])


def test_whittle_leaves_numpy_and_the_terminal_alone(capsys):
    before = np.geterr()
    wcmdp.whittle_indices(drawn(1000, discount=0.5))  # a new model, as the indices are cached
    assert np.geterr() == before
    assert capsys.readouterr().out == ""
