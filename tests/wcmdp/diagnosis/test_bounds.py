"""The overlaps against their definitions, and the bounds against exact gaps."""

import itertools
from dataclasses import replace
from functools import reduce

import numpy as np
import pytest

import wcmdp
from tests.wcmdp.exact.test_exact import varied
from wcmdp import diagnose, families
from wcmdp.arm import pack
from wcmdp.diagnosis import bounds, coupling


def least_overlap(resting, acting):
    pairs = itertools.permutations(range(len(resting)), 2)
    return min(np.minimum(resting[i], law[j]).sum() for i, j in pairs for law in acting)


def overlap_after(matrices, tau):
    """Over all sequences of τ of the matrices; the first is that of resting."""
    products = [reduce(np.matmul, steps) for steps in itertools.product(matrices, repeat=tau)]
    return least_overlap(products[0], products)


def test_gamma_is_over_the_allowed_actions_and_the_epochs_that_move_arms():
    model = varied(seed=1, states=4, horizon=4)
    usable = np.where(model.allowed.swapaxes(1, 2)[..., None], model.transitions, np.inf)
    expected = min(least_overlap(matrices[0], matrices) for matrices in usable[:-1])
    found = diagnose(model)
    assert (found.gamma, found.tau, found.lambda_tau) == pytest.approx((expected, 1, expected))


@pytest.mark.parametrize("seed", range(3))
def test_lambda_and_its_feedback_bound_against_enumeration(seed, monkeypatch):
    monkeypatch.setattr(coupling, "CHUNK", 200)
    model = families.random(4, structure="tridiagonal", horizon=3, seed=seed)
    matrices = np.array([matrix.toarray() for matrix in model.transitions])
    found = diagnose(model)
    assert (found.gamma, found.tau) == (0, 2)
    assert found.lambda_tau == pytest.approx(overlap_after(matrices, 2))
    rules = [matrices[rule, range(4)] for rule in itertools.product(range(2), repeat=4)]
    assert 0 < found.feedback_lambda <= overlap_after(rules, found.feedback_tau) + 1e-12


def survival(horizon):
    """In state 1 or 2 an arm lives on, in either state, only by the action of the same number."""
    transitions, earns = np.tile([1.0, 0, 0], (3, 3, 1)), np.diag([0, 1, 1])
    transitions[[1, 2], [1, 2]] = 0, 0.5, 0.5
    costs = [np.diag([0, 1, 0]), np.diag([0, 0, 1])]
    return wcmdp.Model(transitions, earns, costs, [0.5, 0.5], [0, 0.5, 0.5], horizon)


def test_fixed_sequences_of_actions_do_not_bound_the_lipschitz_constant():
    model = survival(40)
    found = diagnose(model)
    assert (found.tau, found.lambda_tau) == (2, 0.5)
    # The paper's lemma allows the two values to differ by τ / λ^τ × the distance of 2, which is 8.
    assert wcmdp.relax(model).value - wcmdp.relax(model, [1, 0, 0]).value == pytest.approx(40)
    assert found.theorem2_coefficient is None
    assert found.sqrt_coefficient == found.theorem1_coefficient


def signed(seed):
    model = families.random(3, 2 + seed % 2, horizon=4, structure="tridiagonal", seed=seed)
    return replace(model, rewards=2 * model.rewards - 1)


@pytest.mark.parametrize("model", [*map(varied, range(5)), *map(signed, range(5)), survival(4)])
def test_the_bound_holds(model):
    found = diagnose(model)
    for n in (1, 3, 12):
        gap = wcmdp.Problem(model, n).root.value - wcmdp.exact_value(model, n, wcmdp.LPUpdate())
        assert -1e-12 <= gap <= found.gap_bound(n)


@pytest.mark.parametrize("seed", range(12))
def test_the_spans_bound_the_values_of_states(seed):
    """The bound on the gap has room to spare; this step of its proof is nearly tight."""
    model = varied(seed, horizon=8)
    if seed % 2:
        model = families.random(4, structure="tridiagonal", horizon=60, seed=seed)
    found, arm = diagnose(model), pack(model)
    spans = np.ptp(wcmdp.relax(model).state_values[1:], axis=1)
    for overlap in [(1, found.gamma), (found.feedback_tau, found.feedback_lambda)]:
        assert (spans <= bounds.later_spans(arm, coupling.Overlap(*overlap))[:-1] + 1e-12).all()


def test_the_constants_of_the_two_state_example_double_with_rewards_of_both_signs():
    model = families.two_state(0.5, horizon=3)
    assert diagnose(model).sqrt_coefficient == pytest.approx(np.sqrt(2))
    assert diagnose(model).gap_bound(100) == pytest.approx(np.sqrt(2) / 10 + 7 / 100)
    both = replace(model, rewards=2 * model.rewards - 1)
    assert diagnose(both).sqrt_coefficient == pytest.approx(2 * np.sqrt(2))


def test_no_bound_is_claimed_for_exact_budgets():
    found = diagnose(families.degenerate_two_state())
    assert found.gamma == pytest.approx(0.35)
    assert found.gap_bound(100) is found.theorem1_coefficient is found.linear_coefficient is None


def test_past_the_work_limit_the_bound_does_without_gamma(monkeypatch):
    monkeypatch.setattr(coupling, "MAX_GAMMA_WORK", 0)
    monkeypatch.setattr(coupling, "MAX_PRODUCT", 0)
    found = diagnose(families.two_state(0.5, horizon=3))
    assert found.gamma is found.tau is found.theorem2_coefficient is None
    assert found.sqrt_coefficient == pytest.approx(3 / np.sqrt(2))
    assert "too large" in str(found)
