"""Re-solves by windows, against HiGHS and the certificate on the whole horizon."""

import warnings
from dataclasses import replace
from functools import cache

import numpy as np
import pytest

import wcmdp
from tests.models import awkward_model, some_shares
from tests.wcmdp.solvers.test_long_horizon import several, varying
from wcmdp import families
from wcmdp.solvers.interface import proven
from wcmdp.solvers.long import windowed
from wcmdp.solvers.long.interior import solve_interior
from wcmdp.solvers.simplex import structured

STABLE = {
    "bandit": families.random(6, horizon=340),
    "exact": replace(families.random(6, horizon=340, seed=2), senses=["=="]),
    "several": several(170),
    "discounted": several(170, discount=0.97),
    "terminal": several(170, terminal=np.arange(5.0)),
    "varying": varying(170),
    "sparse": families.random(8, horizon=340, structure="tridiagonal"),
}
UNSTABLE = {
    "three_state": families.three_state(340),
    "violent": families.random(10, 3, 2, 200, seed=22),  # a disturbance grows sixfold an epoch
}
MODELS = STABLE | UNSTABLE
POLICIES = [
    wcmdp.LPUpdate(),
    wcmdp.LPUpdate(selective=True),
    wcmdp.LPUpdate(rounding="knapsack"),
    wcmdp.LPUpdate(selective=True, rounding="knapsack"),
    wcmdp.RollingLPUpdate(40, rounding="knapsack"),
]


@cache
def problem_of(name):
    return wcmdp.Problem(MODELS[name], 60)


def starts_at(problem, epoch):
    """Two populations such as a replica meets, and one with all arms in one state."""
    shares = problem.root.plan[epoch - problem.epoch].sum(axis=1)
    near = np.random.default_rng(epoch).multinomial(60, shares / shares.sum(), 2) / 60
    return np.vstack([near, np.eye(len(shares))[shares.argmin()]])


def solve(problem, epoch, starts):
    depth = problem.model.horizon - epoch
    return problem.solver.solve(epoch, starts, depth).completed(problem.solver.guide, epoch, depth)


def assert_certified(problem, epoch, starts, answers):
    for start, plan, prices in zip(starts, answers.plans, answers.prices, strict=True):
        assert proven(problem.arm.between(epoch), start, plan, prices)


@pytest.mark.parametrize("name", MODELS)
def test_windows_give_the_step_of_the_whole_horizon(name):
    problem, epoch = problem_of(name), 4
    starts, arm = starts_at(problem, epoch), problem.arm.between(epoch)
    assert not len(problem.solver.attempt(epoch, starts, 1).unsolved)
    answers = solve(problem, epoch, starts)
    assert_certified(problem, epoch, starts, answers)
    if name in UNSTABLE:  # HiGHS is unreliable on those
        whole = np.array([solve_interior(arm, start).plan[:20] for start in starts])
    else:
        highs = wcmdp.Problem(problem.model, 60, "highs", root=problem.root).solver
        whole = highs.solve(epoch, starts, 20).plans
    np.testing.assert_allclose(answers.plans[:, :20], whole, rtol=0, atol=1e-8)


@pytest.mark.parametrize("policy", POLICIES, ids=repr)
@pytest.mark.parametrize("name", ["bandit", "discounted", "varying"])
def test_replicas_act_as_with_whole_solves(monkeypatch, name, policy):
    model = varying(50) if name == "varying" else replace(MODELS[name], horizon=50)
    expected = wcmdp.simulate(model, policy, 40, 4, record=True)
    monkeypatch.setattr(structured, "MAX_ROWS", 32 * model.n_resources)
    result = wcmdp.simulate(model, policy, 40, 4, record=True)
    assert (result.actions == expected.actions).all()
    assert (result.resolves == expected.resolves).all()


def test_a_replica_does_not_depend_on_its_block():
    problem, policy = problem_of("several"), wcmdp.LPUpdate(selective=True, rounding="knapsack")
    together = wcmdp.run_replicas(problem, policy, 0, 6, 0)
    assert wcmdp.run_replicas(problem, policy, 4, 1, 0).gap[0] == together.gap[4]


@pytest.mark.parametrize("seed", range(24))
def test_awkward_models_pass_the_whole_certificate(monkeypatch, seed):
    short, horizon = awkward_model(seed), 36
    ranks = {"transitions": 3, "rewards": 2, "costs": 3, "budgets": 1, "allowed": 2}
    repeated = {
        name: values[np.arange(horizon) % short.horizon]
        for name, rank in ranks.items()
        if np.ndim(values := getattr(short, name)) > rank
    }
    problem = wcmdp.Problem(replace(short, horizon=horizon, **repeated), 8, epoch=1)
    assert not problem.root.handed_over  # this also solves the root before the limit is lowered
    monkeypatch.setattr(structured, "MAX_ROWS", 16 * short.n_resources)
    rng = np.random.default_rng(seed)
    starts = np.array([some_shares(rng, short.n_states) for _ in range(3)])
    for epoch in (2, 25):
        assert_certified(problem, epoch, starts, solve(problem, epoch, starts))


def test_a_window_does_not_miss_a_budget_that_binds_far_ahead():
    # Action 1 sends an arm for good to state 1, where only the last epoch pays, and pays for few.
    horizon, transitions = 330, np.eye(3)[[[2, 1, 2], [1, 1, 2]]]
    rewards, costs = np.zeros((horizon, 3, 2)), np.zeros((horizon, 1, 3, 2))
    rewards[:, 0, 0], rewards[-1, 1, 1], costs[-1, 0, 1, 1] = 1, 3, 1
    model = wcmdp.Model(transitions, rewards, costs, [0.4], [1, 0, 0], horizon)
    starts = np.array([[0.7, 0.3, 0], [0.5, 0.5, 0], [0.2, 0.1, 0.7]])
    steps = wcmdp.Problem(model, 10).solver.solve(3, starts, 1).plans[:, 0]
    assert steps[:, 1] == pytest.approx([0.1, 0, 0.2])


@pytest.mark.parametrize("name", ["several", "sparse", "violent"])
def test_an_answer_depends_on_its_epoch_and_start_alone(monkeypatch, name):
    problem, epoch = problem_of(name), 9
    starts, used = starts_at(problem, epoch), problem.solver
    used.solve(epoch + 1, starts, 1)
    together = used.solve(epoch, starts, 50).completed(used.guide, epoch, 50)
    monkeypatch.setattr(windowed, "CACHE_NUMBERS", 0)
    for i, start in enumerate(starts):
        fresh = windowed.WindowedSolver(problem.arm, used.guide)
        single = fresh.solve(epoch, start[None], 50).completed(used.guide, epoch, 50)
        for alone, shared in zip(single, together, strict=True):
            assert alone[0].tobytes() == shared[i].tobytes()
        assert not fresh._cache


def test_an_answer_is_no_longer_than_its_disturbance_lasts():
    problem = problem_of("bandit")
    answers = problem.solver.solve(4, starts_at(problem, 4), 336)
    assert max(answers.plans.shape[1], answers.prices.shape[1]) < 64
    plan = wcmdp.Block(problem).resolve(4, problem.start[None], 336)[0]
    assert (plan[64:] == problem.root.plan[68:]).all()


def test_a_supplied_root_that_is_not_optimal_is_not_followed():
    problem, epoch = problem_of("several"), 4
    other = wcmdp.relax(replace(problem.model, rewards=-problem.model.rewards))
    misled, starts = wcmdp.Problem(problem.model, 60, root=other), starts_at(problem, epoch)[:1]
    steps = misled.solver.solve(epoch, starts, 1).plans
    expected = problem.solver.solve(epoch, starts, 1).plans
    np.testing.assert_allclose(steps, expected, rtol=0, atol=1e-9)


def test_a_singular_basis_is_not_given_to_highs(monkeypatch):
    problem, epoch = wcmdp.Problem(MODELS["violent"], 60), 4
    monkeypatch.setattr(windowed, "TIME_TO_MEET", ())
    starts = starts_at(problem, epoch)[:1]
    answers = solve(problem, epoch, starts)
    assert not answers.handed_over.any()
    assert_certified(problem, epoch, starts, answers)


def test_a_slow_model_is_announced_before_any_replica():
    with pytest.warns(UserWarning, match="slow on 'three_state' with 2,000 .*lp_update_rolling"):
        wcmdp.check_policy(wcmdp.LPUpdate(), families.three_state(2000))
    with warnings.catch_warnings(action="error"):
        wcmdp.check_policy(wcmdp.LPUpdate(), families.three_state(320))
        wcmdp.check_policy(wcmdp.LPUpdate(), families.random(horizon=2000))
        wcmdp.check_policy(wcmdp.RollingLPUpdate(), families.three_state(2000))
