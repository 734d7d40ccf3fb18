from dataclasses import replace

import numpy as np
import pytest

import wcmdp
from wcmdp import families


def start_counts(initial, n):
    return wcmdp.Problem(replace(families.random(len(initial)), initial=initial), n).start


def test_the_start_is_rounded_by_largest_remainder():
    assert start_counts(np.array([0, 1 / 3, 2 / 3]), 100).tolist() == [0, 33, 67]
    assert start_counts(np.array([0.29, 0.71]), 100).tolist() == [29, 71]
    assert start_counts(np.full(3, 1 / 3), 4).tolist() == [2, 1, 1]
    counts = np.random.default_rng(0).multinomial(10**9, np.full(50, 0.02))
    assert np.array_equal(start_counts(counts / 10**9, 10**9), counts)


@pytest.mark.parametrize(("budget", "n", "active"), [(0.29, 100, 29), (0.3, 12, 3), (0.3, 2, 0)])
def test_an_exact_budget_is_floored_and_the_bound_follows(budget, n, active):
    problem = wcmdp.Problem(replace(families.two_state(budget), senses=["=="]), n)
    assert problem.root.value == pytest.approx(2 * active / n)


@pytest.mark.parametrize(
    ("changes", "why"),
    [
        ({"costs": [[[0, 1], [0, 1.5]]]}, "not all whole multiples"),
        ({"costs": [[[0, 1], [0, 2]]]}, "all arms may be in state '1'"),
        ({"allowed": [[1, 0], [1, 1]]}, "all arms may be in state '0'"),
        ({"costs": [[[0, 0], [0, 0]]]}, "no allowed action uses it"),
        ({"budgets": [1.2]}, "takes 12 of 10 arms"),
        (
            {"costs": [[[0, 1], [0, 1]], [[0, 1], [0, 0]]], "budgets": [0.3, 0.2],
             "senses": ["==", "<="], "resources": ["crew", "parts"]},
            "may pass the budget of resource 'parts'",
        ),
    ],
)  # fmt: skip
def test_an_exact_budget_without_a_guarantee_is_refused(changes, why):
    model = replace(families.two_state(), **({"senses": ["=="]} | changes))
    with pytest.raises(wcmdp.NotApplicableError, match=why):
        wcmdp.simulate(model, wcmdp.LPUpdate(), 10)


def test_perfect_rounding():
    assert wcmdp.perfect_rounding(families.two_state(0.29), 100)
    assert wcmdp.perfect_rounding(families.two_state(0.3))
    assert not wcmdp.perfect_rounding(families.two_state(0.3), 12)
    assert wcmdp.perfect_rounding(families.three_state(), 12)  # an exact budget is floored
    assert not wcmdp.perfect_rounding(families.screening(), 100)
    assert wcmdp.perfect_rounding(families.screening(question_costs=[1]), 100)
    odd_cycle = np.array([[0, 1, 1, 0], [0, 0, 1, 1], [0, 1, 0, 1]])[:, None].repeat(2, axis=1)
    assert not wcmdp.perfect_rounding(replace(families.random(2, 4, 3), costs=odd_cycle), 10)
