"""The interior-point method against the simplex methods and closed forms; HiGHS's warm starts."""

import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest

import wcmdp
from tests.models import published
from wcmdp import families
from wcmdp.arm import pack
from wcmdp.decisions.rounding import round_steps
from wcmdp.limits import MASS
from wcmdp.solvers.general import highs_solver
from wcmdp.solvers.long import banded
from wcmdp.solvers.long.interior import solve_interior


def dirichlet(horizon):
    return replace(published("dirichlet_582"), horizon=horizon)


def varying(horizon):
    rng = np.random.default_rng(0)
    return wcmdp.Model(
        transitions=rng.dirichlet(np.ones(4), (horizon, 3, 4)),
        rewards=rng.normal(size=(horizon, 4, 3)),
        costs=rng.uniform(0.5, 1.5, (horizon, 2, 4, 3)) * [0, 1, 1],
        budgets=rng.uniform(0.1, 0.5, (horizon, 2)),
        initial=[1, 0, 0, 0],
        horizon=horizon,
        allowed=(rng.random((horizon, 4, 3)) < 0.8) | [True, False, False],
    )


def several(horizon, **changes):
    return replace(families.random(5, 3, 2, horizon, seed=1), **changes)


def wide_rewards(horizon):
    return several(horizon, rewards=10.0 ** np.random.default_rng(0).uniform(-6, 6, (5, 3)))


def rare_moves(horizon):
    usual = np.eye(5)[np.random.default_rng(1).integers(5, size=(3, 5))]
    return several(horizon, transitions=usual * (1 - 5e-12) + 1e-12)


UNIQUE = {
    "three_state": families.three_state,
    "dirichlet": dirichlet,
    "several": several,
    "varying": varying,
    "discounted": lambda horizon: several(horizon, discount=0.999),
    "no_budget": lambda horizon: several(horizon, budgets=[0.0, 0.3]),
    "sparse": lambda horizon: families.random(16, horizon=horizon, structure="tridiagonal"),
}
ALL = UNIQUE | {"eight_state": families.eight_state, "wide": wide_rewards, "rare": rare_moves}


def interior(model):
    arm = pack(model)
    plan = solve_interior(arm, model.initial.copy()).plan
    return plan, plan[plan > 0] @ arm.rewards[plan > 0]


@pytest.fixture
def no_simplex(monkeypatch):
    monkeypatch.delattr(highs_solver, "cold_solutions")


@pytest.mark.parametrize("name", ALL)
def test_it_agrees_with_the_simplex_method(name):
    model = ALL[name](60)
    (plan, value), vertex = interior(model), wcmdp.relax(model, solver="highs")
    assert value == pytest.approx(vertex.value, rel=1e-9)
    if name in UNIQUE:
        np.testing.assert_allclose(plan.ravel(), vertex.plan.ravel(), rtol=0, atol=1e-9)
        assert ((plan > MASS).ravel() == (vertex.plan > MASS).ravel()).all()


@pytest.mark.parametrize("name", ALL)
def test_a_long_horizon_needs_no_simplex(name, no_simplex):
    plan = wcmdp.relax(ALL[name](330)).plan
    np.testing.assert_allclose(plan.sum(axis=(1, 2)), 1, rtol=0, atol=1e-10)


@pytest.mark.parametrize(
    ("build", "bound"),
    [(families.three_state, 0.1238002), (families.eight_state, 0.0125), (dirichlet, 0.1112391)],
)
def test_each_further_epoch_adds_the_published_stationary_bound(build, bound, no_simplex):
    added = wcmdp.relax(build(600)).value - wcmdp.relax(build(500)).value
    assert added / 100 == pytest.approx(bound, abs=1e-7)


def test_a_choice_that_pays_only_at_the_end_is_seen_from_the_start(no_simplex):
    # Epoch 0 sends each arm for good to state 1, which pays 1 an epoch, or to state 2.
    horizon, transitions = 2000, np.eye(3)[[[1, 1, 2], [2, 1, 2]]]
    rewards = np.zeros((horizon, 3, 2))
    rewards[:, 1], rewards[-1, 2] = 1, horizon
    model = wcmdp.Model(transitions, rewards, [[[0, 1]] * 3], [0.6], [1, 0, 0], horizon)
    answer = wcmdp.relax(model)
    assert answer.value == pytest.approx(0.4 * (horizon - 1) + 0.6 * horizon, rel=1e-12)
    assert answer.plan[0, 0] == pytest.approx([0.4, 0.6])


def test_a_discounted_tail_is_optimal_on_its_own_scale():
    model = several(400, discount=0.6)  # the last epoch weighs 1e-89
    plan = wcmdp.relax(model).plan
    tail = wcmdp.relax(replace(model, horizon=10), plan[390].sum(axis=1))
    np.testing.assert_allclose(plan[390:], tail.plan, rtol=0, atol=1e-9)


def test_a_model_too_wide_for_the_band_goes_to_the_simplex_method(monkeypatch):
    model = families.three_state(330)
    expected = interior(model)[1]
    monkeypatch.setattr(banded, "MAX_ENTRIES", 100)
    assert solve_interior(pack(model), model.initial.copy()) is None
    assert wcmdp.relax(model).value == pytest.approx(expected, rel=1e-9)


@pytest.mark.filterwarnings("error")
def test_an_infeasible_exact_budget_is_an_error():
    model = replace(families.three_state(330), allowed=[[1, 0], [1, 1], [1, 1]])
    with pytest.raises(wcmdp.SolverError, match="infeasible"):
        wcmdp.relax(model)


@pytest.mark.parametrize("horizon", [30, 110])
@pytest.mark.parametrize("name", ["eight_state", "several", "dirichlet", "sparse"])
def test_warm_solves_do_not_depend_on_earlier_calls(name, horizon):
    model, epoch = ALL[name](horizon), 3
    shares = np.full(model.n_states, 1 / model.n_states)
    starts = np.random.default_rng(0).multinomial(10, shares, 3) / 10
    used = wcmdp.Problem(model, 120, "highs").solver
    used.solve(epoch + 1, starts[:1], 1)
    together = used.solve(epoch, starts, horizon - epoch)
    for i, start in enumerate(starts):
        fresh = highs_solver.HighsSolver(used.arm, used.guide)
        alone = fresh.solve(epoch, start[None], horizon - epoch)
        assert alone.plans[0].tobytes() == together.plans[i].tobytes()
        assert alone.prices[0].tobytes() == together.prices[i].tobytes()


MOVES = np.array([[[0.9, 0.1], [0.2, 0.8]], [[0.95, 0.05], [0.7, 0.3]]])
CALLS = [[1, 1], [0, 0]], [[[0, 1], [0, 1]]], [0.25], [0.5, 0.5]


def tied_states(copies):
    """One type whose states come in equal copies, so that nothing can be merged."""
    moves = [np.kron(np.full((copies, copies), 1 / copies), matrix) for matrix in MOVES]
    numbers = CALLS[0] * copies, [[[0, 1]] * 2 * copies], [0.25], np.full(2 * copies, 0.5 / copies)
    return wcmdp.Model(moves, *numbers, 330)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("rounding", ["floor", "knapsack"])
def test_equal_types_get_every_call_on_a_long_horizon(rounding):
    model = wcmdp.Model.of_types(np.tile(MOVES, (40, 1, 1, 1)), *CALLS, discount=0.96)
    controller = wcmdp.Controller(model, wcmdp.LPUpdate(rounding=rounding))
    assert controller.orders(None, [1] * 40, types=range(40), by="index", totals=[15]).used == [15]


def test_equal_types_lose_what_one_type_does():
    one = wcmdp.Model(MOVES, *CALLS, discount=0.96)
    many = wcmdp.Model.of_types(np.tile(MOVES, (20, 1, 1, 1)), *CALLS, discount=0.96)
    expected = wcmdp.simulate(one, wcmdp.LPUpdate(), 40, 400).gap
    error = expected.std() * np.sqrt(1 / 400 + 1 / 20)
    assert wcmdp.simulate(many, wcmdp.LPUpdate(), 40, 20).gap.mean() < expected.mean() + 4 * error


def test_ties_in_the_first_step_are_broken():
    relaxation = wcmdp.relax(tied_states(12))
    assert (relaxation.plan[0] > MASS).all(axis=1).sum() <= 1
    assert relaxation.value == pytest.approx(wcmdp.relax(tied_states(1)).value, rel=1e-9)


def test_the_floor_of_a_mixed_step_spends_the_budget():
    block = wcmdp.Block(wcmdp.Problem(tied_states(12), 24))
    counts, step = np.ones((1, 24), dtype=np.int64), np.tile([[1, 0], [0.5, 0.5]], (1, 12, 1)) / 24
    assert round_steps("floor", block, 1, counts, step)[0].sum(axis=0).tolist() == [18, 6]


CRASH = """
import numpy as np, wcmdp
model = wcmdp.families.random(10, 3, 2, 500, seed=22)
problem, rng = wcmdp.Problem(model, 100, "highs"), np.random.default_rng(0)
for epoch in range(1, 7):
    start = rng.multinomial(100, problem.root.plan[epoch].sum(axis=1)) / 100
    (plan,) = problem.solver.solve(epoch, start[None], 500 - epoch).plans
    assert abs((plan @ model.rewards.ravel()).sum() - wcmdp.relax(model, start, epoch).value) < 1e-6
"""


def test_an_unstable_basis_does_not_take_the_process_down():
    assert subprocess.run([sys.executable, "-c", CRASH], timeout=300, check=False).returncode == 0
