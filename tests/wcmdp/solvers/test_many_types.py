from dataclasses import replace

import numpy as np
import pytest
from scipy import sparse

import wcmdp
from tests.models import awkward_model, reference_value
from wcmdp import families
from wcmdp.arm import pack
from wcmdp.solvers.interface import proven
from wcmdp.solvers.long.interior import solve_interior
from wcmdp.solvers.types import equal_types, many_types, plain_search, scaled_types, sifting


@pytest.fixture
def working_sets(monkeypatch):
    """The number of types in each LP that sifting gives to the simplex."""
    sizes = []
    solve_restricted = sifting._solve_restricted

    def counted(search, types, *rest):
        sizes.append(len(types))
        return solve_restricted(search, types, *rest)

    monkeypatch.setattr(sifting, "_solve_restricted", counted)
    return sizes


@pytest.fixture
def searched(working_sets, monkeypatch):
    """Small models go the way of large ones, and nothing stands in. Gives `working_sets`."""
    monkeypatch.setattr(many_types, "MIN_TYPES", 10)
    monkeypatch.setattr(equal_types, "WORTH_MERGING", 0)
    monkeypatch.setattr(equal_types, "WORTH_GUESSING", 0)
    monkeypatch.setattr(scaled_types, "MOST_DISTINCT", 0)
    monkeypatch.setattr(many_types, "SIMPLEX_WORK", 0)
    monkeypatch.setattr(many_types.ManyTypesSolver, "_fallback", None)
    return working_sets


def typed(kind, types, actions=2, resources=1, horizon=4):
    rng = np.random.default_rng(types)
    transitions = rng.dirichlet(np.ones(3), (types, actions, 3))
    rewards = rng.uniform(size=(types, 3, actions))
    costs = rng.uniform(0.5, 1.5, (types, resources, 3, actions)) ** (resources > 1)
    costs[..., 0] = 0
    start, budgets = np.eye(3)[rng.integers(3, size=types)], np.full(resources, 0.2)
    if "state rewards" in kind:  # in the last epoch, every action ties
        rewards[:] = np.arange(3)[:, None]
    if "one reward table" in kind:
        rewards[:] = [[0.0], [0.1], [0.3]] * (1 + np.arange(actions))
    if "repeated" in kind:
        transitions, rewards, costs = (
            a[np.arange(types) % 3] for a in (transitions, rewards, costs)
        )
    if "large types" in kind:
        start[:2] *= types / 4
    if "empty types" in kind:
        start[::2] = 0
    if "penalties" in kind:
        rewards[::7, 0, 1] = -1e9
    if "forbidden" in kind:
        rewards[::3, 1, 1] = -np.inf
    if "slack" in kind:
        budgets[0] = 0.9
    if "no budget" in kind:
        budgets[0] = 0
    senses = ["==" if "exact" in kind else "<="] + ["<="] * (resources - 1)
    return wcmdp.Model.of_types(
        transitions, rewards, costs, budgets, start / start.sum(), horizon, senses=senses
    )


KINDS = [
    "plain", "exact", "state rewards", "state rewards, exact", "one reward table", "repeated",
    "repeated, exact", "large types", "empty types", "penalties", "forbidden", "slack", "no budget",
]  # fmt: skip


def splits(plan):
    return (np.count_nonzero(plan > 1e-13, axis=-1) - 1).clip(0).sum()


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(("actions", "resources"), [(2, 1), (3, 2)])
def test_the_plan_is_an_optimal_vertex(searched, kind, actions, resources):
    model = typed(kind, 120, actions, resources, horizon=3)
    if "no budget" in kind or "exact" in kind:
        model = replace(model, budgets=model.budgets * [1, 2][:resources])
    relaxation = wcmdp.relax(model)
    assert relaxation.value == pytest.approx(reference_value(model), abs=1e-8)
    assert splits(relaxation.plan) <= model.horizon * resources
    assert searched


@pytest.mark.parametrize("kind", KINDS)
def test_the_simplex_gets_few_of_many_types(searched, kind):
    model = typed(kind, 4000)
    relaxation, arm = wcmdp.relax(model), pack(model)
    prices = (relaxation.prices * arm.cost_scale).ravel()
    assert proven(arm, model.initial.copy(), relaxation.plan, prices)
    assert max(searched) <= 400


def side_by_side(seed, types=24):
    """An awkward model many times over, with rewards that differ or repeat, and no types named."""
    model, rng = awkward_model(seed), np.random.default_rng(seed)
    rewards = np.concatenate([model.rewards] * types, axis=-2)
    start = np.kron(rng.integers(0, 4, types), model.initial)
    epochs = np.broadcast_to(model.transitions, (model.horizon, *model.transitions.shape[-3:]))
    return wcmdp.Model(
        [[sparse.block_diag([matrix] * types, "csr") for matrix in epoch] for epoch in epochs],
        rewards + rng.normal(size=rewards.shape) * (seed % 3 > 0),
        np.concatenate([model.costs] * types, axis=-2),
        model.budgets,
        start / start.sum(),
        model.horizon,
        np.concatenate([model.allowed] * types, axis=-2),
        discount=model.discount,
    )


SMALL = [s for s in range(40) if (m := awkward_model(s)).n_resources and m.n_states < 10]


@pytest.mark.parametrize("seed", SMALL)
def test_awkward_types_that_nobody_declared(searched, monkeypatch, seed):
    monkeypatch.setattr(many_types, "QUOTA", 1)  # so that the first try often fails
    model = side_by_side(seed)
    epoch = seed % model.horizon
    expected = reference_value(model, epoch=epoch)
    assert wcmdp.relax(model, epoch=epoch).value == pytest.approx(expected, abs=1e-8)
    assert searched


def test_a_search_that_goes_nowhere_costs_only_time(searched, monkeypatch):
    monkeypatch.setattr(plain_search, "MAX_STEPS", 0)
    model = typed("exact", 120)
    assert wcmdp.relax(model).value == pytest.approx(reference_value(model), abs=1e-8)
    assert len(searched) > 1


def test_re_solves_are_optimal_and_forget_earlier_ones(searched):
    model, rng = typed("plain", 120, 3, 2), np.random.default_rng(0)
    starts = np.eye(3)[rng.integers(3, size=(3, 120))].reshape(3, -1) / 120
    answers = wcmdp.Problem(model, 120).solver.solve(1, starts, 3)
    for start, plan in zip(starts, answers.plans, strict=True):
        earned = (plan * model.rewards.ravel()).sum()
        assert earned == pytest.approx(reference_value(model, start, 1), abs=1e-8)
    again = wcmdp.Problem(model, 120).solver.solve(1, starts[::-1].copy(), 1)
    assert np.array_equal(again.plans[::-1], answers.plans[:, :1])


@pytest.mark.parametrize("kind", ["plain", "repeated, exact"])
def test_the_floor_spends_a_whole_budget(searched, kind):
    result = wcmdp.simulate(typed(kind, 1000), wcmdp.LPUpdate(), 1000, 2, record=True)
    assert (result.actions[..., 1].sum(axis=2) == 200).all()


def test_round_off_does_not_grow_with_the_types():
    arms = 60_000
    step = wcmdp.relax(typed("plain", arms, horizon=1)).plan * arms
    assert np.abs(step - np.rint(step)).max() < 1e-9


def test_a_tie_at_no_price_goes_to_doing_nothing(searched):
    assert not wcmdp.relax(typed("state rewards", 500)).plan[-1, :, 1].any()


def test_re_solves_near_the_plan_are_the_simplex_s(monkeypatch):
    problem = wcmdp.Problem(typed("plain", 120), 120_000)
    planned = problem.root.plan[1].sum(axis=1)
    far = np.eye(360)[0]
    monkeypatch.setattr(many_types, "SIMPLEX_WORK", 360 * 20)
    answers = problem.solver.solve(1, np.array([far, planned]), 3)
    assert "_fallback" in vars(problem.solver)
    for start, plan in zip((far, planned), answers.plans, strict=True):
        earned = (plan * problem.model.rewards.ravel()).sum()
        assert earned == pytest.approx(reference_value(problem.model, start, 1), abs=1e-8)


def test_an_exact_budget_that_cannot_be_spent_is_refused():
    model = typed("exact", 120, horizon=2)
    allowed = model.allowed.copy()
    allowed[30:, 1] = False
    with pytest.raises(wcmdp.SolverError, match="infeasible"):
        wcmdp.relax(replace(model, allowed=allowed))


def test_types_are_the_runs_of_states_that_nothing_leaves_or_enters():
    parts = {str(i): families.random(2 + i % 3, seed=i) for i in range(100)}
    model = wcmdp.combine(parts, shares=np.full(100, 0.01), budgets=[0.2])
    assert np.diff(many_types.find_types(pack(model))).tolist() == list(model.type_sizes)
    assert many_types.find_types(pack(families.random(500, structure="tridiagonal"))) is None
    assert many_types.find_types(pack(families.heterogeneous(20, states=10))) is None


@pytest.mark.parametrize("kind", ["plain", "state rewards, exact"])
@pytest.mark.parametrize(("horizon", "resources"), [(330, 1), (42, 8)])
def test_past_320_rows_the_plan_is_still_optimal(searched, kind, horizon, resources):
    model = typed(kind, 14, 2, resources, horizon)
    if "exact" in kind:
        model = replace(model, budgets=model.budgets / np.r_[2, np.full(resources - 1, 0.5)])
    relaxation = wcmdp.relax(model)
    plan, _ = solve_interior(pack(model), model.initial.copy())
    earned = (plan * np.where(model.allowed, model.rewards, 0).ravel()).sum()
    assert relaxation.value == pytest.approx(earned, rel=1e-8) and searched


@pytest.mark.parametrize("apart", [1e-5, 1e-7, 1e-12])
def test_nearly_equal_types_leave_the_simplex_few(working_sets, apart):
    equal = typed("repeated", 1500)
    noise = np.random.default_rng(0).uniform(-apart, apart, equal.rewards.shape)
    relaxation = wcmdp.relax(replace(equal, rewards=equal.rewards + noise))
    assert relaxation.value == pytest.approx(wcmdp.relax(equal).value, abs=4 * apart + 1e-8)
    if apart < many_types.LEAST_SPREAD:  # the merged plan passes, so nothing is sifted
        assert not working_sets
    else:
        assert max(working_sets) <= 400
    assert splits(relaxation.plan[0]) <= 4


def test_types_that_were_frozen_too_early_respond_again(searched, monkeypatch):
    monkeypatch.setattr(plain_search, "SAFE_STEPS", -1.0)
    had_frozen_types = []
    run_again = plain_search.PlainSearch.run_again

    def recorded(search, quota):
        had_frozen_types.append(run_again(search, quota))
        return had_frozen_types[-1]

    monkeypatch.setattr(plain_search.PlainSearch, "run_again", recorded)
    wcmdp.relax(typed("state rewards", 2000, actions=9, resources=8, horizon=4))
    assert any(had_frozen_types)
    assert max(searched) <= 500


def test_what_is_too_large_is_refused_with_advice():
    with pytest.raises(wcmdp.TooLargeError, match=r"4,000 budget rows.*Shorten the horizon"):
        wcmdp.relax(typed("plain", 1000, resources=8, horizon=500))
    with pytest.raises(wcmdp.TooLargeError, match="Shorten the horizon") as refusal:
        typed("plain", 1000, horizon=10_000)
    assert isinstance(refusal.value, wcmdp.ModelError)


def test_resources_that_are_used_in_proportion_leave_the_simplex_few(searched):
    model = typed("plain", 2000, resources=8, horizon=6)
    wcmdp.relax(replace(model, costs=np.tile(model.costs[:, :3], (1, 2000, 1))))
    assert max(searched) <= 500
