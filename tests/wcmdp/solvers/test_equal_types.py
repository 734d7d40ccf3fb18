from dataclasses import replace

import numpy as np
import pytest

import wcmdp
from tests.models import reference_value
from tests.wcmdp.solvers.test_many_types import SMALL, side_by_side, splits, typed
from wcmdp.arm import pack
from wcmdp.solvers import make_solver
from wcmdp.solvers.interface import proven
from wcmdp.solvers.types import equal_types, fingerprints, many_types


def assert_optimal_vertex(model):
    relaxation, arm = wcmdp.relax(model), pack(model)
    assert isinstance(make_solver("structured", arm), equal_types.EqualTypesSolver)
    prices = (relaxation.prices * arm.cost_scale).ravel()
    assert proven(arm, model.initial.copy(), relaxation.plan, prices)
    assert splits(relaxation.plan) <= model.horizon * model.n_resources
    return relaxation


@pytest.mark.parametrize("kind", ["", "exact", "empty types", "large types", "forbidden"])
def test_the_dealt_plan_is_an_optimal_vertex(kind):
    model = typed(f"repeated, {kind}", 120, 3, 2, horizon=3)
    assert assert_optimal_vertex(model).value == pytest.approx(reference_value(model), abs=1e-8)


@pytest.mark.parametrize("seed", [seed for seed in SMALL if seed % 3 == 0])
def test_copies_of_awkward_models(monkeypatch, seed):
    monkeypatch.setattr(many_types, "MIN_TYPES", 10)
    assert_optimal_vertex(side_by_side(seed))


def test_re_solves_are_optimal():
    model, rng = typed("repeated", 120, 3, 2), np.random.default_rng(0)
    starts = np.eye(3)[rng.integers(3, size=(2, 120))].reshape(2, -1) / 120
    plans = wcmdp.Problem(model, 120).solver.solve(1, starts, 3).plans
    for start, plan in zip(starts, plans, strict=True):
        earned = (plan * model.rewards.ravel()).sum()
        assert earned == pytest.approx(reference_value(model, start, 1), abs=1e-8)


def test_the_floor_spends_a_whole_budget():
    result = wcmdp.simulate(typed("repeated, exact", 5000), wcmdp.LPUpdate(), 5000, 2, record=True)
    assert (result.actions[..., 1].sum(axis=2) == 1000).all()


def test_a_type_that_differs_in_one_bit_stays_apart(monkeypatch):
    model = typed("repeated", 120)
    rewards = model.rewards.copy()
    rewards[-1, 1] = np.nextafter(rewards[-1, 1], 2)
    arm = pack(replace(model, rewards=rewards))
    bounds = many_types.find_types(arm)
    assert len(set(equal_types.find_originals(arm, bounds))) == 4 * 3
    monkeypatch.setattr(
        fingerprints, "_hash_types", lambda _, sizes, dropped: np.arange(len(sizes)) % 3
    )
    assert equal_types.find_originals(arm, bounds) is None
