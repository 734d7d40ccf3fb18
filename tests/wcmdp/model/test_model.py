"""A Model checks its arrays once, and says where they are wrong."""

import pickle
from dataclasses import FrozenInstanceError, replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

from wcmdp import Model, ModelError

P = np.array(
    [
        [[0.5, 0.5, 0], [0, 0.75, 0.25], [0, 0, 1]],
        [[1, 0, 0], [0.875, 0.125, 0], [0.25, 0, 0.75]],
    ]
)
REWARDS = np.array([[3, 2], [1, 0], [0, -1.0]])
COSTS = np.array([[[0, 1], [0, 1], [0, 2.0]]])


def build(**changes):
    fields = {
        "transitions": P,
        "rewards": REWARDS,
        "costs": COSTS,
        "budgets": [0.25],
        "initial": [0.5, 0.5, 0],
        "horizon": 4,
    }
    return Model(**fields | changes)


def edited(values, index, value):
    copy = np.array(values, dtype=float)
    copy[index] = value
    return copy


def matrices(dense):
    return [sparse.csr_array(matrix) for matrix in dense]


def test_defaults():
    model = build()
    assert (model.n_states, model.n_actions, model.n_resources) == (3, 2, 1)
    assert (model.states, model.senses, model.discount) == (("0", "1", "2"), ("<=",), 1)
    assert model.allowed.all() and model.stationary


def test_an_epoch_has_one_row_for_each_state_and_action():
    stacked = build().at(2).transitions.toarray()
    for action, state in np.ndindex(2, 3):
        assert_array_equal(stacked[state * 2 + action], P[action, state])


@pytest.mark.parametrize("form", [matrices, sparse.coo_array, np.ndarray.tolist])
def test_every_form_of_transitions_is_the_same_model(form):
    assert build(transitions=form(P)).digest == build().digest


def test_sparse_stays_sparse():
    assert all(map(sparse.issparse, build(transitions=matrices(P)).transitions))


@pytest.mark.parametrize("form", [np.array, sparse.coo_array, lambda p: list(map(matrices, p))])
def test_data_may_vary_in_time(form):
    model = build(transitions=form(np.array([P, P[::-1], P])), budgets=[[1], [2], [3]], horizon=3)
    assert not model.stationary
    assert_array_equal(model.at(1).transitions.toarray()[0], P[1, 0])
    assert model.at(2).budgets == [3]
    assert model.at(0).transitions is model.at(2).transitions


def test_equal_epochs_are_stationary():
    assert build(transitions=[P] * 4, rewards=[REWARDS] * 4).stationary


def test_a_discount_weighs_rewards_and_gives_a_horizon():
    model = build(horizon=None, discount=0.5)
    assert model.horizon == 20  # 2^-20 < 1e-6 < 2^-19
    assert_array_equal(model.at(3).rewards, REWARDS / 8)


def test_rows_close_to_one_are_rescaled():
    assert_allclose(build(transitions=P * (1 + 1e-8)).transitions, P, rtol=1e-15)


def test_a_long_row_is_rescaled_only_once():
    n = 20_000
    spread = sparse.csr_array(np.full((1, n), (1 + 1e-8) / n))
    matrix = sparse.vstack([spread, sparse.eye_array(n, format="csr")[1:]])
    model = Model([matrix], np.zeros((n, 1)), np.zeros((0, n, 1)), [], np.full(n, 1 / n), 2)
    assert replace(model).digest == model.digest


def test_a_forbidden_action_may_have_an_empty_row():
    model = build(transitions=edited(P, (1, 2), 0), allowed=[[1, 1], [1, 1], [1, 0]])
    assert_array_equal(model.transitions[1, 2], [0, 0, 1])


SHORT_ROW = edited(P, (1, 2, 0), 0.15)
FAULTS = [
    ({"transitions": SHORT_ROW}, "transitions[action=1, state=2] sums to 0.9, not 1"),
    ({"transitions": matrices(SHORT_ROW)}, "transitions[action=1, state=2] sums to 0.9, not 1"),
    ({"transitions": [P, P, SHORT_ROW, P]}, "transitions[epoch=2, action=1, state=2] sums to 0.9"),
    ({"transitions": edited(P, (0, 0), [1.5, -0.5, 0])}, "state=0, next=1] is -0.5, not a prob"),
    ({"transitions": matrices(edited(P, (1, 1, 2), np.nan))}, "[action=1, state=1, next=2] is nan"),
    ({"transitions": P.swapaxes(0, 1)}, "give axes='state,action,next'"),
    ({"transitions": matrices(P[:1])}, "as rewards has 3 states and 2 actions"),
    ({"transitions": [matrices(P)] * 3}, "transitions has 3 epochs, but horizon is 4"),
    ({"rewards": edited(REWARDS, (1, 0), np.inf)}, "rewards[state=1, action=0] is inf"),
    ({"rewards": [[3, 2], [1], [0, 1]]}, "rewards[state=1] has 1 entries, but the first such row"),
    ({"rewards": [[3, 2], [1, "x"], [0, 1]]}, "rewards[state=1, action=1] is 'x'"),
    ({"rewards": [REWARDS] * 2}, "rewards has 2 epochs, but horizon is 4"),
    ({"costs": -COSTS}, "costs[resource=0, state=0, action=1] is -1, but a cost cannot be neg"),
    ({"costs": edited(COSTS, (0, 2, 0), 3)}, "state=2, action=0] is 3, but action 0 must be free"),
    ({"costs": [0, 1]}, "costs has shape (2,); expected [resource, state, action]"),
    ({"budgets": 0.25}, "budgets has shape (); expected [resource]"),
    ({"budgets": [1, 1]}, "budgets has shape (2,); expected [resource=1]"),
    ({"budgets": [-1]}, "budgets[resource=0] is -1"),
    ({"initial": [5, 5, 0]}, "initial sums to 10, not 1"),
    ({"initial": [2, -1, 0]}, "initial[state=1] is -1"),
    ({"allowed": [[1, 1], [0, 1], [1, 1]]}, "allowed[state=1, action=0] is 0, but action 0 is"),
    ({"senses": [">="]}, "senses[resource=0] is '>='; choose from <=, =="),
    ({"carry": [True, [False]]}, "carry is [True, [False]]; expected a list with 1 of true or"),
    ({"horizon": 2.5}, "horizon is 2.5, not a whole number"),
    ({"horizon": 0}, "horizon is 0; it must be at least 1"),
    ({"horizon": None}, "horizon is missing"),
    ({"discount": 1.5}, "discount is 1.5; it must be at most 1"),
    ({"states": ["a", "b", "a"]}, "states has the label 'a' 2 times"),
    ({"actions": ["a"]}, "actions has 1 labels, but the model has 2 actions"),
    ({"horizon": 10**6, "rewards": np.zeros((100, 2))}, "at most 50,000,000 variables"),
]


@pytest.mark.parametrize(("changes", "message"), FAULTS)
def test_a_fault_is_named_with_its_place(changes, message):
    with pytest.raises(ModelError) as caught:
        build(**changes)
    assert message in str(caught.value)


def test_the_digest_follows_every_number_and_no_label():
    changes = [
        {},
        {"transitions": P[::-1]},
        {"rewards": REWARDS + 1e-12},
        {"costs": 2 * COSTS},
        {"budgets": [0.5]},
        {"initial": [1, 0, 0]},
        {"horizon": 5},
        {"allowed": [[1, 0], [1, 1], [1, 1]]},
        {"senses": ["=="]},
        {"discount": 0.9},
        {"terminal": [1, 0, 0]},
        {"carry": True},
        {"targets": {"worn": {"measure": [0, 1, 0], "at_most": 0.5}}},
        {"targets": {"worn": {"measure": [0, 1, 0], "at_most": 0.4}}},
    ]
    assert len({build(**change).digest for change in changes}) == len(changes)
    assert build(name="x", states=["a", "b", "c"]).digest == build().digest


def test_replace_makes_a_checked_copy():
    model = build(transitions=matrices(P))
    assert replace(model, budgets=[0.5]).digest == build(budgets=[0.5]).digest
    with pytest.raises(ModelError, match="budgets"):
        replace(model, budgets=[-1])


def test_a_model_is_immutable_and_owns_its_arrays():
    rewards = REWARDS.copy()
    model = build(rewards=rewards)
    rewards[0, 0] = 9
    assert model.rewards[0, 0] == 3
    with pytest.raises(ValueError, match="read-only"):
        model.rewards[0, 0] = 9
    with pytest.raises(FrozenInstanceError):
        model.horizon = 9


@pytest.mark.parametrize("transitions", [P, matrices(P), [P] * 4])
def test_a_model_survives_pickling(transitions):
    model = build(transitions=transitions, states=["a", "b", "c"])
    copy = pickle.loads(pickle.dumps(model))
    assert (copy.digest, copy.states, copy.stationary) == (model.digest, model.states, True)
