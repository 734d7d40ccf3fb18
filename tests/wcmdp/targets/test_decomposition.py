"""The least budget of many types, against Newton's method with HiGHS."""

import math
from dataclasses import replace

import numpy as np
import pytest

import wcmdp
from tests.models import weighted_roster
from tests.wcmdp.solvers.test_many_types import typed
from wcmdp.families import bridges
from wcmdp.lp.targets import budget, decomposition, least_budget_from
from wcmdp.model import replace_unchecked
from wcmdp.solvers.types import many_types


@pytest.fixture(autouse=True)
def few_types_are_many(monkeypatch):
    monkeypatch.setattr(many_types, "MIN_TYPES", 10)
    monkeypatch.setattr(decomposition, "GROUPS", 5)
    monkeypatch.setattr(decomposition, "COLUMNS_A_ROW", 2)


def roster(model):
    weights, sizes = np.random.default_rng(0).lognormal(0, 1, (2, 20))
    return weighted_roster(model, weights, 100 * sizes)


def short_bridges(**changes):
    return bridges(**{"horizon": 6, "start": 3} | changes)


def with_crews(crews):
    model = short_bridges()
    costs = [model.costs[0], model.costs[0] > 0]
    return replace(
        model, costs=costs, budgets=[0.2, crews], carry=[True, False], resources=None, senses=None
    )


def with_rising_costs():
    model = short_bridges(carry=False)
    return replace(model, costs=np.arange(1, 7)[:, None, None, None] * model.costs)


def with_floor():
    floor = {"measure": [1, 0, 0, 0], "at_least": 0.6, "start": 2}
    return replace(short_bridges(), targets={"good": floor}, discount=0.9)


def unlike_types():
    model = typed("plain", 30)
    cap = {"measure": np.tile([1, 0, 0], 30), "at_most": 0.25, "start": 1, "penalty": 5}
    return replace(model, targets={"cap": cap})


MODELS = {
    "carry": lambda: roster(short_bridges()),
    "no carry": lambda: roster(short_bridges(carry=False)),
    "rising costs": lambda: roster(with_rising_costs()),
    "a floor": lambda: roster(with_floor()),
    "two resources": lambda: weighted_roster(with_crews(0.2), np.arange(1, 21), np.ones(20)),
    "unlike types": unlike_types,
}


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.parametrize(("epoch", "balance"), [(0, 0.0), (1, 0.01), (0, -0.05)])
def test_it_is_the_least_budget(name, epoch, balance, monkeypatch):
    model = MODELS[name]()
    if name in ("a floor", "unlike types"):
        epoch = 0  # the target would hold at once
    expected = least_budget_from(model, 0, epoch, balance, "highs")
    monkeypatch.setattr(budget, "newton_trials", None)
    assert 0 < expected < math.inf
    assert least_budget_from(model, 0, epoch, balance, "structured") == pytest.approx(expected)


@pytest.mark.parametrize("name", ["carry", "no carry", "a floor", "unlike types"])
def test_the_targets_can_be_met_from_the_least_budget_on(name, monkeypatch):
    model = MODELS[name]()
    least = wcmdp.least_budget(model, solver="highs")
    monkeypatch.setattr(budget, "excess_and_prices", None)
    for factor in (0.5, 0.9999, 1.0001, 2):
        funded = replace_unchecked(model, budgets=np.array([factor * least]))
        assert budget.can_be_met(funded, "structured") == (factor > 1)


def test_no_budget_may_be_needed_or_enough():
    assert wcmdp.least_budget(roster(short_bridges(at_most=0.95))) == 0
    assert wcmdp.least_budget(roster(short_bridges(start=0, at_most=0.001))) == math.inf
    assert wcmdp.least_budget(roster(with_crews(1e-6))) == math.inf


def test_a_search_that_runs_out_of_work_gives_enough_and_says_so(monkeypatch):
    model = roster(short_bridges())
    least = wcmdp.least_budget(model)
    monkeypatch.setattr(decomposition, "MAX_ROUNDS", 4)
    with pytest.warns(UserWarning, match="limit on work. Its answer is enough"):
        assert least < wcmdp.least_budget(model) < math.inf
    monkeypatch.setattr(decomposition, "MAX_ROUNDS", 0)
    with pytest.raises(wcmdp.SolverError, match="meets the targets reached its limit"):
        wcmdp.least_budget(model)
