"""PuLP's backends against the other two solvers, and against enumeration."""

import dataclasses
import itertools

import numpy as np
import pulp
import pytest
from scipy import sparse

import wcmdp
from wcmdp import families
from wcmdp.arm import pack
from wcmdp.solvers import make_solver, solve_integer
from wcmdp.solvers.general import pulp as backends
from wcmdp.solvers.general.program import Program

pytestmark = pytest.mark.filterwarnings("error")

MODELS = {
    "bandit": families.random(5, horizon=6),
    "resources": families.random(4, 3, 2, horizon=5, seed=1),
    "exact": families.three_state(12),
    "degenerate": families.eight_state(20),
    "forbidden": dataclasses.replace(
        families.random(3, 3, 2, horizon=4, seed=2), allowed=[[1, 0, 1], [1, 1, 0], [1, 0, 0]]
    ),
    "idle": dataclasses.replace(
        families.random(3, horizon=3), rewards=np.zeros((3, 2)), costs=np.zeros((1, 3, 2))
    ),
}


@pytest.fixture(params=["HiGHS", "PULP_CBC_CMD", "COIN_CMD", "GUROBI", "CPLEX_PY"])
def solver(request, capfd):
    try:
        backends.find_backend(request.param)
    except ValueError:
        pytest.skip(f"PuLP does not find {request.param}")
    capfd.readouterr()
    yield f"pulp:{request.param}"
    assert capfd.readouterr() == ("", "")


def market_split(rows, items, seed=0):
    """Fill several knapsacks with one choice of items: the LP bound is of little help."""
    weights = np.random.default_rng(seed).integers(1, 100, (rows, items)).astype(float)
    limits, free = weights.sum(axis=1) // 2, np.full(rows, -np.inf)
    cost = -weights.sum(axis=0)
    return Program(cost, np.ones(items), sparse.csr_array(weights), free, limits, items)


@pytest.mark.parametrize("name", MODELS)
def test_the_bound_matches_the_other_solvers_without_help(solver, name):
    answer = wcmdp.relax(MODELS[name], solver=solver)
    assert not answer.handed_over or solver == "pulp:COIN_CMD"  # some CBC builds lose duals
    for other in ("structured", "highs"):
        expected = wcmdp.relax(MODELS[name], solver=other).value
        assert answer.value == pytest.approx(expected, rel=1e-9)


def test_a_unique_plan_and_its_prices_come_back_with_all_digits(solver):
    answer, expected = (wcmdp.relax(MODELS["resources"], solver=s) for s in (solver, "highs"))
    np.testing.assert_allclose(answer.plan, expected.plan, rtol=0, atol=1e-12)
    np.testing.assert_allclose(answer.prices, expected.prices, rtol=0, atol=1e-11)


def test_answers_do_not_depend_on_earlier_calls(solver):
    arm, starts = pack(MODELS["degenerate"]), np.random.default_rng(0).dirichlet(np.ones(8), 3)
    together = make_solver(solver, arm).solve(2, starts, 18)
    alone = make_solver(solver, arm).solve(2, starts[2:], 18)
    assert (together.plans[2] == alone.plans[0]).all()
    assert (together.prices[2] == alone.prices[0]).all()


@pytest.mark.parametrize("policy", [wcmdp.MILPUpdate(), wcmdp.LPUpdate(rounding="nearest")])
@pytest.mark.parametrize("n", [11, 10**9])
def test_policies_with_integer_programs_act_as_with_highs(solver, policy, n):
    model = families.random(3, 3, 2, horizon=3, seed=3)
    by_pulp = wcmdp.simulate(model, policy, n, 2, solver=solver)
    by_highs = wcmdp.simulate(model, policy, n, 2, solver="highs")
    np.testing.assert_allclose(by_pulp.reward, by_highs.reward, rtol=1e-12)


def test_an_integer_optimum_matches_enumeration(solver):
    program = market_split(2, 10)
    points = np.array(list(itertools.product([0, 1], repeat=10)))
    best = (
        points[(points @ program.matrix.T <= program.row_upper).all(axis=1)] @ program.cost
    ).min()
    point, cut_short = solve_integer(solver, program, np.eye(10)[0], 10_000)
    assert not cut_short
    assert point @ program.cost == pytest.approx(best)


def test_the_node_limit_is_reported_with_a_feasible_point(solver):
    program = market_split(5, 40)
    point, cut_short = solve_integer(solver, program, np.zeros(40), 1)
    assert cut_short
    assert (program.matrix @ np.rint(point) <= program.row_upper).all()


def test_a_search_that_finds_nothing_returns_no_point(solver):
    program = market_split(5, 40)
    program = dataclasses.replace(program, row_lower=program.row_upper)
    assert solve_integer(solver, program, np.zeros(40), 1) == (None, True)


def test_an_infeasible_exact_budget_is_an_error(solver):
    model = dataclasses.replace(families.three_state(3), allowed=[[1, 0], [1, 1], [1, 1]])
    with pytest.raises(wcmdp.SolverError, match="infeasible"):
        wcmdp.relax(model, solver=solver)


@pytest.mark.parametrize("factor", [np.nan, 0.5])
def test_highs_takes_over_when_the_duals_are_missing_or_wrong(monkeypatch, factor):
    def spoiled(*arguments, run=backends._run):
        outcome = run(*arguments)
        return outcome._replace(row_duals=factor * outcome.row_duals)

    monkeypatch.setattr(backends, "_run", spoiled)
    answer = wcmdp.relax(MODELS["exact"], solver="pulp")
    assert answer.handed_over
    assert answer.value == pytest.approx(wcmdp.relax(MODELS["exact"]).value, rel=1e-9)


def test_finding_one_backend_does_not_try_the_others(monkeypatch):
    monkeypatch.delattr(pulp, "listSolvers")
    backends.find_backend.cache_clear()
    assert backends.find_backend("") == backends.find_backend("highs") == "HiGHS"


@pytest.mark.parametrize("name", ["nonsense", "MIPCL_CMD"])
def test_a_missing_backend_lists_the_available_ones(name):
    with pytest.raises(ValueError, match=rf"^PuLP finds no solver '{name}'.*HiGHS.*$"):
        wcmdp.relax(MODELS["bandit"], solver=f"pulp:{name}")
