"""Types with sizes are solved in units of those, and as one if their weights are their sizes."""

from dataclasses import replace

import numpy as np
import pytest

import wcmdp
from tests.models import reference_value, weighted_roster
from wcmdp.families import bridges
from wcmdp.solvers.types import many_types

SIZES = np.random.default_rng(0).lognormal(0, 1, 125)


@pytest.fixture
def merged_only(monkeypatch):
    monkeypatch.setattr(many_types.ManyTypesSolver, "_fallback", None)
    monkeypatch.setattr(many_types.ManyTypesSolver, "_search", None)


def with_twin_states():
    """One action leads to two states that nothing tells apart."""
    wait = [[0.6, 0.1, 0.3], [0, 0.5, 0.5], [0, 0.2, 0.8]]
    rewards = [[1, 1], [0, 0], [0, 0]]
    return wcmdp.Model([wait, [[1, 0, 0]] * 3], rewards, [[[0, 1]] * 3], [0.2], [1, 0, 0], 5)


MODELS = {
    "carry and a target": bridges(horizon=5, start=2),
    "plain": bridges(horizon=5, carry=False, at_most=None),
    "twin states": with_twin_states(),
}


@pytest.mark.parametrize("name", MODELS)
def test_merged_solves_are_optimal(merged_only, name):
    assert_optimal_solves(name, 3 * SIZES)


@pytest.mark.parametrize("name", MODELS)
def test_solves_in_units_are_optimal(monkeypatch, name):
    search = many_types.ManyTypesSolver._search

    def only_in_units(solver, *arguments):
        assert np.ptp(solver.arm.costs[0, 0].reshape(len(SIZES), -1).max(axis=1)) < 1e-12
        return search(solver, *arguments)

    monkeypatch.setattr(many_types.ManyTypesSolver, "_search", only_in_units)
    monkeypatch.setattr(many_types.ManyTypesSolver, "_fallback", None)
    monkeypatch.setattr(many_types, "SIMPLEX_WORK", 0)
    assert_optimal_solves(name, SIZES[::-1])


def assert_optimal_solves(name, weights):
    model = weighted_roster(MODELS[name], weights, SIZES)
    problem = wcmdp.Problem(model, len(SIZES))
    assert problem.root.value == pytest.approx(reference_value(model))

    start = weighted_roster(MODELS[name], weights, SIZES, seed=1).initial.copy()
    balances = problem.scaled(np.zeros((1, 1)))
    (plan,) = problem.solver.solve(2, start[None], 3, balances).plans
    excess = -problem.arm.between(2).unused(plan)[:, 1:]
    penalty = (problem.arm.penalties[2:, 1:] * np.maximum(excess, 0)).sum()
    reward = (plan.reshape(3, -1, model.n_actions) * model.rewards).sum()
    assert reward - penalty == pytest.approx(reference_value(model, start, 2))


def test_types_merge_whatever_states_their_uncertain_and_held_arms_add(merged_only):
    rng = np.random.default_rng(0)
    sizes = np.arange(1.0, 101).repeat(3)
    states = rng.integers(4, size=len(sizes))
    options = {
        "since": rng.integers(1, 6, len(sizes)),
        "eligible": rng.random(len(sizes)) < 0.9,
        "weights": sizes,
        "sizes": sizes,
        "totals": [0.2 * sizes.sum()],
    }
    model = replace(bridges(horizon=4, start=2), carry=[False])
    merged, expected = (
        wcmdp.Controller(model, wcmdp.LPUpdate(), solver=solver).orders(None, states, **options)
        for solver in ("structured", "highs")
    )
    assert merged.value == pytest.approx(expected.value)
