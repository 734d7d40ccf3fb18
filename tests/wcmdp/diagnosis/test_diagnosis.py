"""The rank test, the search among optimal plans, and how a diagnosis reads."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import linprog

import wcmdp
from wcmdp import diagnose, families
from wcmdp.arm import pack
from wcmdp.diagnosis import face, rank
from wcmdp.solvers.general.program import relaxation_program


def with_ties(seed):
    """Small whole numbers throughout, so that optimal plans and dependent budgets abound."""
    rng = np.random.default_rng(seed)
    states, actions, resources = rng.integers([2, 2, 1], [4, 4, 3])
    costs = rng.integers(0, 3, (resources, states, actions))
    allowed = rng.random((states, actions)) < 0.9
    costs[:, :, 0], costs[0, :, 1], allowed[:, :2] = 0, 1, True
    return wcmdp.Model(
        transitions=rng.multinomial(2, np.full(states, 1 / states), (actions, states)) / 2,
        rewards=rng.integers(-1, 2, (states, actions)),
        costs=costs,
        budgets=rng.choice([0.25, 0.5, 1.0], (3, resources)),
        initial=rng.multinomial(4, np.full(states, 1 / states)) / 4,
        horizon=3,
        allowed=allowed,
        senses=["==" if resources == 1 and seed % 3 == 0 else "<="] * resources,
        discount=rng.choice([0.5, 1.0]),
    )


def failing_epochs(model, plan):
    """By the rank of the paper's C*(t), written out in full."""
    failing = []
    for epoch in range(1, model.horizon):
        data, step = model.at(epoch), plan[epoch].ravel()
        costs = data.costs.reshape(model.n_resources, -1)
        masses = np.kron(np.eye(model.n_states), np.ones(model.n_actions))
        saturated = costs @ step > data.budgets - 1e-6
        rows = np.vstack(
            [np.eye(len(step))[step < 1e-6], costs[saturated], masses[masses @ step > 1e-6]]
        )
        if np.linalg.matrix_rank(rows) < len(rows):
            failing.append(epoch)
    return failing


def extreme_optimal_plans(model):
    """For each variable and each budget's slack, an optimal plan that makes it largest."""
    lp = relaxation_program(pack(model), model.initial, 1.0)
    matrix, equal = lp.matrix.toarray(), lp.row_lower == lp.row_upper
    fixed = {"A_eq": matrix[equal], "b_eq": lp.row_upper[equal]}
    fixed["bounds"] = [(0, upper) for upper in lp.upper]
    cost = lp.cost / max(abs(lp.cost).max(), 1)
    best = linprog(cost, matrix[~equal], lp.row_upper[~equal], **fixed).fun
    rows, limits = np.vstack([matrix[~equal], cost]), [*lp.row_upper[~equal], best + 1e-12]
    aims = np.vstack([-np.eye(len(cost)), matrix[~equal]])
    plans = [linprog(aim, rows, limits, **fixed).x for aim in aims]
    return np.reshape(plans, (len(plans), model.horizon, model.n_states, -1))


@pytest.mark.parametrize("solver", ["structured", "highs"])
def test_the_rank_test_is_the_rank_of_the_full_matrix(solver):
    verdicts = set()
    models = [*map(with_ties, range(60)), *(families.random(4, 3, 3, seed=s) for s in range(20))]
    for model in models:
        arm, plan = pack(model), wcmdp.relax(model, solver=solver).plan
        failing = list(rank.dependent_budgets(arm, rank.pattern_of(arm, plan)))
        assert failing == failing_epochs(model, plan)
        verdicts.add(bool(failing))
    assert verdicts == {False, True}


def test_the_verdict_is_that_of_the_middle_of_the_optimal_face_whatever_the_solver():
    seen = set()
    for model, solver in itertools.product(map(with_ties, range(16)), ["structured", "highs"]):
        if solver == "structured":
            plans = extreme_optimal_plans(model)
        found = diagnose(model, solver=solver)
        assert found.conclusive
        assert found.unique == (np.ptp(plans, axis=0).max() < 1e-6)
        assert [f.epoch for f in found.rank_failures] == failing_epochs(model, plans.mean(axis=0))
        seen.add((found.unique, found.plan_full_rank, found.non_degenerate))
    assert {(False, False, True), (False, False, False), (True, True, True)} <= seen


def test_the_examples():
    easy, hard = diagnose(families.two_state(0.3)), diagnose(families.two_state(0.5))
    assert easy.non_degenerate and easy.narrowly_non_degenerate and easy.unique
    assert (easy.bound, easy.predicted_exponent) == (pytest.approx(0.6), -1)
    assert "exponential" in easy.predicted_rate
    for found in (hard, diagnose(families.degenerate_two_state())):
        assert found.conclusive and found.unique and not found.non_degenerate
        assert (found.predicted_exponent, found.predicted_rate) == (-0.5, "1/√N")
        assert [failure.epoch for failure in found.rank_failures] == [1]


def test_n_rounds_the_start_and_the_exact_budgets():
    model = replace(families.two_state(0.54), senses=["=="])
    assert diagnose(model).non_degenerate
    assert not diagnose(model, 10).non_degenerate  # five arms of ten
    assert diagnose(model, 3).bound == pytest.approx(2 / 3)
    assert diagnose(families.two_state(0.3), 12).predicted_rate == "1/N"  # 3.6 arms


def test_two_saturated_budgets_fail_only_the_narrow_test():
    costs = [[[0, 1], [0, 0]], [[0, 0], [0, 1]]]
    model = wcmdp.Model(np.full((2, 2, 2), 0.5), [[0, 1]] * 2, costs, [0.2, 0.3], [0.5, 0.5], 2)
    found = diagnose(model)
    assert found.non_degenerate and not found.narrowly_non_degenerate


def test_a_failure_is_told_in_the_models_labels():
    model = families.two_state(0.3)
    labels = {"states": ["ill", "well"], "resources": ["beds", "nurses"]}
    found = diagnose(
        replace(model, costs=[model.costs[0]] * 2, budgets=[0.3] * 2, senses=None, **labels)
    )
    assert (
        "At epoch 1, the budget of resource 'nurses' is used up, and moving arms between the "
        "planned actions of state 'ill' cannot adjust it independently of resource 'beds'."
    ) in found.explain()
    assert str(found).splitlines() == found.explain()
    assert {type(value) for value in found.columns().values()} <= {
        bool,
        int,
        float,
        str,
        type(None),
    }


def test_advice_comes_before_the_theory():
    lines = diagnose(families.two_state(0.5)).explain()
    assert "is degenerate" in lines[1] and "lookahead" in lines[2] and "knapsack" in lines[3]
    assert "lookahead" not in str(diagnose(families.two_state(0.3)))


def test_a_bound_on_the_gap_is_left_out_if_it_exceeds_the_reward():
    model = families.two_state(0.5)  # the reward is at most 1, and the gap 0.71/√N + 4/N
    assert "the gap is at most" not in str(diagnose(model, 4))
    assert "which is 0.1108 at N = 100." in str(diagnose(model, 100))
    assert "the gap is at most" not in str(diagnose(families.screening(rounds=4)))


def indifferent():
    """Two actions do the same for the same reward, from two budgets that suffice together."""
    costs = [[[0, 1, 0]], [[0, 0, 1]]]
    return wcmdp.Model(np.ones((3, 1, 1)), [[0, 1, 1]], costs, [1, 1], [1], 2)


def test_a_failing_vertex_of_a_non_degenerate_model_promises_only_the_slow_rate():
    found = diagnose(indifferent())
    assert found.non_degenerate and found.conclusive and not found.rank_failures
    assert (found.unique, found.plan_full_rank, found.predicted_exponent) == (False, False, -0.5)


def test_a_skipped_search_says_so(monkeypatch):
    monkeypatch.setattr(face, "MAX_PAIRS", 0)
    found = diagnose(indifferent())
    assert (found.non_degenerate, found.conclusive, found.unique) == (False, False, None)
    assert "may be degenerate" in str(found)


def test_a_given_root_must_be_the_models():
    model = families.random(seed=3)
    assert diagnose(model, 7, root=wcmdp.Problem(model, 7).root) == diagnose(model, 7)
    with pytest.raises(ValueError, match="root is not"):
        diagnose(model, 7, root=wcmdp.relax(model))
    with pytest.raises(ValueError, match="root is not"):
        diagnose(model, root=wcmdp.relax(model, epoch=1))


@pytest.mark.parametrize("scale", [1e-6, 1e6])
def test_units_do_not_matter(scale):
    for model in map(with_ties, range(12)):
        scaled = {name: getattr(model, name) * scale for name in ("costs", "budgets")}
        left = diagnose(model)
        right = diagnose(replace(model, rewards=model.rewards / scale, **scaled))
        assert (left.rank_failures, left.unique) == (right.rank_failures, right.unique)


@pytest.mark.parametrize(("horizon", "advised"), [(2, True), (301, False)])
def test_lookahead_is_advised_only_where_it_applies(horizon, advised):
    diagnosis = wcmdp.diagnose(wcmdp.families.two_state(budget=0.5, horizon=horizon))
    assert not diagnosis.non_degenerate
    assert ("lookahead" in str(diagnosis)) == advised
