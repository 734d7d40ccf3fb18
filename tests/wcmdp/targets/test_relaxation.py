"""The LP with carry and targets, by every solver, and what it takes to meet the targets."""

from dataclasses import replace

import highspy
import numpy as np
import pytest
from scipy.optimize import linprog

import wcmdp
from tests.models import awkward_model, reference_lp, reference_value, with_carry_and_targets
from wcmdp.families import bridges
from wcmdp.model.budgets import with_balances
from wcmdp.solvers.types import price_search
from wcmdp.solvers.types.many_types import ManyTypesSolver


def awkward(seed):
    return with_carry_and_targets(awkward_model(seed), seed)


@pytest.mark.parametrize(("solver", "seeds"), [("structured", 150), ("highs", 40), ("pulp", 15)])
def test_the_bound_is_scipys(solver, seeds):
    for model in map(awkward, range(seeds)):
        root = wcmdp.relax(model, solver=solver)
        assert root.value == pytest.approx(reference_value(model), abs=1e-7)
        assert not root.handed_over
        assert (np.diff(root.prices[:, list(model.carry)], axis=0) <= 0).all()


@pytest.mark.parametrize("solver", ["structured", "highs"])
def test_a_re_solve_starts_from_its_balance(solver):
    for seed in range(60):
        model, rng = awkward(seed), np.random.default_rng(seed)
        problem, epoch = wcmdp.Problem(model, 8, solver), rng.integers(model.horizon)
        starts = rng.dirichlet(np.ones(model.n_states), 3)
        balances = rng.choice([0, 0.3, 4, 1e9], (3, model.n_resources)) * model.carry
        arm = problem.arm.between(epoch)
        answers = problem.solver.solve(epoch, starts, len(arm.rewards), problem.scaled(balances))
        assert not answers.handed_over.any()
        for start, balance, plan in zip(starts, balances, answers.plans, strict=True):
            lp = reference_lp(
                with_balances(model, epoch, np.minimum(balance / 8, 100)), start, epoch
            )
            lp["bounds"][: plan.size] = [(max(y - 1e-9, 0), y + 1e-9) for y in plan.ravel()]
            best = reference_value(
                with_balances(model, epoch, np.minimum(balance / 8, 100)), start, epoch
            )
            assert -linprog(**lp).fun == pytest.approx(best, abs=1e-5)


def test_the_bridges_figures():
    for carry, least in ((False, 0.199316), (True, 0.198854)):
        assert wcmdp.relax(bridges(carry=carry, at_most=None)).value == pytest.approx(12.942522)
        assert wcmdp.relax(bridges(carry=carry)).value == pytest.approx(12.267803)
        assert wcmdp.least_budget(bridges(carry=carry)) == pytest.approx(least, abs=5e-7)


def late_harvest(**more):
    """Acting earns the epoch's number, so all the money waits for the last epoch."""
    rewards = [[[0, t]] for t in range(4)]
    return wcmdp.Model(np.ones((2, 1, 1)), rewards, [[[0, 1]]], [0.2], [1], 4, **more)


def test_closed_forms():
    root = wcmdp.relax(late_harvest(carry=[True]))
    assert root.value == pytest.approx(3 * 0.8) and root.prices[:, 0] == pytest.approx([3] * 4)
    floor = {"served": {"measure": [[0, 1]], "at_least": 0.1, "penalty": 2.5}}
    root = wcmdp.relax(late_harvest(carry=True, targets=floor))
    assert root.excess[:, 0] == pytest.approx([0.1, 0, 0, 0])  # only there is paying cheaper
    assert root.value == pytest.approx(-0.25 + 0.1 + 0.2 + 3 * 0.6)
    assert root.target_prices[:, 0] == pytest.approx([2.5, 2, 1, 0])
    floor["served"] |= {"at_least": 0.6, "start": 2}
    assert wcmdp.least_budget(late_harvest(targets=floor)) == pytest.approx(0.6)
    assert wcmdp.least_budget(late_harvest(carry=True, targets=floor)) == pytest.approx(0.3)


def reference_least(model, j):
    """One LP, with the budget as a variable and no excess."""
    unit = np.eye(model.n_resources)[j]
    lp, more = (
        reference_lp(replace(model, budgets=model.budgets * (1 - unit) + b * unit)) for b in (0, 1)
    )
    plan = model.horizon * model.n_states * model.n_actions
    lp["bounds"][plan:] = [(0, 0)] * len(lp["bounds"][plan:]) + [(0, None)]
    lp["A_ub"] = np.c_[lp["A_ub"], lp["b_ub"] - more["b_ub"]]
    lp["A_eq"], lp["c"] = np.pad(lp["A_eq"], ((0, 0), (0, 1))), np.append(0 * lp["c"], 1)
    result = linprog(**lp)
    return result.fun if result.success else np.inf


def in_reach(seed):
    """A floor that a plan with ample budgets just meets."""
    model = replace(awkward_model(seed), carry=bool(seed % 3))
    measure = np.random.default_rng(seed).uniform(size=(model.n_states, model.n_actions))
    plan = wcmdp.relax(replace(model, rewards=measure)).plan
    level = 0.97 * (plan * measure).sum(axis=(1, 2))
    return replace(model, targets={"t": {"measure": measure, "at_least": level}})


def test_the_least_budget_is_scipys():
    models = [*map(awkward, range(40)), *map(in_reach, range(40))]
    cases = [(m, m.n_resources - 1) for m in models if m.targets and m.n_resources]
    found = [wcmdp.least_budget(*case) for case in cases]
    assert found == pytest.approx([reference_least(*case) for case in cases], abs=1e-7)
    assert sum(0 < least < np.inf for least in found) > 10 and np.inf in found


@pytest.mark.parametrize("at_most", [0.1, 1])
def test_the_least_budget_pays_for_an_exact_one(at_most):
    one = bridges(at_most=at_most)
    crews = {"costs": [one.costs[0], [[0, 1, 1]] * 4], "senses": ["<=", "=="], "resources": None}
    model = replace(one, budgets=[0.3, 0.1], carry=[True, False], **crews)
    dearest_repairs = 0.1 * 2
    assert wcmdp.least_budget(model) == pytest.approx(
        max(reference_least(model, 0), dearest_repairs)
    )


def test_a_default_penalty_serves_one_type_in_a_hundred():
    kinds = {f"t{i}": bridges(at_most=None if i else 0.1, penalty=None) for i in range(100)}
    assert not wcmdp.relax(wcmdp.combine(kinds, budgets=[0.1])).excess.any()


def test_least_budget_names_what_is_wrong():
    assert wcmdp.least_budget(bridges(), "money", solver="highs") == pytest.approx(0.198854, 1e-5)
    with pytest.raises(wcmdp.ModelError, match="no targets"):
        wcmdp.least_budget(bridges(at_most=None))
    with pytest.raises(wcmdp.ModelError, match="'crew'"):
        wcmdp.least_budget(bridges(), "crew")


def least_excess(model):
    terms = {name: {**target, "penalty": 1} for name, target in model.targets.items()}
    return -reference_value(replace(model, rewards=0 * model.rewards, targets=terms))


@pytest.mark.parametrize("scale", [1e-4, 1, 1e5])
def test_without_a_penalty_the_target_comes_first_at_every_budget(scale):
    penalties = set()
    for budget in (0.1, 0.15, 0.19, 0.198855, 0.2, 0.3):
        model = bridges(budget, penalty=None)
        model = replace(model, rewards=scale * model.rewards)
        assert wcmdp.relax(model).excess.sum() == pytest.approx(least_excess(model), abs=1e-6)
        penalties.add(wcmdp.Problem(model, 20).model.targets["poor"].penalty)
    (penalty,) = penalties
    assert f"penalty of {penalty:g}; none was given" in str(wcmdp.diagnose(model))


def test_a_default_penalty_serves_other_models_too():
    for model in map(in_reach, range(40)):
        assert not wcmdp.relax(model).excess.any()


def test_mps(tmp_path):
    for model in (bridges(), *map(awkward, range(20))):
        wcmdp.export_mps(model, path := tmp_path / "lp.mps")
        highs = highspy.Highs()
        highs.silent()
        highs.readModel(str(path))
        highs.run()
        assert -highs.getObjectiveValue() == pytest.approx(reference_value(model), abs=1e-7)


def many_bridges(kinds, seed, copies=False, **more):
    rng, one = np.random.default_rng(seed), bridges()
    weights, sizes = rng.uniform(0.5, 1.5, (2, kinds, 1, 1))
    sizes = weights if copies else sizes
    poor = {**one.targets["poor"], "measure": weights * one.targets["poor"].measure, **more}
    start = np.eye(4)[rng.choice(4, kinds, p=one.initial)] / kinds
    arrays = one.transitions, weights * one.rewards, sizes[..., None] * one.costs
    return wcmdp.Model.of_types(*arrays, [0.18], start, 12, carry=True, targets={"poor": poor})


@pytest.mark.parametrize("more", [{}, {"penalty": 1e4}, {"start": 0}, {"copies": True}])
def test_many_types_need_no_other_solver(more, monkeypatch):
    model = many_bridges(120, 1, **more)
    expected = wcmdp.relax(model, solver="highs").value
    monkeypatch.setattr(ManyTypesSolver, "_fallback", None)
    monkeypatch.setattr("wcmdp.solvers.types.many_types.SIMPLEX_WORK", 0)
    assert wcmdp.relax(model).value == pytest.approx(expected, rel=1e-8)
    assert not wcmdp.run_replicas(
        wcmdp.Problem(model, 120), wcmdp.LPUpdate(), 0, 1, 0
    ).handovers.any()


def test_the_price_search_settles_where_a_high_penalty_makes_a_sharp_ridge(monkeypatch):
    steps, respond = [], price_search.PriceSearch._respond
    monkeypatch.setattr(
        price_search.PriceSearch, "_respond", lambda s: steps.append(0) or respond(s)
    )
    model = many_bridges(1000, 0, penalty=5000, measure=[0, 0, 0, 1])
    assert not wcmdp.relax(replace(model, carry=False, budgets=[0.12])).handed_over
    assert 0 < len(steps) < price_search.MAX_STEPS


def test_a_long_horizon_goes_to_a_general_solver():
    model = replace(late_harvest(), rewards=[[0, 1]], horizon=400, discount=0.99, carry=True)
    model = replace(model, targets={"t": {"measure": [[0, 1]], "at_most": 0.1, "penalty": 2}})
    assert wcmdp.relax(model).value == pytest.approx(0.1 * (1 - 0.99**400) / 0.01)
    with pytest.warns(UserWarning, match="slow with carry or targets"):
        wcmdp.check_policy(wcmdp.LPUpdate(), model)
    assert wcmdp.simulate(model, wcmdp.RollingLPUpdate(3), 10, 1).gap == pytest.approx(0, abs=1e-6)


def test_the_diagnosis_claims_no_theorem():
    diagnosis = wcmdp.diagnose(bridges(budget=0.15))
    assert (
        diagnosis.predicted_exponent is diagnosis.gap_bound(100) is diagnosis.non_degenerate is None
    )
    assert "Theorem" not in str(diagnosis) and "budget that would is 0.198855" in str(diagnosis)
    assert "would rather pay" in str(wcmdp.diagnose(bridges()))
    assert "any one budget would not be enough" in str(wcmdp.diagnose(bridges(start=0)))
    assert wcmdp.diagnose(bridges(at_most=None)).columns()["least_budget"] is None
