"""The structured simplex on models of several tiles, where it takes long steps."""

from dataclasses import replace

import numpy as np
import pytest

import wcmdp
from tests.models import reference_value
from wcmdp import families
from wcmdp.kernels.simplex.tiles import tile
from wcmdp.solvers.interface import proven
from wcmdp.solvers.simplex import structured


def scattered(states):
    """A sparse model whose moves lie on no few diagonals."""
    model = families.random(states, 3, 2, 6, structure="tridiagonal")
    order = np.random.default_rng(0).permutation(states)
    transitions = model.at(0).transitions.toarray().reshape(states, 3, states)
    return replace(model, transitions=transitions[:, :, order].swapaxes(0, 1))


SPARSE = families.random(27, 3, 2, 6, structure="tridiagonal")
MODELS = {
    "screening": families.screening(rounds=5, max_questions=5),
    "exact budget": replace(families.random(41, structure="tridiagonal"), senses=["=="]),
    "one start": replace(SPARSE, initial=np.eye(27)[13]),
    "scattered": scattered(75),
    "long": families.random(12, 3, 2, 25),
    "long, with carry": replace(families.random(12, 3, 2, 25), carry=[True, False]),
    "dense, odd": families.random(17, 3, 2, 4),
    "dense, many pairs": families.random(35, 2, 1, 3),
}


def few_arms(problem, epoch, count):
    shares = problem.root.plan[epoch].sum(axis=1)
    return np.random.default_rng(0).multinomial(6, shares / shares.sum(), count) / 6


def test_the_models_cover_each_form_of_the_tiles():
    tiles = {name: tile(wcmdp.Problem(MODELS[name], 1).arm).tiles for name in MODELS}
    assert len(tiles["screening"].diagonals)
    assert len(tiles["scattered"].next_states)
    assert not len(tiles["dense, odd"].diagonals) + len(tiles["dense, odd"].next_states)


@pytest.mark.parametrize("name", MODELS)
def test_warm_solves_need_no_restart_and_pass_the_plain_certificate(name, monkeypatch):
    problem = wcmdp.Problem(MODELS[name], 100)
    model, solver, starts = problem.model, problem.solver, few_arms(problem, 1, 40)
    solver.solve(1, starts[:1], 1)
    monkeypatch.delattr(structured.StructuredSolver, "_solve_from")
    before, answers = solver.pivots, solver.solve(1, starts, model.horizon - 1)
    assert solver.pivots > before
    for start, plan, prices in zip(starts, answers.plans, answers.prices, strict=True):
        assert proven(problem.arm.between(1), start, plan, prices) is not None
    rewards = np.array([model.at(t).rewards.ravel() for t in range(1, model.horizon)])
    for start, plan in zip(starts[:2], answers.plans, strict=False):
        assert (plan * rewards).sum() == pytest.approx(reference_value(model, start, 1), abs=1e-8)
    backwards = solver.solve(1, starts[::-1].copy(), model.horizon - 1)
    assert np.array_equal(backwards.plans[::-1], answers.plans)
    assert np.array_equal(backwards.prices[::-1], answers.prices)


@pytest.mark.parametrize("name", ["screening", "dense, odd", "dense, many pairs"])
def test_the_certificate_sees_mass_that_goes_astray_in_any_state(name):
    problem = wcmdp.Problem(replace(MODELS[name], budgets=MODELS[name].budgets * 0), 100)
    arm, start, root = problem.arm, problem.model.initial.copy(), problem.root
    prices = (root.prices * arm.cost_scale).ravel()
    assert proven(arm, start, root.plan, prices) is not None
    free = arm._replace(rewards=np.where(arm.rewards > -np.inf, 0.0, -np.inf))  # so no gap can tell
    assert proven(free, start, root.plan, 0 * prices) is not None
    for state in range(arm.states):
        plan = root.plan.copy()
        plan[-1, state, 0] += 1e-8
        assert proven(free, start, plan, 0 * prices) is None
