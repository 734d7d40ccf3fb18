"""A limit on work ends a solve, or leaves its answer as it is."""

import numpy as np
import pytest

import wcmdp
from tests.models import weighted_roster
from wcmdp.decisions import deep_search, master_problem
from wcmdp.families import bridges
from wcmdp.solvers.simplex.structured import StructuredSolver
from wcmdp.solvers.work import limited_to, work_of_pass

KNAPSACK = wcmdp.LPUpdate(rounding="knapsack")


def roster(n, seed=0, carry=True):
    weights, sizes = np.random.default_rng(0).lognormal(0, 1, (2, n))
    return weighted_roster(bridges(0.4, carry, horizon=4, start=2), weights, sizes, seed)


def prices_within(work, solver, start):
    with limited_to(work):
        return solver.solve(1, start[None], 1, np.zeros((1, 2))).prices.tolist()
    return None


@pytest.mark.parametrize("n", [30, 300])  # for the simplex, and for the search
def test_an_answer_depends_on_the_limit_and_not_on_earlier_solves(n):
    start = roster(n, seed=1).initial.copy()
    problem = wcmdp.Problem(roster(n), n)
    unlimited = problem.solver.solve(1, start[None], 1, np.zeros((1, 2))).prices.tolist()
    answers = []
    for work in np.geomspace(1e3, 1e9, 25).astype(int).tolist():
        fresh_solver = wcmdp.solvers.make_solver("structured", problem.arm, problem.guide)
        answers.append(prices_within(work, fresh_solver, start))
        assert answers[-1] == prices_within(work, problem.solver, start)
    ended = answers.count(None)
    assert 0 < ended < len(answers)
    assert answers[ended:] == [unlimited] * (len(answers) - ended)


def test_the_simplex_stops_pivoting_at_the_limit():
    problem = wcmdp.Problem(roster(30), 30)
    start = problem.model.initial.copy()
    limited, unlimited = StructuredSolver(problem.arm), StructuredSolver(problem.arm)
    assert prices_within(5 * work_of_pass(problem.arm.between(1)), limited, start) is None
    assert prices_within(10**12, unlimited, start)
    assert limited.pivots <= 6 < unlimited.pivots


def test_a_limited_deep_search_does_not_depend_on_the_block(monkeypatch):
    def gaps(first, size):
        problem = wcmdp.Problem(roster(30, carry=False), 30)
        return wcmdp.run_replicas(problem, KNAPSACK, first, size, 0).gap

    monkeypatch.setattr(master_problem, "NODE_WORK", 1)
    monkeypatch.setattr(deep_search, "FULL_EFFORT_ARMS", 1)
    unlimited = gaps(0, 6)
    monkeypatch.setattr(deep_search, "MANY_STATES", 10**9)
    assert np.array_equal(gaps(0, 6), unlimited)  # searched together, or one by one

    monkeypatch.setattr(deep_search, "MANY_STATES", 100)
    monkeypatch.setattr(deep_search, "MOST_WORK", 50_000)
    limited = gaps(0, 6)
    assert not np.array_equal(limited, unlimited)
    assert [gaps(replica, 1)[0] for replica in range(6)] == limited.tolist()
