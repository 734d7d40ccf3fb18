from dataclasses import replace

import numpy as np
import pytest

import wcmdp
from tests.models import awkward_model, reference_value, some_shares
from wcmdp import families
from wcmdp.solvers.interface import proven
from wcmdp.solvers.simplex import structured

SOLVERS = ["structured", "highs"]


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize(
    ("alpha", "gamma", "bound"),
    [(0.15, 0.1, 0.0845159933), (0.15, None, 0.0858302647), (0.3, 0.2, 0.0875790876),
     (0.3, None, 0.0875790876)],
)  # fmt: skip
def test_screening_bounds(alpha, gamma, bound, solver):
    relaxation = wcmdp.relax(families.screening(alpha, gamma), solver=solver)
    assert relaxation.value == pytest.approx(bound, abs=1e-10)
    assert not relaxation.handed_over


@pytest.mark.parametrize("seed", range(60))
def test_solvers_agree_on_awkward_models_at_any_scale(seed):
    rng = np.random.default_rng(seed)
    rewards, costs = 10.0 ** rng.choice([-6, -3, 0, 3, 6], 2)
    plain, model = awkward_model(seed), awkward_model(seed, rewards, costs)
    x, epoch = some_shares(rng, model.n_states), int(rng.integers(model.horizon))
    expected = reference_value(plain, x, epoch)
    for solver in SOLVERS:
        relaxation = wcmdp.relax(model, x, epoch, solver=solver)
        assert relaxation.value / rewards == pytest.approx(expected, abs=1e-8)
        assert not relaxation.handed_over


@pytest.mark.parametrize("seed", range(30))
def test_warm_solves_are_optimal_and_forget_earlier_ones(seed):
    rng, problem = np.random.default_rng(seed), wcmdp.Problem(awkward_model(seed), 8)
    model, epoch = problem.model, int(rng.integers(problem.model.horizon))
    starts = np.array([some_shares(rng, model.n_states) for _ in range(4)])
    answers = problem.solver.solve(epoch, starts, model.horizon - epoch)
    rewards = np.array([model.at(t).rewards.ravel() for t in range(epoch, model.horizon)])
    for start, plan in zip(starts, answers.plans, strict=True):
        assert (plan * rewards).sum() == pytest.approx(
            reference_value(model, start, epoch), abs=1e-8
        )
    assert not answers.handed_over.any()
    again = wcmdp.Problem(model, 8).solver.solve(epoch, starts[::-1].copy(), model.horizon - epoch)
    assert np.array_equal(again.plans[::-1], answers.plans)


@pytest.mark.parametrize("seed", range(20))
def test_duals_are_feasible_at_every_state_and_tight(seed):
    model = awkward_model(seed)
    relaxation = wcmdp.relax(model)
    values = np.vstack([relaxation.state_values, np.zeros(model.n_states)])
    bound = values[0] @ model.initial
    for t, prices in enumerate(relaxation.prices):
        data = model.at(t)
        future = (data.transitions @ values[t + 1]).reshape(data.rewards.shape)
        reduced = values[t][:, None] - data.rewards + np.tensordot(prices, data.costs, 1) - future
        assert reduced[data.allowed].min() >= -1e-10
        assert np.allclose(reduced[data.allowed], relaxation.reduced_costs[t][data.allowed])
        assert (prices >= 0).all()
        bound += prices @ data.budgets
    assert bound == pytest.approx(relaxation.value, abs=1e-9)


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("budget", [0, 0.3, 0.9, 1])
def test_exact_budgets(budget, solver):
    for seed in range(4):
        model = replace(families.random(4, budget=budget, horizon=5, seed=seed), senses=["=="])
        relaxation = wcmdp.relax(model, solver=solver)
        assert relaxation.value == pytest.approx(reference_value(model), abs=1e-9)
        assert np.allclose(relaxation.plan[:, :, 1].sum(axis=1), budget)


def test_an_exact_budget_that_cannot_be_spent_is_named():
    with pytest.raises(wcmdp.SolverError, match="infeasible"):
        wcmdp.relax(replace(families.two_state(1.5), senses=["=="]))


def test_the_certificate_refuses_wrong_answers():
    problem = wcmdp.Problem(families.random(4, 3, 2, 3), 100)
    arm, start, root = problem.arm, problem.model.initial.copy(), problem.root
    prices = (root.prices * arm.cost_scale).ravel()
    resting = wcmdp.relax(replace(problem.model, budgets=[0, 0])).plan
    lavish = wcmdp.relax(replace(problem.model, budgets=[2, 2])).plan
    assert proven(arm, start, root.plan, prices) is not None
    for plan in (resting, lavish, root.plan * (1 + 1e-7), root.plan * np.nan):
        assert proven(arm, start, plan, prices) is None
    assert proven(arm, start, root.plan, prices + 1e-3) is None


@pytest.mark.parametrize("limits", [("MAX_ROWS", "MAX_SINGLE_ROWS"), ("PIVOTS_A_ROW",)])
def test_highs_takes_over_and_is_counted(monkeypatch, limits):
    model = families.random(4, 3, 2, 4)
    expected = wcmdp.simulate(model, wcmdp.LPUpdate(), 30, 10)
    for name in limits:
        monkeypatch.setattr(structured, name, 0)
    result = wcmdp.simulate(model, wcmdp.LPUpdate(), 30, 10)
    assert np.allclose(result.gap, expected.gap)
    assert not expected.handovers.any()
    assert (result.handovers == model.horizon).all()


def test_a_large_sparse_model_stays_sparse_and_matches_highs():
    model = families.random(300, 3, 2, 8, structure="tridiagonal")
    assert wcmdp.Problem(model, 10).arm.dense.size == 0
    relaxation = wcmdp.relax(model)
    assert relaxation.value == pytest.approx(wcmdp.relax(model, solver="highs").value, abs=1e-9)
    assert not relaxation.handed_over


def test_ties_go_to_doing_nothing():
    assert not wcmdp.relax(families.two_state(0.9)).plan[:, 1, 1].any()


def test_a_discount_truncates_the_horizon():
    model = replace(families.two_state(0.3), horizon=None, discount=0.5)
    assert wcmdp.relax(model).value == pytest.approx(0.3 / (1 - 0.5), rel=1e-6)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"x": [0.5, 0.4]}, "x sums to 0.9"),
        ({"epoch": 2}, "epoch is 2; it must be at most 1"),
        ({"solver": "glpk"}, "solver is 'glpk'"),
    ],
)
def test_wrong_arguments_are_named(arguments, message):
    with pytest.raises(ValueError, match=message):
        wcmdp.relax(families.two_state(), **arguments)


@pytest.mark.parametrize("solver", [*SOLVERS, "pulp"])
@pytest.mark.parametrize(("size", "penalty"), [(1e-6, -1e6), (1, -1e9)])
@pytest.mark.parametrize("where", [np.s_[0, 2], np.s_[:, 2]])
def test_a_huge_penalty_acts_like_a_forbidden_action(solver, size, penalty, where):
    plain = families.random(6, 3, 2, 6, seed=4)
    rewards, allowed = size * plain.rewards, np.ones((6, 3), dtype=bool)
    rewards[where], allowed[where] = penalty, False
    penalised, forbidden = replace(plain, rewards=rewards), replace(plain, allowed=allowed)
    bound = wcmdp.relax(penalised, solver=solver).value
    assert bound == pytest.approx(size * reference_value(forbidden), rel=1e-9)
    steady = wcmdp.relax_stationary(penalised).value
    assert steady == pytest.approx(size * wcmdp.relax_stationary(forbidden).value, rel=1e-9)
    for policy in (wcmdp.LPUpdate(), wcmdp.MILPUpdate()):
        gaps = wcmdp.simulate(penalised, policy, 9, 2, solver=solver).gap
        assert gaps == pytest.approx(size * wcmdp.simulate(forbidden, policy, 9, 2).gap, rel=1e-6)
    assert wcmdp.diagnose(penalised).unique == wcmdp.diagnose(forbidden).unique
